"""SQLite."""

import sqlite3
import stat
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import sqlalchemy as sa
from sqlalchemy import URL, Connection, Engine, Select
from sqlalchemy.util import await_only

from tuplerank.db import pools
from tuplerank.db.connections import driver_of, savepoint
from tuplerank.db.database import Database, Place, TableFacts
from tuplerank.db.deadline import remaining
from tuplerank.db.offload import pause
from tuplerank.db.spool import BATCH_ROWS, Batch, Counted, SetAside, by_column
from tuplerank.db.sqlitefile import DatabaseFiles, FileState
from tuplerank.errors import Busy, DatabaseError, TimedOut, TupleRankError, Unreadable

OUR_PREFIX = "tuplerank_"
RECENT = "recent"
STEPS_BETWEEN_LOOKS = 20_000  # at the clock; SQLite takes that many in a fraction of a millisecond
DECLARED_UUID = "uuid"  # in place of a type's name; SQLAlchemy takes such a column for one of numbers
_UUID_COLUMNS = """SELECT t.name, c.name FROM sqlite_master t, pragma_table_xinfo(t.name) c
    WHERE t.type = 'table' AND t.rootpage > 0 AND upper(c.type) IN ('UUID', 'GUID', 'UNIQUEIDENTIFIER')"""
_SEEN = "tuplerank_file_state"
_decode = partial(str, encoding="utf-8", errors="replace")


class SQLite(Database):
    names_ignore_case = stamps_writes = True

    def __init__(self, engine: Engine, owned: bool) -> None:
        super().__init__(engine, owned)
        name = engine.url.database or ""
        if name.startswith("file:") and "uri" in engine.url.query:
            name = "" if engine.url.query.get("mode") == "memory" else unquote(urlsplit(name).path)
        self._path = None if name in ("", ":memory:") else Path(name).resolve()
        self._files = DatabaseFiles(self._path or Path())
        self.inode: int | None = None
        self._token = uuid.uuid4().hex
        self._may_stage = True
        self.in_memory = self._path is None
        self._check_file()

    @property
    def name(self) -> str:
        return str(self._path or "the in-memory database")

    def identity(self) -> list[str]:
        return ["sqlite", str(self._path or self._token)]

    def stamp(self, connection: Connection) -> str:
        if self._path is None:
            counters = "SELECT total_changes(), * FROM pragma_schema_version, pragma_data_version"
            return str(connection.exec_driver_sql(counters).one())
        state = self._file_state(connection)
        return f"{RECENT} {uuid.uuid4()}" if state.unsettled_for else f"{state.times} {state.counter}"

    def schema_stamp(self, connection: Connection) -> str:
        return str(connection.exec_driver_sql("PRAGMA schema_version").scalar())

    def own_writes(self, connection: Connection) -> int | None:
        return connection.exec_driver_sql("SELECT total_changes()").scalar()

    def settled_stamp(self, connection: Connection) -> str:
        if (stamp := self.stamp(connection)).startswith(RECENT):
            pause(self._file_state(connection).unsettled_for)
            return self.stamp(connection)
        return stamp

    def others_writes(self, connection: Connection) -> int | None:
        return connection.exec_driver_sql("PRAGMA data_version").scalar()

    def portable_url(self) -> URL:
        return URL.create("sqlite", database=self.name)

    def schemas(self, connection: Connection) -> tuple[str | None, list[str | None]]:
        return None, [None]

    def table_facts(self, connection: Connection) -> TableFacts:
        facts = TableFacts()
        tables = connection.exec_driver_sql("SELECT name, rootpage FROM sqlite_master WHERE type = 'table'").all()
        virtual = [name for name, page in tables if not page]
        facts.unusable.update({(None, name): "a virtual table" for name in virtual})
        listed = connection.exec_driver_sql("PRAGMA table_list")
        for _, name, kind, *_ in listed if listed.returns_rows else ():  # SQLite before 3.37 returns nothing
            if kind == "shadow":
                facts.unusable[None, name] = "the storage of a virtual table"
        return facts

    def column_types(self, connection: Connection) -> Mapping[Place, Mapping[str, str]]:
        found: dict[Place, dict[str, str]] = {}
        for table, column in connection.exec_driver_sql(_UUID_COLUMNS):
            found.setdefault((None, table), {})[column] = DECLARED_UUID
        return found

    @contextmanager
    def connect(self, *, for_query: bool = False, pooled: bool = False) -> Iterator[Connection]:
        self._check_file()
        with super().connect(for_query=for_query, pooled=pooled) as connection:
            yield connection

    def in_transaction(self, connection: Connection) -> bool:
        return bool(driver_of(connection).in_transaction)

    def has_uncommitted(self, connection: Connection) -> bool:
        driver = driver_of(connection)
        return driver.in_transaction and (not isinstance(driver, sqlite3.Connection) or _is_writing(driver))

    @contextmanager
    def reading(self, connection: Connection, lock_wait: float | None) -> Iterator[None]:
        with self.briefly(connection, lock_wait), self.lenient_text(connection), ExitStack() as stack:
            if not self.in_memory:  # which has no other connection to guard against
                stack.enter_context(self._transaction(connection, "DEFERRED"))
            yield

    @contextmanager
    def writing(self, connection: Connection, lock_wait: float | None) -> Iterator[None]:
        """It takes every lock at the start, since a commit that waits for readers keeps new ones out."""
        with self.briefly(connection, lock_wait), self._transaction(connection, "EXCLUSIVE"):
            yield

    @contextmanager
    def lenient_text(self, connection: Connection) -> Iterator[None]:
        driver = driver_of(connection)
        if connection.dialect.is_async:
            driver = driver._conn  # aiosqlite's own setter is missing from some of its releases
        before, driver.text_factory = driver.text_factory, _decode
        try:
            yield
        finally:
            if before is not _decode:  # else another user of a shared connection has set it, and will restore it
                driver.text_factory = before

    def stream(self, connection: Connection, statement: Select[Any]) -> Iterator[Batch]:
        with self.lenient_text(connection):
            if connection.dialect.is_async:
                yield from super().stream(connection, statement)
                return
            # The driver's own tuples cost half as much as SQLAlchemy's rows.
            with connection.execute(statement) as result:
                yield from by_column(statement, iter(partial(result.cursor.fetchmany, BATCH_ROWS), []))

    @contextmanager
    def spooling(self, connection: Connection) -> Iterator[SetAside]:
        """Outside WAL mode a reader keeps writers out, and SQLite fills a table far faster than Python reads."""
        if self.shared or not self._may_stage or self.in_transaction(connection):
            yield partial(self._hold_in_memory, connection)
            return
        staged: list[Any] = []

        def stage(statement: Select[Any], counted: Counted) -> Iterator[Batch]:
            names = [f"c{number}" for number in range(len(statement.selected_columns))]
            table = sa.table(f"{OUR_PREFIX}{uuid.uuid4().hex}", *map(sa.column, names), schema="temp")
            try:
                connection.exec_driver_sql(f"CREATE TEMP TABLE {table.name} ({', '.join(names)})")
                staged.append((table, rows := self.stream(connection, sa.select(table))))
                connection.execute(table.insert().from_select(names, statement))
            except sa.exc.DBAPIError as error:
                if self.kind_of_error(error.orig) is not DatabaseError:
                    raise
                self._may_stage = False  # there is no room, or the connection may not write
                raise Busy(f"Cannot use {self.name}: {error.orig}. Try again.") from error
            return rows

        try:
            yield stage
        finally:
            with suppress(DatabaseError, sa.exc.PendingRollbackError, TimedOut), self.clear_errors():
                for _, rows in staged:
                    rows.close()
                if not connection.invalidated:
                    with self.briefly(connection), self._transaction(connection, "DEFERRED"):
                        for table, _ in staged:
                            connection.exec_driver_sql(f"DROP TABLE IF EXISTS temp.{table.name}")

    @contextmanager
    def read_only(self, connection: Connection) -> Iterator[None]:
        before = connection.exec_driver_sql("PRAGMA query_only").scalar()
        connection.exec_driver_sql("PRAGMA query_only = 1")
        try:
            yield
        finally:
            connection.exec_driver_sql(f"PRAGMA query_only = {before}")

    def remedy(self, cause: str) -> str:
        if "not a database" in cause or "malformed" in cause:
            return "Give an undamaged SQLite file, or a postgresql:// URL."
        if "locked" in cause:
            return "Try again when the other writer has finished."
        if "full" in cause or "I/O" in cause:
            return "Free some disk space."
        return "Check the file and its permissions."

    def kind_of_error(self, error: Any) -> type[DatabaseError]:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return Busy
        return Unreadable if code in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_TOOBIG) else DatabaseError

    @contextmanager
    def _transaction(self, connection: Connection, kind: str) -> Iterator[None]:
        """In plain SQL, since the driver begins only before a write, and a guest's commit does nothing."""
        joining = self.in_transaction(connection)
        with ExitStack() as stack:
            if not connection.in_transaction():
                stack.enter_context(connection.begin())  # a listener may emit BEGIN
            if joining:
                stack.enter_context(savepoint(connection))
                yield
                return
            if kind != "DEFERRED" and self.in_transaction(connection):
                connection.exec_driver_sql("COMMIT")
            tidy = pools.tidier(connection)
            try:
                if not self.in_transaction(connection):
                    connection.exec_driver_sql(f"BEGIN {kind}")
                yield
                connection.exec_driver_sql("COMMIT")
            finally:
                if connection.invalidated or self.in_transaction(connection):
                    tidy("ROLLBACK")

    @contextmanager
    def _guarded(self, connection: Connection, lock_wait: float | None, keep: bool) -> Iterator[None]:
        """A failed read leaves a transaction as it was, so only the limits are needed."""
        left, raw, driver = remaining(), connection.connection.dbapi_connection, driver_of(connection)
        with ExitStack() as stack:
            if waits := [seconds for seconds in (lock_wait, left) if seconds is not None]:
                before = connection.exec_driver_sql("PRAGMA busy_timeout").scalar_one()
                stack.callback(_set_busy_timeout, connection, raw, before)
                _set_busy_timeout(connection, raw, min(before, int(min(waits) * 1000) + 1))
            # On a shared async connection, the handler could not tell our statements from those of other tasks.
            if left is not None and not (self.shared and connection.dialect.is_async):
                end, thread = time.monotonic() + left, None if connection.dialect.is_async else threading.get_ident()
                stack.callback(_set_handler, connection, driver, None)
                _set_handler(
                    connection, driver, lambda: time.monotonic() > end and thread in (None, threading.get_ident())
                )
            yield

    def _leave_alone(self, driver: Any) -> bool:
        return True

    def _file_state(self, connection: Connection) -> FileState:
        state = self._files.state()
        if state.awaits_index:
            self.schema_stamp(connection)
            state = self._files.state()
        # SQLite trusts its cached pages while the counter is the same, as it may be in a file copied over ours.
        seen, connection.info[_SEEN] = connection.info.get(_SEEN), state
        if seen is None or (seen.counter == state.counter and seen.times != state.times):
            with closing(connection.connection.cursor()) as cursor:
                cursor.execute("PRAGMA shrink_memory")
        return state

    def _check_file(self) -> None:
        if self._path is None:
            return
        try:
            status = self._path.stat()
        except (OSError, ValueError):
            status = None
        if not status or not stat.S_ISREG(status.st_mode):
            raise TupleRankError(f"There is no SQLite file at {self._path}. Check the path.")
        inode = status.st_ino
        if self.inode not in (None, inode):
            self.engine.dispose()  # pooled connections still read the file that was replaced
        self.inode = inode


def _set_busy_timeout(connection: Connection, raw: Any, milliseconds: int) -> None:
    """Past SQLAlchemy, which would begin a transaction."""
    with _unless_closed(connection), closing(raw.cursor()) as cursor:
        cursor.execute(f"PRAGMA busy_timeout = {milliseconds}")


def _set_handler(connection: Connection, driver: Any, handler: Any) -> None:
    with _unless_closed(connection):
        if pending := driver.set_progress_handler(handler, STEPS_BETWEEN_LOOKS):
            await_only(pending)


def _unless_closed(connection: Connection) -> AbstractContextManager[None]:
    """An interruption closes the driver's connection, unless we are a guest on it."""
    return suppress(*[Exception] * connection.invalidated)


def _is_writing(driver: sqlite3.Connection) -> bool:
    """Python does not tell a write transaction from a read one, but SQLite refuses a backup during the first."""
    statuses = []

    def stop(status: int, *_: int) -> None:
        statuses.append(status)
        raise InterruptedError

    with closing(sqlite3.connect(":memory:")) as nowhere, suppress(InterruptedError):
        driver.backup(nowhere, pages=1, progress=stop)
    return statuses[0] in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
