"""PostgreSQL."""

import json
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

from sqlalchemy import Connection, Engine, Select, text

from tuplerank.db import pgcatalog, pools
from tuplerank.db.connections import STATEMENT_EVENTS, driver_of, has_listeners, savepoint
from tuplerank.db.database import Access, Database, Place, Probe, TableFacts
from tuplerank.db.deadline import limited, remaining
from tuplerank.db.keytypes import UNDECLARED
from tuplerank.db.offload import finish_anyway
from tuplerank.db.spool import BATCH_ROWS, Batch, by_column
from tuplerank.errors import Busy, DatabaseError, TimedOut, Unreadable

QUICK_STAMP_SECONDS = 0.01  # one that takes no longer is read for every query
STAMPS_TIMED = 5  # all must be slow, or a busy moment would make queries overlook the next migration
STAMP_TIME_SHARE = 0.05  # of the time, for a slower one; a migration is then noticed 20 stamps' time late
POOLER_SECONDS = 1.0  # enough to open a connection to a distant server
SHORTEST_LIMIT_SECONDS = 0.1  # the statement that lifts a limit runs under it

_BUSY_STATES = ("55P03", "40001", "40P01")  # a lock's timeout, a conflict on a standby, a deadlock
# The transaction's state, the server's resources, a cancelled statement or a shutdown, and a refused login.
_PASSING_CLASSES = ("25", "53", "57", "28", "3D")
_MILLISECONDS = "extract(epoch FROM CAST(current_setting('{}') AS interval)) * 1000"
# A limit only ever shortens. least() passes over NULL, and 0 means none.
_LIMIT = text(f"""
    SELECT current_setting('lock_timeout'), current_setting('statement_timeout'),
        set_config('lock_timeout', CAST(ceil(coalesce(least(
            nullif({_MILLISECONDS.format("lock_timeout")}, 0), CAST(:lock AS integer),
            sign(CAST(:lock AS integer)) * {_MILLISECONDS.format("deadlock_timeout")} / 3), 0)) AS text), true),
        set_config('statement_timeout', CAST(ceil(coalesce(least(
            nullif({_MILLISECONDS.format("statement_timeout")}, 0), CAST(:statement AS integer)), 0)) AS text),
            true)""")
_RESTORE = text("SELECT set_config('lock_timeout', :lock, true), set_config('statement_timeout', :statement, true)")


class PostgreSQL(Database):
    has_roles = True

    def __init__(self, engine: Engine, owned: bool) -> None:
        super().__init__(engine, owned)
        self._stamp = ""
        self._stamp_expires = 0.0
        self._stamp_times: tuple[float, ...] = (0.0,) * STAMPS_TIMED
        self._own: tuple[str, list[str]] | None = None  # our role and search path

    @property
    def name(self) -> str:
        url = self.engine.url
        host = (url.host or "").rpartition("@")[2]
        place = f" at {host}{f':{url.port}' if url.port else ''}" if host else ""
        return f"the PostgreSQL database{f' {url.database!r}' if url.database else ''}{place}"

    def identity(self) -> list[str]:
        url = self.engine.url
        with self.visit() as connection:
            info = getattr(driver_of(connection), "info", None)
            host = getattr(info, "host", url.host or url.query.get("host"))
            options = getattr(info, "options", None) or url.query.get("options")  # which may name a tenant
            *known, schemas = connection.execute(pgcatalog.IDENTITY).one()
        self._own = known[1], schemas
        return ["postgresql", *map(str, (host, url.port, options, *known))]

    @contextmanager
    def connect(self, *, for_query: bool = False, pooled: bool = False) -> Iterator[Connection]:
        """A query's reads need no transaction, which costs two round trips, unless a listener may set one up."""
        with (
            ExitStack() as after,
            super().connect(for_query=for_query, pooled=pooled) as connection,
            ExitStack() as before,
        ):
            raw: Any = connection.connection.dbapi_connection
            listened_to = has_listeners(connection, "engine_connect", "begin", *STATEMENT_EVENTS)
            is_plain = connection.dialect.driver.startswith("psycopg") and not connection.dialect.is_async
            if self.shared:  # SQLAlchemy would go back to its own default level, not to the application's
                after.callback(
                    _restore, raw, {name: getattr(raw, name, None) for name in ("isolation_level", "autocommit")}
                )
            elif (
                for_query and is_plain and remaining() is None and not (listened_to or self.in_transaction(connection))
            ):
                before.callback(_restore, raw, {"autocommit": raw.autocommit})
                raw.autocommit = True
            yield connection

    def access(self, connection: Connection) -> Access:
        role, schemas = connection.execute(pgcatalog.ACCESS).one()
        own_role, own_schemas = self._own or (None, schemas)
        hidden = {} if role == own_role else self._hidden_columns(connection)
        path = () if schemas == own_schemas else schemas
        return Access(role, hidden, path, next(iter(own_schemas), None), role == own_role and not path)

    def has_row_security(self, connection: Connection) -> bool:
        return bool(connection.scalar(pgcatalog.ROW_SECURITY))

    def can_spare(self, connection: Connection) -> bool:
        """A pooler such as PgBouncer may have none left. It greets its client with a process number of its own."""
        if self.shared:
            return False
        driver = driver_of(connection)
        greeted = driver.info.backend_pid if hasattr(driver, "info") else getattr(driver, "get_server_pid", int)()
        with self.briefly(connection):
            if greeted in (0, connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()):
                return True

        def probe() -> bool:
            with self.visit() as own:
                return bool(own.exec_driver_sql("SELECT true").scalar())

        with suppress(TimedOut, DatabaseError), limited(time.monotonic(), min(POOLER_SECONDS, remaining() or math.inf)):
            return finish_anyway(probe)
        return False

    def stamp(self, connection: Connection) -> str:
        started = time.monotonic()
        stamp = self._stamp = str(connection.scalar(pgcatalog.STAMP))
        self._stamp_times = (*self._stamp_times[1:], time.monotonic() - started)
        took = min(self._stamp_times)
        self._stamp_expires = started + took / STAMP_TIME_SHARE if took > QUICK_STAMP_SECONDS else 0.0
        return stamp

    def schema_stamp(self, connection: Connection) -> str:
        return self.stamp(connection)

    def recent_stamp(self, connection: Connection) -> str:
        """With thousands of tables the stamp is slow, so it gets a twentieth of the time at most."""
        return self._stamp if time.monotonic() < self._stamp_expires else self.stamp(connection)

    def probe(self, connection: Connection) -> Probe:
        """A serializable transaction that read the log would conflict with every writer."""
        commits, may_read, isolation = connection.execute(pgcatalog.PROBE).one()
        return Probe(commits, bool(may_read) and isolation != "serializable", isolation.startswith("read "))

    def counted_writes(self, connection: Connection, tables: Sequence[Place]) -> int:
        return int(connection.scalar(pgcatalog.WRITES, {"tables": json.dumps(tables)}) or 0)

    def own_writes(self, connection: Connection) -> int | None:
        return int(connection.scalar(pgcatalog.OWN_WRITES) or 0)

    def schemas(self, connection: Connection) -> tuple[str | None, list[str | None]]:
        return connection.scalar(text("SELECT current_schema()")), list(connection.scalars(pgcatalog.SCHEMAS))

    def table_facts(self, connection: Connection) -> TableFacts:
        facts = TableFacts(hidden_columns=self._hidden_columns(connection))
        for schema, table, populated, absent, readable, filtered, parent in connection.execute(pgcatalog.FACTS):
            if not readable:
                facts.unusable[schema, table] = "this role may not read it"
            elif not populated:
                facts.unusable[schema, table] = "a materialized view that has never been refreshed"
            elif absent:
                facts.unusable[schema, table] = "an unlogged table, whose rows a standby does not have"
            elif filtered:
                facts.filtered.add((schema, table))
            if parent:
                facts.parents[schema, table] = (parent[0], parent[1])
        reads = connection.execute(pgcatalog.INVOKED).all() if facts.filtered else []
        while views := {(row[0], row[1]) for row in reads if (row[2], row[3]) in facts.filtered} - facts.filtered:
            facts.filtered |= views
        return facts

    def column_types(self, connection: Connection) -> Mapping[Place, Mapping[str, str]]:
        found: dict[Place, dict[str, str]] = {}
        for schema, table, column, name in connection.execute(pgcatalog.COLUMN_TYPES, {"undeclared": UNDECLARED}):
            found.setdefault((schema, table), {})[column] = name
        return found

    def foreign_keys(self, connection: Connection, schema: str | None, names: list[str]) -> dict[Place, list[Any]]:
        """The inspector parses each constraint's text, and mistakes a reference into the default schema."""
        found: dict[Place, list[Any]] = {}
        for key in connection.execute(pgcatalog.FOREIGN_KEYS, {"schema": schema}).mappings():
            found.setdefault((schema, key["relname"]), []).append(key)
        return found

    def in_transaction(self, connection: Connection) -> bool:
        return self._leave_alone(driver_of(connection))

    def has_uncommitted(self, connection: Connection) -> bool:
        written = text("SELECT txid_current_if_assigned() IS NOT NULL")
        return self.in_transaction(connection) and bool(connection.scalar(written))

    @contextmanager
    def reading(self, connection: Connection, lock_wait: float | None) -> Iterator[None]:
        if not connection.in_transaction() and not self.in_transaction(connection):
            connection.execution_options(isolation_level="REPEATABLE READ")
        with self.briefly(connection, lock_wait):
            yield

    @contextmanager
    def writing(self, connection: Connection, lock_wait: float | None) -> Iterator[None]:
        with self.clear_errors(), ExitStack() as stack:
            if not connection.in_transaction() and not self.in_transaction(connection):
                stack.enter_context(connection.execution_options(isolation_level="READ COMMITTED").begin())
            stack.enter_context(self.briefly(connection, lock_wait, keep=True))
            yield

    def stream(self, connection: Connection, statement: Select[Any]) -> Iterator[Batch]:
        if connection.dialect.driver != "psycopg" or connection.dialect.is_async:
            return super().stream(connection, statement)
        return by_column(statement, _copied(connection, statement))

    @contextmanager
    def read_only(self, connection: Connection) -> Iterator[None]:
        with savepoint(connection, undo=True):
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            yield

    def remedy(self, cause: str) -> str:
        if "too many" in cause or "connection slots" in cause:
            return "Allow this role one more connection."
        if "idle-in-transaction" in cause:
            return "Run `tuplerank build` ahead, or search before the transaction begins."
        if "password" in cause or "role" in cause:
            return "Check the user name and the password."
        if "permission denied" in cause or "must be owner" in cause:
            return "Grant the role that right, or connect as another role."
        if "lock timeout" in cause:
            return "Try again when the transactions that hold its tables have ended."
        if "statement timeout" in cause:
            return "Raise statement_timeout for this role."
        if "transaction is aborted" in cause:
            return "Roll the session back first."
        if "encoding" in cause:
            return "Leave that text out, or use a database in UTF-8."
        if "depend" in cause:
            return "Drop the objects that use tuplerank's views first."
        if "No space" in cause:
            return "Free some disk space on the server."
        if "read-only" in cause:
            return "Connect to the primary server."
        return "Check the URL, and that the server is running."

    def kind_of_error(self, error: Any) -> type[DatabaseError]:
        state = getattr(error, "sqlstate", None) or getattr(error, "pgcode", None)
        if state in _BUSY_STATES:
            return Busy
        lasting = state[:2] not in _PASSING_CLASSES if state else isinstance(error, UnicodeError)
        return Unreadable if lasting else DatabaseError

    @contextmanager
    def _guarded(self, connection: Connection, lock_wait: float | None, keep: bool) -> Iterator[None]:
        left = remaining()
        statement_wait = None if left is None else max(left, SHORTEST_LIMIT_SECONDS)
        limits = {"lock": _milliseconds(lock_wait), "statement": _milliseconds(statement_wait)}
        limiting = any(limits.values())
        with ExitStack() as stack:
            if self.in_transaction(connection):
                stack.enter_context(savepoint(connection, undo=limiting and not keep))
            before = connection.execute(_LIMIT, limits).one() if limiting else None
            if limiting and not self.in_transaction(connection):  # in autocommit, a local setting needs a transaction
                connection.exec_driver_sql("BEGIN")
                stack.callback(pools.tidier(connection), "COMMIT")
                connection.execute(_LIMIT, limits)
            yield
            if before and keep:
                connection.execute(_RESTORE, {"lock": before[0], "statement": before[1]})

    def _leave_alone(self, driver: Any) -> bool:
        if hasattr(driver, "info"):  # psycopg and psycopg2
            return bool(driver.info.transaction_status)
        return bool(driver.is_in_transaction() if hasattr(driver, "is_in_transaction") else driver._in_transaction)

    def _hidden_columns(self, connection: Connection) -> dict[Place, set[str]]:
        return {(schema, table): set(names) for schema, table, names in connection.execute(pgcatalog.HIDDEN_COLUMNS)}


def _restore(raw: Any, settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if not getattr(raw, "closed", False) and getattr(raw, name, None) != value:
            setattr(raw, name, value)


def _copied(connection: Connection, statement: Select[Any]) -> Iterator[list[tuple[Any, ...]]]:
    query = str(statement.compile(connection, compile_kwargs={"literal_binds": True})).replace("%%", "%")
    with driver_of(connection).cursor() as cursor:
        types = [column.type_code for column in cursor.execute(f"{query} LIMIT 0", prepare=False).description]
        with cursor.copy(f"COPY ({query}) TO STDOUT") as copy:
            copy.set_types(types)
            rows = copy.rows()
            while batch := list(islice(rows, BATCH_ROWS)):
                yield batch


def _milliseconds(seconds: float | None) -> int | None:
    """Rounded up, so that the deadline has passed by the time that the server gives up."""
    return None if seconds is None else min(math.ceil(seconds * 1000) + 1, 2**31 - 1)
