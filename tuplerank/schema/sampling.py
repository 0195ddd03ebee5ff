"""A first look at each table's rows, which shows what cannot be read and what the values are like."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tuplerank.db.database import Database
from tuplerank.errors import Unreadable
from tuplerank.schema.catalog import Catalog, Table
from tuplerank.schema.columns import TEXT_KINDS
from tuplerank.schema.expressions import UNCOLLATED, aliased, as_text, start_of
from tuplerank.schema.model import Column, Source

UNREADABLE = "it cannot be read"
SAMPLED_ROWS = 100  # enough to tell "nearly all" from "half", and quick with a thousand tables
SAMPLED_CHARACTERS = 300  # longer than any one token that is not also told by its start


def sample_tables(database: Database, connection: sa.Connection, catalog: Catalog, lock_wait: float | None) -> None:
    def run(statement: sa.Executable) -> Sequence[Any]:
        with database.briefly(connection, lock_wait), database.lenient_text(connection):
            return connection.execute(statement).all()

    def look(table: Table, source: Source, names: Sequence[str]) -> None:
        columns = [table.columns[name] for name in names]
        alias = aliased(source, [column.name for column in columns])
        rows = run(
            sa.select(sa.null(), *(_sampled(alias, each, source) for each in columns))
            .select_from(alias)
            .limit(SAMPLED_ROWS)
        )
        for place, name in enumerate(names, 1):
            table.sample[name] = [row[place] for row in rows if isinstance(row[place], str) and row[place]]

    def compares(source: Source, names: Sequence[str]) -> bool:
        alias = aliased(source, names)
        try:
            run(sa.select(*(column < column for column in alias.c)).limit(0))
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


def _sampled(alias: sa.FromClause, column: Column, source: Source) -> sa.ColumnElement[Any]:
    """Other kinds are named too, since SQLite finds a missing function when it prepares the statement."""
    if column.kind in (*TEXT_KINDS, "uuid"):
        return start_of(as_text(alias.c[column.name], column, source), SAMPLED_CHARACTERS)
    return sa.type_coerce(alias.c[column.name].is_(None), sa.types.NullType())
