"""What the rest of the package asks of a database. docs/safety.md gives the rules that its connections keep."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import URL, Connection, Engine, Select, exc, inspect

from tuplerank.db import pools
from tuplerank.db.connections import may_be_set_up_lazily
from tuplerank.db.deadline import checkpoint, remaining
from tuplerank.db.offload import finish_anyway
from tuplerank.db.spool import BATCH_ROWS, Batch, Counted, SetAside, held_in_memory
from tuplerank.errors import Busy, DatabaseError, Unreadable

_lingering = ContextVar("lingering", default=False)
Place = tuple[str | None, str]  # a schema, or None where there are none, and a table


@dataclass
class TableFacts:
    """What SQLAlchemy's inspector does not tell."""

    unusable: dict[Place, str] = field(default_factory=dict)  # with the reason
    parents: dict[Place, Place] = field(default_factory=dict)  # of partitions and INHERITS children
    hidden_columns: Mapping[Place, set[str]] = field(default_factory=dict)
    filtered: set[Place] = field(default_factory=set)  # row-level security hides rows of these from this role


class Access(NamedTuple):
    """How a caller's connection differs from ours."""

    role: str = ""
    hidden_columns: Mapping[Place, set[str]] = {}
    search_path: Sequence[str] = ()  # empty if it is the same
    own_schema: str | None = None  # the first of ours
    is_ours: bool = True  # it does not differ


class Probe(NamedTuple):
    """A look at the server's transactions, where its stamp shows only changes to the schema."""

    commits: str = ""  # differs once any transaction has committed
    may_read_log: bool = False  # on this connection, without harm to its transaction
    is_latest: bool = True  # or else the connection may show the past


class Database(ABC):
    names_ignore_case = False
    in_memory = False
    has_roles = False
    stamps_writes = False  # or only changes to the schema

    def __init__(self, engine: Engine, owned: bool) -> None:
        self.engine = engine
        self.owned = owned

    @property
    @abstractmethod
    def name(self) -> str:
        """For messages; it holds no password."""

    @property
    def shared(self) -> bool:
        """Whether we must work on the application's own connection."""
        return self.in_memory or pools.shares_one_connection(self.engine)

    @abstractmethod
    def identity(self) -> list[str]:
        """The database and the role, which key a snapshot."""

    @abstractmethod
    def stamp(self, connection: Connection) -> str:
        """A value that differs after every change that can be noticed cheaply."""

    @abstractmethod
    def schema_stamp(self, connection: Connection) -> str:
        """The same for changes to the schema alone, as this connection sees it."""

    @abstractmethod
    def schemas(self, connection: Connection) -> tuple[str | None, list[str | None]]:
        """The default schema, and all that are not the system's or ours."""

    @abstractmethod
    def table_facts(self, connection: Connection) -> TableFacts: ...

    @abstractmethod
    def in_transaction(self, connection: Connection) -> bool:
        """By the driver's account, since SQLAlchemy's begins earlier and knows of no other user of the connection."""

    @abstractmethod
    def has_uncommitted(self, connection: Connection) -> bool:
        """Whether what this connection reads may yet be rolled back."""

    @abstractmethod
    def reading(self, connection: Connection, lock_wait: float | None) -> AbstractContextManager[None]:
        """While open, the connection sees one state of the database, unless it is in the application's transaction."""

    @abstractmethod
    def writing(self, connection: Connection, lock_wait: float | None) -> AbstractContextManager[None]:
        """All or nothing. It commits unless the connection was in a transaction already, which it then joins."""

    @abstractmethod
    def read_only(self, connection: Connection) -> AbstractContextManager[None]:
        """Inside `reading`, it makes the connection refuse to write."""

    @abstractmethod
    def remedy(self, cause: str) -> str: ...

    @abstractmethod
    def kind_of_error(self, error: Any) -> type[DatabaseError]:
        """From the driver's error."""

    @abstractmethod
    def _guarded(self, connection: Connection, lock_wait: float | None, keep: bool) -> AbstractContextManager[None]:
        """Applies the time limits, and keeps an error from ending a transaction that is open."""

    @abstractmethod
    def _leave_alone(self, driver: Any) -> bool:
        """Whether a guest on this driver's connection must neither commit nor roll back."""

    def foreign_keys(self, connection: Connection, schema: str | None, names: list[str]) -> dict[Place, list[Any]]:
        """In the inspector's form."""
        return dict(inspect(connection).get_multi_foreign_keys(schema, names))

    def column_types(self, connection: Connection) -> Mapping[Place, Mapping[str, str]]:
        """Where reading a column depends on more than its kind: see Column.sql_type."""
        return {}

    def access(self, connection: Connection) -> Access:
        return Access()

    def has_row_security(self, connection: Connection) -> bool:
        """On any table."""
        return False

    def can_spare(self, connection: Connection) -> bool:
        """Whether a connection of our own can be had while a caller holds this one."""
        return not self.shared

    def probe(self, connection: Connection) -> Probe:
        return Probe()

    def counted_writes(self, connection: Connection, tables: Sequence[Place]) -> int:
        """By the server's statistics, which come late. Where the stamp shows writes, there is no need for them."""
        return 0

    def recent_stamp(self, connection: Connection) -> str:
        return self.stamp(connection)

    def settled_stamp(self, connection: Connection) -> str:
        """One to keep."""
        return self.stamp(connection)

    @abstractmethod
    def own_writes(self, connection: Connection) -> int | None:
        """Differs once this connection has written."""

    def others_writes(self, connection: Connection) -> int | None:
        """Differs once another connection has written. None where our own writes leave the stamp alone."""
        return None

    def portable_url(self) -> URL:
        """For another process, which needs no async driver."""
        return self.engine.url.set(drivername=self.engine.url.get_backend_name())

    def lenient_text(self, connection: Connection) -> AbstractContextManager[None]:
        """While open, text that is not valid UTF-8 is read with replacement characters."""
        return nullcontext()

    def stream(self, connection: Connection, statement: Select[Any]) -> Iterator[Batch]:
        with connection.execute(statement, execution_options={"yield_per": BATCH_ROWS}) as result:
            for rows in result.partitions(BATCH_ROWS):
                checkpoint()
                yield list(zip(*rows, strict=True))

    def spooling(self, connection: Connection) -> AbstractContextManager[SetAside]:
        """Open it around `reading`. What is set aside in the transaction can then be read after it, holding nothing."""
        return nullcontext(partial(self._hold_in_memory, connection))

    def _hold_in_memory(self, connection: Connection, statement: Select[Any], counted: Counted) -> Iterator[Batch]:
        return held_in_memory(self.stream(connection, statement), counted)

    @contextmanager
    def connect(self, *, for_query: bool = False, pooled: bool = False) -> Iterator[Connection]:
        """Only the short reads of a query, or those that are `pooled` for it, come from the application's pool."""
        with self.clear_errors(), ExitStack() as stack:
            try:
                if pools.shares_one_connection(self.engine):
                    connection = pools.guest_connection(self.engine, self._leave_alone)
                elif for_query or pooled or self.owned or self.in_memory:
                    connection = self._pooled_connection()
                else:
                    stack.enter_context(self.lingering())
                    connection = pools.spare_connection(self.engine)
            except OSError as error:  # asyncpg passes on the socket's
                raise ConnectionError(error) from error
            stack.enter_context(connection)
            if not for_query and not self.shared and self.in_transaction(connection):
                connection.connection.commit()  # what a listener of the pool has set up
            yield connection

    @contextmanager
    def lingering(self, *, close: bool = True) -> Iterator[None]:
        """Our own connections stay open until this ends, for work that needs one again and again."""
        outermost, token = not _lingering.get(), _lingering.set(True)
        try:
            yield
        finally:
            _lingering.reset(token)
            if close and outermost:
                pools.close_idle_spares(self.engine)

    @contextmanager
    def briefly(self, connection: Connection, lock_wait: float | None = None, *, keep: bool = False) -> Iterator[None]:
        """A few statements, after which the connection is as it was: in its transaction, unharmed, or in none.

        With `keep`, the statements may write, and what they wrote stays unless they fail.
        """
        checkpoint()
        was_begun, kept = connection.in_transaction(), False
        with self.clear_errors():
            if was_begun and not self.in_transaction(connection) and may_be_set_up_lazily(connection):
                connection.exec_driver_sql("SELECT 1")
            was_open = self.in_transaction(connection)
            try:
                with self._guarded(connection, lock_wait, keep):
                    yield
                kept = keep
            finally:
                if connection.invalidated or was_open:
                    pass
                elif not was_begun:
                    connection.rollback()
                elif self.in_transaction(connection) and not (kept and self.has_uncommitted(connection)):
                    connection.connection.rollback()  # the driver's transaction, which began with our statement

    @contextmanager
    def visit(self, lock_wait: float | None = None) -> Iterator[Connection]:
        """A connection of our own, `briefly`."""
        with self.connect() as connection, self.briefly(connection, lock_wait):
            yield connection

    @contextmanager
    def clear_errors(self) -> Iterator[None]:
        """Turn the driver's errors into one line."""
        try:
            yield
        except Exception as error:
            own = getattr(error, "orig", None) or error
            if isinstance(own, UnicodeEncodeError):
                text = ascii(own.object[own.start : own.end][:20])
                raise Unreadable(
                    f"The encoding of {self.name} cannot hold {text}. Leave it out, or use a database in UTF-8.",
                    f"it cannot be written in {own.encoding}",
                ) from error
            drivers = exc.DBAPIError, exc.TimeoutError, self.engine.dialect.loaded_dbapi.Error, ConnectionError
            if not isinstance(error, (*drivers, UnicodeDecodeError)) and not hasattr(error, "sqlstate"):
                raise
            checkpoint()  # the database may have stopped the statement for us
            cause = self._without_password(str(own).strip().partition("\n")[0]).rstrip(".")
            raise self.kind_of_error(own)(f"Cannot use {self.name}: {cause}. {self.remedy(cause)}", cause) from error

    def changed_meanwhile(self) -> Busy:
        return Busy(f"The schema of {self.name} keeps changing. Try again when its migration has finished.")

    def close(self) -> None:
        if self.owned:
            self.engine.dispose()

    def _pooled_connection(self) -> Connection:
        if remaining() is None or not pools.is_full(self.engine):
            return self.engine.connect()
        end = time.monotonic() + (remaining() or 0)

        def wait() -> Connection:
            connection = self.engine.connect()
            if time.monotonic() >= end:  # nobody waits for it any more
                connection.close()
            return connection

        connection = finish_anyway(wait)
        if connection.closed:
            checkpoint()
        return connection

    def _without_password(self, text: str) -> str:
        # An unescaped @ in a password leaves its tail in the host name.
        tail = (self.engine.url.host or "").rpartition("@")[0]
        return text.replace(tail, "***") if tail else text
