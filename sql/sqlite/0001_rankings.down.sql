DROP VIEW IF EXISTS tuplerank_rankings;

DROP TABLE tuplerank_hits;

DROP TABLE tuplerank_queries;

DROP TABLE tuplerank_weight_changes;

DROP TABLE tuplerank_state;
