DROP TABLE tuplerank.snapshot_parts, tuplerank.snapshots, tuplerank.batches, tuplerank.changes;
