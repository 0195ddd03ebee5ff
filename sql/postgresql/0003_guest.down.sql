CREATE OR REPLACE VIEW tuplerank.rankings AS
SELECT q.query, h.rank, h.table_name, h.key, h.score, q.computed_at,
    (q.basis, q.weights_version) <> (SELECT s.basis, s.weights_version FROM tuplerank.state s) AS stale
FROM tuplerank.queries q JOIN tuplerank.hits h ON h.query_id = q.id;

-- The ranked views go with it, and the next install makes them again.
DROP VIEW tuplerank.shown_queries CASCADE;

ALTER TABLE tuplerank.state DROP searched;

DROP TABLE tuplerank.watcher;

TRUNCATE tuplerank.changes;

ALTER TABLE tuplerank.changes ADD PRIMARY KEY (id), REPLICA IDENTITY DEFAULT;
