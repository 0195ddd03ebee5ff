DROP TABLE tuplerank_changes;

-- A file that was restored and written again has the same ids as the one that it replaced, but other nonces.
CREATE TABLE tuplerank_changes (
    id integer PRIMARY KEY,
    source integer,
    key,
    nonce integer DEFAULT (random())
);

CREATE TRIGGER tuplerank_changes_limit AFTER INSERT ON tuplerank_changes WHEN NEW.id % 1024 = 0
BEGIN
    DELETE FROM tuplerank_changes WHERE id < NEW.id - 200000;
END;

-- This batch stands for the entries that were dropped. Its token tells two files that one script has made apart.
INSERT INTO tuplerank_batches
SELECT coalesce(max(number), 0) + 1, lower(hex(randomblob(16))), coalesce(max(total), 0) + 1, '[[null, [null]]]'
FROM tuplerank_batches;
