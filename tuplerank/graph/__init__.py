"""From rows to arrays, and the snapshot that holds them on disk."""
