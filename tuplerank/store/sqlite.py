"""Our tables on SQLite."""

import getpass
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy as sa

from tuplerank.aliases import Key
from tuplerank.db.database import Database
from tuplerank.errors import TupleRankError
from tuplerank.schema.model import Entity, Schema
from tuplerank.store.capture_sqlite import SQLiteCapture
from tuplerank.store.scripts import literal, quoted
from tuplerank.store.store import Hit, Leadership, Rights, State, Store, key_column_names, key_json
from tuplerank.store.tables import SQLITE_TABLES

_INSTALLED = sa.text("SELECT 1 FROM sqlite_master WHERE name = 'tuplerank_state'")
_VIEWS = sa.text("SELECT name, sql FROM sqlite_master WHERE type = 'view' AND name GLOB 'tuplerank_ranked_*'")
_INSERT_HITS = "INSERT INTO tuplerank_hits VALUES (?, ?, ?, ?, ?, ?, ?)"


class SQLiteStore(Store):
    dialect, tables = "sqlite", SQLITE_TABLES

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self.capture = SQLiteCapture(database)
        self._known: tuple[str, State | None] = ("", None)

    def state_for_query(self, connection: sa.Connection, stamp: str, *, borrowed: bool) -> State | None:
        if stamp != (known := self._known)[0]:
            known = stamp, self.state(connection)
            # A transaction may see an older state, or one that is never committed.
            if not self.database.in_transaction(connection):
                self._known = known
        return known[1]

    def rights(self, connection: sa.Connection) -> Rights | None:
        if connection.execute(_INSTALLED).first() is None:
            return None
        opened_to_read = self.database.engine.url.query.get("mode") == "ro"
        return Rights(
            True, True, self.database.in_memory or (os.access(self.database.name, os.W_OK) and not opened_to_read)
        )

    def lock(self, connection: sa.Connection) -> None:
        """Writing keeps all other writers out."""

    def join(self, connection: sa.Connection) -> None:
        if not connection.in_transaction():
            connection.begin()  # a listener may emit BEGIN
        if not self.database.in_transaction(connection):
            connection.exec_driver_sql("BEGIN IMMEDIATE")

    @contextmanager
    def leadership(self, interval: float) -> Iterator[Leadership]:
        import filelock

        lock = filelock.FileLock(f"{self.database.name}-tuplerank-watch", thread_local=False)
        try:
            yield FileLeadership(lock)
        finally:
            lock.release(force=True)

    def user(self, connection: sa.Connection) -> str:
        with suppress(OSError, KeyError):
            return getpass.getuser()
        return "unknown"

    def normal_form(self, connection: sa.Connection, query: str) -> str:
        return " ".join(query.lower().split())

    def insert_hits(self, connection: sa.Connection, hits: Sequence[Hit]) -> None:
        rows = [(h.query_id, h.rank, h.entity.name, key_json(h.entity, h.key), h.score, *_native(h.key)) for h in hits]
        connection.exec_driver_sql(_INSERT_HITS, rows)

    def view_changes(
        self, connection: sa.Connection, schema: Schema | None, revision: str, prune: bool, readers: Sequence[str] = ()
    ) -> list[str]:
        wanted = {f"tuplerank_ranked_{entity.name}": entity for entity in (schema.entities if schema else ())}
        texts = {name: _view(name, entity) for name, entity in wanted.items()}
        present = {name: text for name, text in connection.execute(_VIEWS)}  # noqa: C416
        named = {name.lower() for name in texts}
        outdated = [
            name for name, text in present.items() if text != texts.get(name) and (prune or name.lower() in named)
        ]
        drops = [f"DROP VIEW {quoted(name)}" for name in outdated]
        return drops + [text for name, text in texts.items() if text != present.get(name)]


class FileLeadership(Leadership):
    def __init__(self, lock: Any) -> None:
        self._lock = lock

    def hold(self) -> bool:
        try:
            if not self._lock.is_locked:
                self._lock.acquire(blocking=False)
        except TimeoutError:
            return False
        except OSError as error:
            raise TupleRankError(f"Cannot create {self._lock.lock_file}: {error.strerror}. Check its folder.") from None
        return True


def _native(key: Key) -> tuple[str, bytes | None]:
    values, blobs = [], b""
    for value in key:
        text = json.dumps([len(blobs) + 1, len(value)] if isinstance(value, bytes) else value, ensure_ascii=False)
        values.append(text.replace("Infinity", "9e999") if isinstance(value, float) else text)
        blobs += value if isinstance(value, bytes) else b""
    return f"[{', '.join(values)}]", blobs or None


def _view(name: str, entity: Entity) -> str:
    def part(path: str) -> str:
        return f"json_extract(h.key_values, '${path}')"

    def typed(n: int) -> str:
        is_blob = f"h.key_bytes IS NOT NULL AND json_type(h.key_values, '$[{n}]') = 'array'"
        blob = f"substr(h.key_bytes, {part(f'[{n}][0]')}, {part(f'[{n}][1]')})"
        return f"CASE WHEN {is_blob} THEN {blob} ELSE {part(f'[{n}]')} END"

    columns = [f"{typed(n)} AS {quoted(column)}" for n, column in enumerate(key_column_names(entity))]
    return (
        f"CREATE VIEW {quoted(name)} AS\nSELECT q.query, h.rank, {', '.join(columns)}, h.score, q.computed_at,\n"
        "    (q.basis, q.weights_version) <> (SELECT s.basis, s.weights_version FROM tuplerank_state s) AS stale\n"
        f"FROM tuplerank_queries q JOIN tuplerank_hits h ON h.query_id = q.id\n"
        f"WHERE h.table_name = {literal(entity.name)}"
    )
