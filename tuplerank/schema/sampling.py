"""A first look at each table's rows, which shows what cannot be read and what the values are like."""

import re
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import sqlalchemy as sa

from tuplerank.aliases import Value
from tuplerank.db.database import Database
from tuplerank.errors import Unreadable
from tuplerank.schema.catalog import Catalog, Table
from tuplerank.schema.columns import TEXT_KINDS
from tuplerank.schema.expressions import UNCOLLATED, aliased, as_text, holds_json, start_of
from tuplerank.schema.model import Column, Source

UNREADABLE = "it cannot be read"
HEAD_ROWS = 200  # most tables of codes fit whole, which saves asking the database about them
SAMPLED_ROWS = 100  # enough to tell "nearly all" from "half", and quick with a thousand tables
SAMPLED_CHARACTERS = 300  # longer than any one token that is not also told by its start
SAMPLED_BYTES = 32  # twice a binary UUID
_NO_FRACTION = re.compile(r"\.0+$")
_FROM_THE_START = sa.text("SELECT pg_catalog.set_config('synchronize_seqscans', 'off', true)")


class Sampler:
    """Runs the small statements of introspection, each in a moment of its own."""

    def __init__(self, database: Database, connection: sa.Connection, lock_wait: float | None) -> None:
        self._database, self._connection, self._lock_wait = database, connection, lock_wait

    def run(self, statement: sa.Executable, *, unordered: bool = False) -> Sequence[Value]:
        database, connection = self._database, self._connection
        with database.briefly(connection, self._lock_wait), database.lenient_text(connection):
            if unordered and connection.dialect.name == "postgresql" and self._lock_wait is not None:
                # PostgreSQL joins a scan of a large table where the last one stands. The limit's savepoint undoes this.
                connection.execute(_FROM_THE_START)
            return connection.execute(statement).all()


def sample_tables(sampler: Sampler, catalog: Catalog) -> None:
    def look(table: Table, source: Source, names: Sequence[str]) -> None:
        columns = [table.columns[name] for name in names]
        order = scan_order(table) if source == table.source and len(names) > 1 else []
        alias = aliased(source, [*(column.name for column in columns), *order])
        wanted = sa.select(sa.null(), *(sampled(alias.c[each.name], each, source) for each in columns))
        statement = wanted.select_from(alias).order_by(*(alias.c[name] for name in order)).limit(HEAD_ROWS)
        rows = sampler.run(statement, unordered=not order)
        table.is_whole = len(rows) < HEAD_ROWS if source == table.source else table.is_whole
        for name, column, values in zip(names, columns, list(zip(*rows, strict=True))[1:] or repeat(()), strict=False):
            table.head[name] = as_sampled(column, values)
            texts = values[:SAMPLED_ROWS] if column.kind in (*TEXT_KINDS, "uuid") else ()
            table.sample[name] = [value for value in texts if isinstance(value, str) and value]

    def compares(source: Source, names: Sequence[str]) -> bool:
        alias = aliased(source, names)
        try:
            sampler.run(sa.select(*(column < column for column in alias.c)).limit(0))
        except Unreadable:
            return False
        return True

    for table in list(catalog.tables.values()):
        for holder, source in enumerate([table.source, *(each.source for each in table.extensions)]):
            names = [name for name, column in table.columns.items() if column.holder == holder]
            try:
                look(table, source, names)
            except Unreadable:
                try:
                    look(table, source, [])
                except Unreadable as error:
                    catalog.skip(table.name, unreadable(error))
                    break
                for name in names:
                    try:
                        look(table, source, [name])
                    except Unreadable as error:
                        del table.columns[name]
                        catalog.skipped[f"{table.name}.{name}"] = unreadable(error)
            own = {name: column.name for name, column in table.columns.items() if name in names}
            if source.schema is None and own and not compares(source, list(own.values())):
                for name in (name for name in own if not compares(source, [own[name]])):
                    table.columns[name] = table.columns[name]._replace(sql_type=UNCOLLATED)


def unreadable(error: Unreadable) -> str:
    return f"{UNREADABLE}: {error.cause}"


def scan_order(table: Table) -> list[str]:
    """SQLite reads a table in the same order each time. PostgreSQL moves a row whenever it is updated."""
    key = [table.columns.get(name) for name in table.primary_key]
    sortable = all(column and not column.holder and column.kind != "json" for column in key)
    return [column.name for column in key if column] if table.source.schema and sortable and not table.is_view else []


def sampled(expression: sa.ColumnElement[Any], column: Column, source: Source) -> sa.ColumnElement[Any]:
    """Every kind is named, since SQLite finds a missing function when it prepares the statement."""
    if column.kind == "bytes":
        return start_of(expression, SAMPLED_BYTES)
    if column.kind == "other" or (column.kind == "json" and not holds_json(column, source)):
        return sa.case((expression.is_not(None), sa.literal_column("'?'")))
    return start_of(as_text(expression, column, source), SAMPLED_CHARACTERS)


def as_sampled(column: Column, values: Sequence[Value]) -> list[str | None]:
    """As text that is the same for equal values, whatever their types: pandas writes an id as 410.0."""
    texts = [value if value is None or type(value) is str else bytes(value).hex() for value in values]
    if column.kind not in ("float", "decimal"):
        return texts
    return [text and _NO_FRACTION.sub("", text) for text in texts]
