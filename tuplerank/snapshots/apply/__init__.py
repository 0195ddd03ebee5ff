"""The third stage: from what was read to the next snapshot. Nothing here uses a connection or a file."""
