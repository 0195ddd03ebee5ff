-- The transaction that wrote each entry. A reader asks only for those of the transactions that it has not seen end.
ALTER TABLE tuplerank.changes ADD writer bigint NOT NULL DEFAULT pg_catalog.txid_current();

CREATE INDEX changes_by_writer ON tuplerank.changes (writer);
