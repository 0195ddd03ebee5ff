ALTER TABLE tuplerank.changes DROP writer;
