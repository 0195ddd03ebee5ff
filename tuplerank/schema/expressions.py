"""Tables and columns in a SELECT.

On SQLite, which alone has no schemas, values come back as the driver reads them, whatever their declared type.
"""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement, FromClause
from sqlalchemy.sql.operators import custom_op

from tuplerank.db.keytypes import UNDECLARED, UndeclaredText, comparable_key, readable_key
from tuplerank.schema.model import Column, Source

UNCOLLATED = "text in a collation that only the application has"  # in place of a type's name, on SQLite
_JSON_TYPES = ("pg_catalog.json", "pg_catalog.jsonb")


def aliased(source: Source, names: Sequence[str], alias: str | None = None) -> FromClause:
    columns: list[Any] = [sa.column(sa.quoted_name(name, True)) for name in dict.fromkeys(names)]
    schema = source.schema and sa.quoted_name(source.schema, True)
    return sa.table(sa.quoted_name(source.table, True), *columns, schema=schema).alias(alias)


def as_key(expression: ColumnElement[Any], column: Column, source: Source) -> ColumnElement[Any]:
    """A key column as a snapshot stores it."""
    if source.schema is None:  # the plus hides the declared type from the driver's converters
        return sa.UnaryExpression(untyped(expression), operator=custom_op("+"), type_=sa.types.NullType())
    return readable_key(untyped(expression), column.kind, column.sql_type)


def as_compared(expression: ColumnElement[Any], column: Column, source: Source) -> ColumnElement[Any]:
    """A key column to compare with stored keys, which are bound with its type."""
    return untyped(expression) if source.schema is None else comparable_key(expression, column.kind, column.sql_type)


def as_text(expression: ColumnElement[Any], column: Column, source: Source) -> ColumnElement[Any]:
    if source.schema is None:  # a cast would turn a blob into text
        return expression
    if column.kind == "texts":
        return sa.func.array_to_string(expression, sa.literal_column("', '"))
    if column.sql_type == UNDECLARED:
        return sa.func.convert_to(
            sa.cast(expression, sa.Text), sa.literal_column("'SQL_ASCII'"), type_=UndeclaredText()
        )
    return sa.cast(expression, sa.Text)


def as_day(expression: ColumnElement[Any], column: Column, source: Source) -> ColumnElement[Any]:
    """Text that starts with a date in ISO form, whatever the session's style and time zone."""
    if source.schema is None or column.kind not in ("date", "datetime"):
        return as_text(expression, column, source)
    return sa.type_coerce(readable_key(untyped(expression), column.kind, column.sql_type), sa.types.NullType())


def holds_json(column: Column, source: Source) -> bool:
    """On PostgreSQL the kind also covers arrays of numbers, and the types that SQLAlchemy does not know."""
    return column.kind == "json" and (source.schema is None or column.sql_type in _JSON_TYPES)


def start_of(text: ColumnElement[Any], length: int) -> ColumnElement[Any]:
    return sa.func.substr(text, sa.literal_column("1"), sa.literal_column(str(length)), type_=text.type)


def untyped(expression: ColumnElement[Any]) -> ColumnElement[Any]:
    return sa.type_coerce(expression, sa.types.NullType())


def equals(expression: ColumnElement[Any], source: Source, value: str | int) -> ColumnElement[bool]:
    """For a value from the configuration or a sample, which says nothing of the column's type."""
    if source.schema is None:
        return expression == sa.literal(value)
    return sa.cast(expression, sa.Text) == sa.literal(str(value))
