"""The columns that mark a row as deleted, or that boost it."""

import re
from typing import Any

import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement

from tuplerank.errors import TupleRankError
from tuplerank.schema import searchable
from tuplerank.schema.catalog import Table
from tuplerank.schema.columns import name_words
from tuplerank.schema.expressions import untyped
from tuplerank.schema.model import Column, Reason, Source

_FALSE_AS_TEXT = ("", "0", "f", "false", "n", "no")
_MARKS_DELETION = re.compile(
    r"((is|soft|date) ?)?(deleted|discarded|removed|trashed)( ?(at|on|date|time|flag))?|delet(e|ion) (date|time|flag)"
)


def deletion_advice(table: Table) -> list[Reason]:
    """It is only advice, since an application may well want its deleted rows found."""
    names = [name for name in table.columns if _MARKS_DELETION.fullmatch(" ".join(name_words(name)))]
    if table.deleted or not names:
        return []
    return [Reason(table.name, "deleted", f'set deleted = "{names[0]}" to leave out the rows that it marks')]


def check_boost(table: Table, name: str) -> None:
    kind, is_sqlite = table.columns[name].kind, table.source.schema is None
    is_ordered = kind in (*searchable.NUMBER_KINDS, "boolean", "date", "datetime")
    # SQLite keeps dates and numbers in columns of any type.
    if not is_ordered and not (is_sqlite and all(re.match(r"-?\.?\d", value) for value in table.values(name))):
        raise TupleRankError(f"{table.name}.{name} holds no numbers or dates, so it cannot be a boost; name another.")


def is_unmarked(expression: ColumnElement[Any], column: Column, source: Source) -> ColumnElement[bool]:
    """NULL, or false in any of the ways that applications write it."""
    value = untyped(expression)
    spelled = sa.func.lower(sa.cast(value, sa.Text)).in_([sa.literal_column(f"'{each}'") for each in _FALSE_AS_TEXT])
    is_zero = value == sa.literal_column("0")
    if source.schema is None:
        return sa.or_(value.is_(None), is_zero, spelled)
    return sa.or_(value.is_(None), is_zero if column.kind in searchable.NUMBER_KINDS else spelled)


def as_boost(expression: ColumnElement[Any], column: Column, source: Source) -> ColumnElement[Any]:
    """A float that orders rows as the column does."""
    value = untyped(expression)
    if source.schema is None:
        days = sa.func.julianday(value).op("-")(sa.literal_column("2440587.5"))
        seconds = days.op("*")(sa.literal_column("86400"))  # since 1970, as other rows may have it
        return untyped(
            sa.case((value.like(sa.literal_column("'____-__-__%'")), seconds), else_=sa.cast(value, sa.REAL))
        )
    if column.kind in ("date", "datetime"):
        return sa.func.date_part(sa.literal_column("'epoch'"), value)
    return untyped(sa.cast(sa.cast(value, sa.Integer) if column.kind == "boolean" else value, sa.Double))
