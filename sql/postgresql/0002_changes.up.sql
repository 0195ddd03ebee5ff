-- Triggers append here. A NULL `source` or `key` means that too much has changed to list.
CREATE TABLE tuplerank.changes (
    id bigserial PRIMARY KEY,
    source text,
    key jsonb
);

CREATE TABLE tuplerank.batches (
    number bigint PRIMARY KEY,
    token text NOT NULL,
    total bigint NOT NULL,
    changes text NOT NULL
);

CREATE TABLE tuplerank.snapshots (
    settings text PRIMARY KEY,
    identifier text NOT NULL,
    origin text NOT NULL,
    total bigint NOT NULL
);

CREATE TABLE tuplerank.snapshot_parts (
    settings text NOT NULL,
    number integer NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (settings, number)
);

ALTER TABLE tuplerank.snapshot_parts ALTER data SET STORAGE EXTERNAL;
