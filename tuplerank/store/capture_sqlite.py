"""Change capture on SQLite. A trigger's body names no column that could be dropped: see graph/ledger.py."""

import re
from collections.abc import Collection, Mapping, Sequence

import sqlalchemy as sa

from tuplerank.aliases import Key, Value
from tuplerank.db.database import Place
from tuplerank.graph.statements import ROWID
from tuplerank.hashing import digest
from tuplerank.schema.model import Column, Schema, Source
from tuplerank.store.capture import Capture, Cursor, Entry, Log, Step, Triggers, Watch
from tuplerank.store.scripts import literal, quoted

_TRIGGERS = sa.text("""SELECT name, tbl_name, sql FROM sqlite_master
                       WHERE type = 'trigger' AND name GLOB 'tuplerank_capture_*'""")
_COLUMNS = sa.text("""SELECT t.name, c.name FROM sqlite_master t, pragma_table_xinfo(t.name) c
                      WHERE t.type = 'table' AND t.rootpage > 0""")
_PRIMARY_KEY = sa.text("SELECT name FROM pragma_table_info(:table) WHERE pk")
# Every index of a table with rowids ends in the rowid, as column -1. A column may also have taken its name.
_LACKS_ROWID = sa.text(f"""
    SELECT 1 FROM pragma_index_list(:table) i
    WHERE origin = 'pk' AND NOT EXISTS (SELECT 1 FROM pragma_index_xinfo(i.name) WHERE cid = -1)
    UNION SELECT 1 FROM pragma_table_xinfo(:table) WHERE lower(name) = '{ROWID}'""")
_UNIQUE = sa.text("""SELECT origin = 'pk' AND upper(coll) = 'BINARY' FROM pragma_index_list(:table) i,
                     pragma_index_xinfo(i.name) c WHERE i."unique" AND c."key" """)
_OBJECTS = sa.text("""SELECT (SELECT * FROM pragma_schema_version), count(*), count(CASE type WHEN 'table' THEN 1 END)
                      FROM sqlite_master WHERE name NOT GLOB 'sqlite_*'""")
_MARK = re.compile(r"CREATE TRIGGER \w+ /\* ([0-9a-f]+) \*/")
_LITERAL = re.compile(r"'(?:[^']|'')*'|[^,]+")
_EVENTS = {
    "insert": ("INSERT", "NEW"),
    "update": ("UPDATE", "OLD"),
    "rekey": ("UPDATE", "NEW"),
    "delete": ("DELETE", "OLD"),
}
_EVENTS_OF_0002 = ("after_insert", "before_update", "after_update", "before_delete", "before_insert")  # or not the last


class SQLiteCapture(Capture):
    _known: Mapping[int, tuple[str, int]] = {}  # by its number, a watch's text and width

    def stamp(self, connection: sa.Connection, schema: Schema) -> str:
        return " ".join(map(str, connection.execute(_OBJECTS).one()))

    def carries_on(self, before: str, now: str, uses_rowids: bool) -> bool:
        """Each DDL statement adds one to the version. Dropping a trigger and making it again takes two that leave no
        other trace, and VACUUM, which may change rowids, takes one.
        """
        try:
            statements, objects, tables = (int(b) - int(a) for a, b in zip(before.split(), now.split(), strict=True))
        except ValueError:
            return False
        return statements >= 0 and statements - max(objects, -tables, 0) <= (not uses_rowids)

    def installed(self, connection: sa.Connection) -> list[Triggers]:
        found: dict[Watch, dict[str, str]] = {}
        for name, table, text in connection.execute(_TRIGGERS):
            if mark := _MARK.match(text):
                watch = Watch.parse(bytes.fromhex(mark[1]).decode())
                found.setdefault(watch, {}).update({name: text} if table == watch.source.table else {})
        triggers = []
        for watch, texts in found.items():
            # Renaming a table or a column rewrites its triggers, which then differ from new ones.
            current = set(texts.values()) == set(_creation(watch))
            earlier = [texts.get(_name(watch, event), "") for event in _EVENTS_OF_0002[:-1]]
            logging = [quoted(column) in text for text in earlier for column in watch.columns]
            whole = current or (bool(logging) and all(logging))
            triggers.append(Triggers(watch, whole, current))
        return triggers

    def watchable(self, connection: sa.Connection) -> Mapping[Place, Sequence[str]]:
        columns: dict[Place, list[str]] = {}
        for table, column in connection.execute(_COLUMNS):
            columns.setdefault((None, table), []).append(column)
        return columns

    def create(self, connection: sa.Connection, wanted: Mapping[Source, Collection[str]]) -> dict[Watch, Step]:
        steps = {}
        for source, names in wanted.items():
            table = {"table": source.table}
            if set(names) <= set(connection.scalars(_PRIMARY_KEY, table)):
                watch = Watch(source, tuple(sorted(names)))
            else:
                watch = Watch(source, () if connection.execute(_LACKS_ROWID, table).first() else (ROWID,))
            steps[watch] = self.drop(watch) + _creation(watch)
        return steps

    def drop(self, watch: Watch) -> list[str]:
        return [f"DROP TRIGGER IF EXISTS {_name(watch, event)}" for event in (*_EVENTS, *_EVENTS_OF_0002)]

    def read_log(self, connection: sa.Connection, revision: str, after: Cursor | None) -> Log:
        """There is one writer at a time, so ids are in the order of commits. A cursor is an id and its nonce."""
        # Before revision 0004 a file could only be told from another by its inode.
        inode = None if revision >= "0004" else getattr(self.database, "inode", None) or 0
        columns = f"SELECT id, source, key, {'nonce' if inode is None else inode} FROM tuplerank_changes"
        if after is None:
            rows = connection.exec_driver_sql(f"{columns} ORDER BY id DESC LIMIT 1").all()
        else:
            rows = connection.exec_driver_sql(f"{columns} WHERE id >= {int(after[0])} ORDER BY id").all()
        cursor = [rows[-1][0], rows[-1][3]] if rows else [0, inode]
        if after is None:
            return Log([], cursor)
        if after[0]:
            is_whole = bool(rows) and [rows[0][0], rows[0][3]] == after
        else:
            is_whole = after[1] in (None, inode) and (not rows or rows[0][0] == 1)
        if not is_whole:  # the log was cut, or the file restored
            return Log([(None, None)], cursor)
        return Log(self._entries(connection, [row[1:3] for row in rows if row[0] > after[0]]), cursor)

    def after_sealing(self, cursor: Cursor) -> Cursor:
        return [0, None]

    def _entries(self, connection: sa.Connection, rows: Sequence[Sequence[Value]]) -> list[Entry]:
        if not self._known.keys() >= {source for source, _ in rows if not isinstance(source, str)}:
            watches = [each.watch for each in self.installed(connection)]
            self._known = {_number(watch): (watch.text(), len(watch.columns)) for watch in watches}
        known = self._known

        def entry(source: Value, key: Value) -> Entry:
            if isinstance(source, str):  # from revision 0002
                return source, key
            text, width = known.get(source, (None, 0))
            return text, _as_literal(key) if width == 1 else key if width else None

        return [entry(source, key) for source, key in rows]

    def has_entries(self, connection: sa.Connection) -> bool:
        return connection.exec_driver_sql("SELECT 1 FROM tuplerank_changes LIMIT 1").first() is not None

    def take_log(self, connection: sa.Connection) -> list[Entry]:
        entries = self.read_log(connection, "0003", [0, None]).entries  # which needs no nonces
        if entries:
            connection.exec_driver_sql("DELETE FROM tuplerank_changes")
        return entries

    def decode(
        self, connection: sa.Connection, watch: Watch, columns: Sequence[Column], logged: list[str]
    ) -> list[Key]:
        places = [watch.columns.index(column.name) for column in columns]
        return [tuple(_value(values[place]) for place in places) for values in map(_LITERAL.findall, logged)]

    def may_lose_rows(self, connection: sa.Connection, source: Source, by_rowid: bool) -> bool:
        """REPLACE deletes the rows that are in its way. Only one with the very same key is logged, as the new row."""
        same_key = connection.scalars(_UNIQUE, {"table": source.table}).all()
        return bool(same_key) and (by_rowid or not all(same_key))


def _name(watch: Watch, event: str) -> str:
    return f"tuplerank_capture_{digest(watch)[:16]}_{event}"


def _number(watch: Watch) -> int:
    return int(digest(watch)[:11], 16)


def _creation(watch: Watch) -> list[str]:
    def logged(row: str) -> str:
        values = [f"{row}.{quoted(column)}" for column in watch.columns]
        if len(values) <= 1:
            return values[0] if values else "NULL"
        # quote() stops at a NUL.
        written = "CASE typeof({0}) WHEN 'text' THEN '''' || replace({0}, '''', '''''') || '''' ELSE quote({0}) END"
        return " || ',' || ".join(map(written.format, values))

    differs = " OR ".join(f"NEW.{name} COLLATE BINARY IS NOT OLD.{name}" for name in map(quoted, watch.columns))
    return [
        f"CREATE TRIGGER {_name(watch, name)} /* {watch.text().encode().hex()} */ AFTER {event} "
        f"ON {quoted(watch.source.table)}{f' WHEN {differs or 0}' * (name == 'rekey')} "
        f"BEGIN INSERT INTO tuplerank_changes (source, key) VALUES ({_number(watch)}, {logged(row)}); END"
        for name, (event, row) in _EVENTS.items()
    ]


def _as_literal(value: Value) -> str:
    if isinstance(value, str | bytes):
        return literal(value) if isinstance(value, str) else f"X'{value.hex()}'"
    return "NULL" if value is None else repr(value)


def _value(text: str) -> Value:
    if text == "NULL":
        return None
    if text[0] in "'X":
        return text[1:-1].replace("''", "'") if text[0] == "'" else bytes.fromhex(text[2:-1])
    return int(text) if text.lstrip("-").isdigit() else float(text)
