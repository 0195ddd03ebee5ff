-- Triggers append here; `key` holds SQL literals. The ids start at 1 unless the log has been cut.
CREATE TABLE tuplerank_changes (
    id integer PRIMARY KEY,
    source text,
    key text
);

CREATE TRIGGER tuplerank_changes_limit AFTER INSERT ON tuplerank_changes WHEN NEW.id % 1024 = 0
BEGIN
    DELETE FROM tuplerank_changes WHERE id < NEW.id - 200000;
END;

CREATE TABLE tuplerank_batches (
    number integer PRIMARY KEY,
    token text NOT NULL,
    total integer NOT NULL,
    changes text NOT NULL
);

CREATE TABLE tuplerank_snapshots (
    settings text PRIMARY KEY,
    identifier text NOT NULL,
    origin text NOT NULL,
    total integer NOT NULL
);

CREATE TABLE tuplerank_snapshot_parts (
    settings text NOT NULL,
    number integer NOT NULL,
    data blob NOT NULL,
    PRIMARY KEY (settings, number)
);
