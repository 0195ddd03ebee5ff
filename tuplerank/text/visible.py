"""A column's values as the text that people would type to find them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from tuplerank.aliases import Value
from tuplerank.markup import decoded, has_blocks, has_markup, html_text, json_text

_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_ZERO_FRACTION = re.compile(r"(?<=\d)\.0+$")


def visible(values: Sequence[Value], form: str | None) -> Sequence[Value]:
    """With no form, a value is read as JSON or HTML if it plainly is. The same list comes back if nothing changes."""
    if form == "plain" or (form in (None, "html") and not _may_hold_markup(values)):
        return values
    read = _READERS[form]
    if form == "number":  # such as years, of which there are few
        return list(map({value: None if value is None else read(value) for value in set(values)}.__getitem__, values))
    return [None if value is None else read(value) for value in values]


def _may_hold_markup(values: Sequence[Value]) -> bool:
    try:
        joined = "".join(values)
    except TypeError:  # a NULL, or a number or blob in one of SQLite's text columns
        joined = "".join([value for value in values if type(value) is str])
    return any(mark in joined for mark in "<&{[")


def _by_look(value: Value, is_html: Callable[[str], bool] = has_blocks) -> Value:
    if type(value) is not str:
        return value
    if (values := json_text(value)) is not None:
        return values
    return html_text(value) if is_html(value) else decoded(value)


def _day(value: Value) -> str | None:
    """SQLite may hold a moment as a number, in a unit that only the application knows."""
    day = _DAY.match(value) if type(value) is str else None
    return day[0] if day else value if type(value) is str and not value.replace(".", "").isdigit() else None


def _number(value: Value) -> Value:
    return value if isinstance(value, bytes) else _ZERO_FRACTION.sub("", str(value))


def _bytes(value: Value) -> Value:
    if type(value) is str and value.startswith("\\x"):  # as PostgreSQL writes them
        with suppress(ValueError):
            value = bytes.fromhex(value[2:])
    if not isinstance(value, bytes):
        return value
    with suppress(UnicodeDecodeError):
        if "".join((text := value.decode()).split()).isprintable():
            return _by_look(text)
    return value.hex()


_READERS: dict[str | None, Callable[[Value], Value]] = {
    None: _by_look,
    "html": lambda value: _by_look(value, has_markup),
    "date": _day,
    "number": _number,
    "bytes": _bytes,
}
