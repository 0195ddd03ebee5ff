"""What the rest of the package asks of a database."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import URL, Connection, Engine, Select, exc, inspect

from tuplerank.errors import DatabaseError

BATCH_ROWS = 20_000
Batch = Sequence[Sequence[Any]]
Place = tuple[str | None, str]  # a schema, or None where there are none, and a table


@dataclass
class TableFacts:
    """What SQLAlchemy's inspector does not tell."""

    unusable: dict[Place, str] = field(default_factory=dict)  # with the reason
    parents: dict[Place, Place] = field(default_factory=dict)  # of partitions and INHERITS children
    hidden_columns: dict[Place, set[str]] = field(default_factory=dict)


class Database(ABC):
    names_ignore_case = False
    in_memory = False

    def __init__(self, engine: Engine, owned: bool) -> None:
        self.engine = engine
        self.owned = owned

    @property
    @abstractmethod
    def name(self) -> str:
        """For messages; it holds no password."""

    @abstractmethod
    def identity(self) -> list[str]:
        """The database and the role, which key a snapshot."""

    @abstractmethod
    def stamp(self, connection: Connection) -> str:
        """A value that differs after every change that can be noticed cheaply."""

    @abstractmethod
    def schemas(self, connection: Connection) -> tuple[str | None, list[str | None]]:
        """The default schema, and all that are not the system's or ours."""

    @abstractmethod
    def table_facts(self, connection: Connection) -> TableFacts: ...

    @abstractmethod
    def reading(self) -> AbstractContextManager[Connection]:
        """A connection that sees one state of the database throughout."""

    @abstractmethod
    def read_only(self, connection: Connection) -> AbstractContextManager[None]:
        """While open, the connection refuses to write."""

    @abstractmethod
    def remedy(self, cause: str) -> str: ...

    def foreign_keys(self, connection: Connection, schema: str | None, names: list[str]) -> dict[Place, list[Any]]:
        """In the inspector's form."""
        return dict(inspect(connection).get_multi_foreign_keys(schema, names))

    def recent_stamp(self, connection: Connection) -> str:
        return self.stamp(connection)

    def settled_stamp(self, connection: Connection) -> str:
        """One to keep."""
        return self.stamp(connection)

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
            yield from result.partitions(BATCH_ROWS)

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        with self.clear_errors(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def clear_errors(self) -> Iterator[None]:
        """Turn the driver's errors into one line."""
        try:
            yield
        except (exc.DBAPIError, exc.TimeoutError, self.engine.dialect.loaded_dbapi.Error, ConnectionError) as error:
            cause = self._without_password(str(getattr(error, "orig", error)).strip().partition("\n")[0])
            raise DatabaseError(f"Cannot use {self.name}: {cause.rstrip('.')}. {self.remedy(cause)}") from error

    def close(self) -> None:
        if self.owned:
            self.engine.dispose()

    def _without_password(self, text: str) -> str:
        # An unescaped @ in a password leaves its tail in the host name.
        tail = (self.engine.url.host or "").rpartition("@")[0]
        return text.replace(tail, "***") if tail else text
