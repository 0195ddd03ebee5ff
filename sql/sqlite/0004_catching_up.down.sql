DROP TABLE tuplerank_changes;

CREATE TABLE tuplerank_changes (
    id integer PRIMARY KEY,
    source integer,
    key
);

CREATE TRIGGER tuplerank_changes_limit AFTER INSERT ON tuplerank_changes WHEN NEW.id % 1024 = 0
BEGIN
    DELETE FROM tuplerank_changes WHERE id < NEW.id - 200000;
END;

DELETE FROM tuplerank_batches;
