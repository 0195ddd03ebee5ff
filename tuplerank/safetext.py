"""Showing users' text so that it stays text."""

import html
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from tuplerank.aliases import Value

SEPARATOR = " · "  # between the fields of a label or a snippet
# Control codes, lone surrogates, and the marks that reverse the direction of what follows.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
_FORMULA = re.compile(r"'*[-+=@\t\r]")


def printable(text: object, limit: int | None = None, *, keep_spaces: bool = False) -> str:
    """One line with nothing that a terminal would obey."""
    line = _UNSAFE.sub("\ufffd", str(text) if keep_spaces else " ".join(str(text).split()))
    return line if limit is None or len(line) <= limit else line[: limit - 1] + "…"


def for_spreadsheet(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_spreadsheet(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def key_text(value: object) -> str:
    return value.hex() if isinstance(value, bytes) else str(value)


def json_value(value: Value) -> Value:
    """Integers stay numbers, and other key values become strings."""
    if value is None or type(value) is int:
        return value
    if isinstance(value, bytes):
        return value.hex()
    return value.isoformat() if isinstance(value, datetime) else str(value)


def json_key(key: dict[str, Value]) -> dict[str, Value]:
    return {column: json_value(value) for column, value in key.items()}


class Snippet(str):
    """An excerpt. The string itself is HTML, escaped, with <mark> around each match.

    `text` is the same excerpt as plain text, and `spans` holds the (start, end) of each match in it.
    """

    text: str
    spans: tuple[tuple[int, int], ...]

    def __new__(cls, text: str = "", spans: Sequence[tuple[int, int]] = ()) -> "Snippet":
        parts, done = [], 0
        for start, end in spans:
            parts += [html.escape(text[done:start]), "<mark>", html.escape(text[start:end]), "</mark>"]
            done = end
        snippet = super().__new__(cls, "".join(parts) + html.escape(text[done:]))
        snippet.text, snippet.spans = text, tuple(spans)
        return snippet

    def __html__(self) -> str:
        return str(self)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """So that a hit may be, or be part of, a FastAPI response model."""
        return handler(str)

    def __getnewargs__(self) -> tuple[str, Sequence[tuple[int, int]]]:  # type: ignore[override]
        return self.text, self.spans
