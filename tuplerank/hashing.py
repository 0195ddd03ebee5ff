"""Short names for things that are too long, or too private, to be a file's or a trigger's name."""

import hashlib
import json


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
