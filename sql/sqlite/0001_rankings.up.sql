CREATE TABLE tuplerank_state (
    id integer PRIMARY KEY CHECK (id = 1),
    config text,
    capture boolean NOT NULL DEFAULT 0,
    weights text NOT NULL DEFAULT '{}',
    weights_version integer NOT NULL DEFAULT 0,
    generation integer NOT NULL DEFAULT 0,
    basis text NOT NULL DEFAULT ''
);

INSERT INTO tuplerank_state (id) VALUES (1);

CREATE TABLE tuplerank_weight_changes (
    number integer PRIMARY KEY,
    previous integer NOT NULL,
    changed_at text NOT NULL,
    changed_by text NOT NULL,
    description text NOT NULL,
    weights text NOT NULL
);

CREATE TABLE tuplerank_queries (
    id integer PRIMARY KEY,
    query text NOT NULL UNIQUE,
    source text NOT NULL,
    request text NOT NULL,
    k integer NOT NULL,
    computed_at text NOT NULL,
    basis text NOT NULL,
    weights_version integer NOT NULL
);

-- `key_values` is the key as an array, in which a blob stands as its start and length in `key_bytes`.
CREATE TABLE tuplerank_hits (
    query_id integer NOT NULL,
    rank integer NOT NULL,
    table_name text NOT NULL,
    key text NOT NULL,
    score real NOT NULL,
    key_values text NOT NULL,
    key_bytes blob,
    PRIMARY KEY (query_id, rank)
) WITHOUT ROWID;

CREATE VIEW tuplerank_rankings AS
SELECT q.query, h.rank, h.table_name, h.key, h.score, q.computed_at,
    (q.basis, q.weights_version) <> (SELECT s.basis, s.weights_version FROM tuplerank_state s) AS stale
FROM tuplerank_queries q JOIN tuplerank_hits h ON h.query_id = q.id;
