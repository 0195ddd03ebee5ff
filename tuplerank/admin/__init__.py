"""What administrators do: install, tune the weights, cache rankings, watch, and check health."""
