"""Change capture on SQLite."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from tuplerank.db.database import Place
from tuplerank.graph.folder import digest
from tuplerank.graph.keys import Key
from tuplerank.schema.model import Column, Source
from tuplerank.store.capture import Capture, Entry, Log, Watch
from tuplerank.store.scripts import literal, quoted

_TRIGGERS = sa.text("SELECT sql FROM sqlite_master WHERE type = 'trigger' AND name GLOB 'tuplerank_capture_*'")
_COLUMNS = sa.text("""SELECT t.name, c.name FROM sqlite_master t, pragma_table_xinfo(t.name) c
                      WHERE t.type = 'table' AND t.rootpage > 0""")
_PRIMARY_KEY = sa.text("SELECT name FROM pragma_table_info(:table) WHERE pk ORDER BY pk")
_UNIQUE = sa.text("SELECT 1 FROM pragma_index_list(:table) WHERE \"unique\" AND origin <> 'pk'")
_LOG = sa.text("SELECT id, source, key FROM tuplerank_changes WHERE id >= :first ORDER BY id")
_LITERAL = re.compile(r"'(?:[^']|'')*'|[^,]+")
_EVENTS = ("BEFORE INSERT", "AFTER INSERT", "BEFORE UPDATE", "AFTER UPDATE", "BEFORE DELETE")


class SQLiteCapture(Capture):
    def stamp(self, connection: sa.Connection) -> str:
        return str(connection.exec_driver_sql("PRAGMA schema_version").scalar())

    def installed(self, connection: sa.Connection) -> list[tuple[Watch, bool]]:
        found: dict[Watch, set[str]] = {}
        for text in connection.scalars(_TRIGGERS):
            if mark := re.match(r"CREATE TRIGGER \w+ /\* ([0-9a-f]+) \*/", text):
                found.setdefault(Watch.parse(bytes.fromhex(mark[1]).decode()), set()).add(text)
        # Renaming a table or a column rewrites its triggers, which then differ from new ones.
        return [(watch, texts == set(self.create(connection, watch))) for watch, texts in found.items()]

    def watchable(self, connection: sa.Connection) -> Mapping[Place, Sequence[str]]:
        columns: dict[Place, list[str]] = {}
        for table, column in connection.execute(_COLUMNS):
            columns.setdefault((None, table), []).append(column)
        return columns

    def create(self, connection: sa.Connection, watch: Watch) -> list[str]:
        table, key = quoted(watch.source.table), list(connection.scalars(_PRIMARY_KEY, {"table": watch.source.table}))
        in_key, statements = set(watch.columns) <= set(key), []
        for event, name in zip(_EVENTS, self._names(watch), strict=True):
            row = "OLD" if event in ("BEFORE UPDATE", "BEFORE DELETE") else "NEW"
            if in_key:
                values = " || ',' || ".join(f"quote({row}.{quoted(column)})" for column in watch.columns)
                select = f"SELECT {literal(watch.text())}, {values}"
            else:
                select = _select_stored(watch, key or ["_rowid_"], row)
            # Before an insert, the row that REPLACE is about to overwrite is logged: it fires no trigger of its own.
            if event != "BEFORE INSERT" or (key and not in_key):
                body = f"INSERT INTO tuplerank_changes (source, key) {select};"
                mark = watch.text().encode().hex()
                statements.append(f"CREATE TRIGGER {name} /* {mark} */ {event} ON {table} BEGIN {body} END")
        return statements

    def drop(self, watch: Watch) -> list[str]:
        return [f"DROP TRIGGER IF EXISTS {name}" for name in self._names(watch)]

    def read_log(self, connection: sa.Connection, after: int) -> Log:
        """There is one writer at a time, so ids are in the order of commits."""
        rows = connection.execute(_LOG, {"first": after}).all()
        if (rows[0].id != max(after, 1)) if rows else after:  # the log was cut, or the file restored
            return Log([(None, None)], rows[-1].id if rows else 0)
        return Log([(row.source, row.key) for row in rows if row.id > after], rows[-1].id if rows else 0)

    def has_entries(self, connection: sa.Connection) -> bool:
        return connection.exec_driver_sql("SELECT 1 FROM tuplerank_changes LIMIT 1").first() is not None

    def take_log(self, connection: sa.Connection) -> list[Entry]:
        entries = self.read_log(connection, 0).entries
        if entries:
            connection.exec_driver_sql("DELETE FROM tuplerank_changes")
        return entries

    def decode(
        self, connection: sa.Connection, watch: Watch, columns: Sequence[Column], logged: list[str]
    ) -> list[Key]:
        places = [watch.columns.index(column.name) for column in columns]
        return [tuple(_value(values[place]) for place in places) for values in map(_LITERAL.findall, logged)]

    def may_lose_rows(self, connection: sa.Connection, source: Source) -> bool:
        return connection.execute(_UNIQUE, {"table": source.table}).first() is not None

    def _names(self, watch: Watch) -> list[str]:
        return [f"tuplerank_capture_{digest(watch)[:16]}_{event.lower().replace(' ', '_')}" for event in _EVENTS]


def _select_stored(watch: Watch, key: Sequence[str], row: str) -> str:
    """Reads columns that the application may yet drop.

    SQLite refuses to drop a column that a trigger needs. Here its name would fall back on the outer query's.
    """
    values = " || ',' || ".join(f"quote({quoted(column)})" for column in watch.columns)
    same = " AND ".join(f"stored.{quoted(column)} IS {row}.{quoted(column)}" for column in key)
    fallback = ", ".join(f"NULL AS {quoted(column)}" for column in watch.columns)
    inner = f"SELECT {values} FROM {quoted(watch.source.table)} AS stored WHERE {same}"
    logged = f"SELECT ({inner}) AS logged FROM (SELECT {fallback})"
    return f"SELECT {literal(watch.text())}, logged FROM ({logged}) WHERE logged IS NOT NULL"


def _value(text: str) -> Any:
    if text == "NULL":
        return None
    if text[0] in "'X":
        return text[1:-1].replace("''", "'") if text[0] == "'" else bytes.fromhex(text[2:-1])
    return int(text) if text.lstrip("-").isdigit() else float(text)
