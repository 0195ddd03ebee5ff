-- Snapshots and logged keys of earlier revisions may hold credentials. The next refresh builds anew.
DELETE FROM tuplerank_snapshot_parts;

DELETE FROM tuplerank_snapshots;

DELETE FROM tuplerank_batches;

DROP TABLE tuplerank_changes;

-- `source` numbers a set of triggers. `key` is the value of one column, or the SQL literals of several.
CREATE TABLE tuplerank_changes (
    id integer PRIMARY KEY,
    source integer,
    key
);

CREATE TRIGGER tuplerank_changes_limit AFTER INSERT ON tuplerank_changes WHEN NEW.id % 1024 = 0
BEGIN
    DELETE FROM tuplerank_changes WHERE id < NEW.id - 200000;
END;
