DROP TABLE tuplerank_snapshot_parts;

DROP TABLE tuplerank_snapshots;

DROP TABLE tuplerank_batches;

DROP TABLE tuplerank_changes;
