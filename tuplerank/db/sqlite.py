"""SQLite."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from sqlalchemy import URL, Connection, Engine, Select

from tuplerank.db.database import BATCH_ROWS, Batch, Database, TableFacts
from tuplerank.db.offload import pause
from tuplerank.errors import TupleRankError

OUR_PREFIX = "tuplerank_"
CLOCK_TICK_SECONDS = 0.011
RECENT = "recent"
_decode = partial(str, encoding="utf-8", errors="replace")


class SQLite(Database):
    names_ignore_case = True

    def __init__(self, engine: Engine, owned: bool) -> None:
        super().__init__(engine, owned)
        name = engine.url.database or ""
        if name.startswith("file:") and "uri" in engine.url.query:
            name = "" if engine.url.query.get("mode") == "memory" else unquote(urlsplit(name).path)
        self._path = None if name in ("", ":memory:") else Path(name).resolve()
        self._inode: int | None = None
        self._token = uuid.uuid4().hex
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
        # Only stat: opening and closing the file would drop the locks that SQLite holds on it in this process.
        files = [_file_stamp(self._path), _file_stamp(Path(f"{self._path}-wal"))]
        # File times are coarse, so a second write straight after this one could leave no trace.
        recent = any(each and abs(time.time_ns() - each[-1]) < CLOCK_TICK_SECONDS * 1e9 for each in files)
        return f"{RECENT} {uuid.uuid4()}" if recent else str(files)

    def settled_stamp(self, connection: Connection) -> str:
        if (stamp := self.stamp(connection)).startswith(RECENT):
            pause(CLOCK_TICK_SECONDS)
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

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        self._check_file()
        with super().connect() as connection:
            yield connection

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.connect() as connection, self.lenient_text(connection):
            connection.begin()
            if not _driver(connection).in_transaction:  # the driver begins only before a write
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def lenient_text(self, connection: Connection) -> Iterator[None]:
        driver = _driver(connection)
        if self.engine.dialect.is_async:
            driver = driver._conn  # aiosqlite's own setter is missing from some of its releases
        before, driver.text_factory = driver.text_factory, _decode
        try:
            yield
        finally:
            driver.text_factory = before

    def stream(self, connection: Connection, statement: Select[Any]) -> Iterator[Batch]:
        if self.engine.dialect.is_async:
            yield from super().stream(connection, statement)
            return
        # The driver's own tuples cost half as much as SQLAlchemy's rows.
        with connection.execute(statement) as result:
            while batch := result.cursor.fetchmany(BATCH_ROWS):
                yield batch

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

    def _check_file(self) -> None:
        if self._path is None:
            return
        if not os.path.isfile(self._path):  # noqa: PTH113  (Path.is_file raises on a folder that may not be read)
            raise TupleRankError(f"There is no SQLite file at {self._path}. Check the path.")
        inode = self._path.stat().st_ino
        if self._inode not in (None, inode):
            self.engine.dispose()  # pooled connections still read the file that was replaced
        self._inode = inode


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection


def _file_stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return (status.st_ino, status.st_size, status.st_mtime_ns) if status.st_size else ()
