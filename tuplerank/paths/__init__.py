"""Meta-paths: learning a relation from example pairs, predicting links, and finding similar rows."""
