"""The life of a snapshot: notice a change, read it, apply it, keep the result, and hand it out."""

FORMAT_VERSION = 4  # of a stored base; see docs/formats.md
