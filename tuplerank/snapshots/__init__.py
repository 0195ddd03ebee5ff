"""The life of a snapshot: notice a change, read it, apply it, keep the result, and hand it out."""
