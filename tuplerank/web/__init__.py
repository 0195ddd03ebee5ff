"""The explorer that `tuplerank serve` runs. It needs the extra `web`."""
