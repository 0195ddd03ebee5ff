"""PostgreSQL's values as the same Python values under every driver.

Drivers differ in what they return and accept, and Python lacks some values, such as the date 'infinity'. So all but
the plainest keys travel as text, and what has no Python value stays text.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement

from tuplerank.aliases import Value

UNDECLARED = "text in no declared encoding"  # in place of a type's name
_PLAIN_KINDS = ("integer", "text", "boolean")
_WITH_ZONE = "pg_catalog.timestamptz"
_HOLD_MOMENTS = ("pg_catalog.tstzrange", "pg_catalog.tstzmultirange", "pg_catalog._timestamptz")
_NO_EQUALITY = tuple(f"pg_catalog.{name}" for name in ("json", "xml", "point", "polygon"))
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?[+-][\d:]+")
_PARSERS: dict[str, Callable[[str], Any]] = {
    "uuid": UUID,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "decimal": lambda text: text if text == "NaN" else Decimal(text),  # as a Decimal it would not equal itself
}


class _Named(sa.types.UserDefinedType[Any]):
    cache_ok = True

    def __init__(self, name: str) -> None:
        self.name = name

    def get_col_spec(self, **_: Any) -> str:
        return self.name


class _Converted(sa.TypeDecorator[Any]):
    """It takes the driver's value as it comes."""

    impl, cache_ok = sa.types.NullType, True

    def convert(self, value: Value) -> Value:
        raise NotImplementedError

    def process_result_value(self, value: Value, dialect: Any) -> Value:
        return None if value is None else self.convert(value)


class _Bytes(_Converted):
    cache_ok = True

    def convert(self, value: Value) -> bytes:
        return bytes(value)


class UndeclaredText(_Converted):
    """The bytes of a database in SQL_ASCII, which holds whatever its clients sent."""

    cache_ok = True

    def convert(self, value: Value) -> str:
        try:
            return str(value, "utf-8")
        except UnicodeDecodeError as error:
            is_cut = error.end == len(value) > 1000  # the start of a long text, taken for a snippet
            return str(value, "utf-8" if is_cut else "cp1252", "replace")


class _AsText(_Converted):
    cache_ok = True

    def __init__(self, kind: str, sql_type: str) -> None:
        super().__init__()
        self.kind, self.sql_type = kind, sql_type

    def convert(self, value: Value) -> Value:
        with suppress(ValueError, OverflowError):
            if self.sql_type in _HOLD_MOMENTS:  # which are written in the session's time zone
                return _MOMENT.sub(lambda m: str(datetime.fromisoformat(m[0]).astimezone(UTC))[:-3], value)
            parsed = _PARSERS.get(self.kind, str)(value)
            return parsed.replace(tzinfo=UTC) if self.sql_type == _WITH_ZONE else parsed
        if self.sql_type == _WITH_ZONE and "infinity" not in value:
            return re.sub("( BC)?$", r"+00\1", value, count=1)
        return value

    def process_bind_param(self, value: Value, dialect: Any) -> Value:
        return None if value is None else str(value)

    def bind_expression(self, value: Value) -> Any:
        return sa.cast(sa.cast(value, _Named("text")), _Named(self.sql_type))


def readable_key(expression: ColumnElement[Any], kind: str, sql_type: str) -> ColumnElement[Any]:
    """For the select list."""
    if kind in _PLAIN_KINDS:
        return expression
    if kind == "bytes":
        return sa.type_coerce(expression, _Bytes())
    if sql_type == _WITH_ZONE:
        expression = sa.func.timezone(sa.literal_column("'UTC'"), expression)
    if kind in ("date", "datetime"):  # JSON is in ISO form whatever DateStyle says
        expression = sa.func.jsonb_build_array(expression).op("->>")(sa.literal_column("0"))
    return sa.type_coerce(sa.cast(expression, sa.Text), _AsText(kind, sql_type))


def comparable_key(expression: ColumnElement[Any], kind: str, sql_type: str) -> ColumnElement[Any]:
    """For a condition: a parameter of its type takes what `readable_key` gave."""
    if sql_type in _NO_EQUALITY:
        expression, kind = sa.cast(expression, sa.Text), "text"
    plain = kind in (*_PLAIN_KINDS, "bytes")
    return sa.type_coerce(expression, sa.types.NullType() if plain else _AsText(kind, sql_type))


def named_type(name: str) -> sa.types.TypeEngine[Any]:
    return _Named(name)


def from_text(text: ColumnElement[Any], sql_type: str) -> ColumnElement[Any]:
    """A stored key's text, as a value to compare with `comparable_key`."""
    return text if sql_type in (UNDECLARED, *_NO_EQUALITY) else sa.cast(text, _Named(sql_type))


def converted(kind: Any, values: list[Any]) -> Sequence[Any]:
    """A column that was fetched past SQLAlchemy, as SQLAlchemy would have returned it."""
    if isinstance(kind, _Converted):
        return [None if value is None else kind.convert(value) for value in values]
    return values
