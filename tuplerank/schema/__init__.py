"""From a database to partitions, relations and rates."""
