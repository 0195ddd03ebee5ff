"""Writing TOML by the line, so that comments can stand between the values."""

import re
from collections.abc import Mapping

from tuplerank.safetext import printable


def string(text: str) -> str:
    return '"' + "".join(f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08x}" for c in text) + '"'


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else string(name)


def value(given: object) -> str:
    if isinstance(given, Mapping):
        return f"{{ {', '.join(map(entry, given, given.values()))} }}" if given else "{}"
    if isinstance(given, list | tuple):
        return f"[{', '.join(map(value, given))}]"
    if isinstance(given, bool):
        return str(given).lower()
    return string(given) if isinstance(given, str) else repr(given)


def entry(name: str, given: object, comment: str | None = None) -> str:
    return f"{key(name)} = {value(given)}" + (f"  # {printable(comment)}" if comment else "")
