"""Our own tables in an installed database: weights, cached rankings, captured changes and published snapshots."""
