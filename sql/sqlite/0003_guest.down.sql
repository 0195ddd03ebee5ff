DELETE FROM tuplerank_changes;
