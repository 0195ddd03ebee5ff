DROP FUNCTION tuplerank.request(text), tuplerank.search(text, integer), tuplerank.normal_form(text);

DROP VIEW tuplerank.rankings;

DROP TABLE tuplerank.requests, tuplerank.hits, tuplerank.queries, tuplerank.weight_changes, tuplerank.state;
