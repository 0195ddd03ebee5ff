"""What an installed database holds, and what differs between SQLite and PostgreSQL in keeping it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Key
from tuplerank.config import Weights
from tuplerank.db.database import Database
from tuplerank.db.patience import patiently
from tuplerank.errors import TupleRankError
from tuplerank.safetext import json_value
from tuplerank.schema.model import Entity, Schema
from tuplerank.store.capture import Capture
from tuplerank.store.scripts import literal, statements
from tuplerank.store.tables import Tables

REVISIONS = ("0001", "0002", "0003", "0004")
USABLE_REVISIONS = REVISIONS[1:]  # without an upgrade
VIEW_COLUMNS = ("query", "rank", "score", "computed_at", "stale")


class Rights(NamedTuple):
    state: bool  # to read the weights and the configuration
    changes: bool  # to read the captured changes and the published snapshots
    write: bool


class State(NamedTuple):
    rights: Rights
    revision: str
    config: str | None
    capture: bool
    weights: Weights
    weights_version: int
    generation: int  # rises when other processes should move on to a newer snapshot
    basis: str  # the snapshot and the configured rates that a fresh ranking rests on

    @property
    def may_follow(self) -> bool:
        return self.rights.changes and self.revision in USABLE_REVISIONS

    @property
    def may_write(self) -> bool:
        return self.rights.write and self.revision in USABLE_REVISIONS


class Hit(NamedTuple):
    query_id: int
    rank: int
    entity: Entity
    key: Key
    score: float


class Store(ABC):
    dialect: str
    tables: Tables
    capture: Capture
    takes_requests = False
    locks_by_table = False  # or the whole database at once
    literal = staticmethod(literal)

    def __init__(self, database: Database) -> None:
        self.database = database
        version, state = self.tables.version, self.tables.state
        self._state = sa.select(version, state).select_from(version.outerjoin(state, sa.true()))

    @abstractmethod
    def rights(self, connection: sa.Connection) -> Rights | None:
        """None if nothing is installed."""

    @abstractmethod
    def lock(self, connection: sa.Connection) -> None:
        """Keep other writers of our tables out until this transaction ends, or raise Busy."""

    @abstractmethod
    def join(self, connection: sa.Connection) -> None:
        """Begin the caller's transaction, if it has not begun, so that what follows is theirs to commit."""

    @abstractmethod
    def leadership(self, interval: float) -> AbstractContextManager["Leadership"]:
        """For a watcher that asks at this interval."""

    @abstractmethod
    def user(self, connection: sa.Connection) -> str: ...

    @abstractmethod
    def normal_form(self, connection: sa.Connection, query: str) -> str: ...

    @abstractmethod
    def insert_hits(self, connection: sa.Connection, hits: Sequence[Hit]) -> None: ...

    @abstractmethod
    def view_changes(
        self, connection: sa.Connection, schema: Schema | None, revision: str, prune: bool, readers: Sequence[str] = ()
    ) -> list[str]:
        """The statements that give each entity its ranked view. With `prune`, the views of other tables go."""

    def harmed_publications(self, connection: sa.Connection) -> list[str]:
        """Those that would send our tables to subscribers."""
        return []

    def has_active_subscriber(self, connection: sa.Connection) -> bool:
        return False

    def has_readers(self, connection: sa.Connection) -> bool:
        """Whether other roles may read the cached rankings."""
        return False

    def storable(self, connection: sa.Connection, texts: Sequence[str]) -> list[str]:
        """Those that the database's encoding can hold."""
        return list(texts)

    def describe(self, schema: Schema) -> list[str]:
        """What an upgrade must know of the schema."""
        return []

    def before_install(self, connection: sa.Connection) -> list[str]:
        return []

    def grants(self, connection: sa.Connection, readers: Sequence[str], hosts: Sequence[str]) -> list[str]:
        if readers or hosts:
            raise TupleRankError("SQLite has no roles to grant to; set the permissions of the file instead.")
        return []

    def after_uninstall(self, connection: sa.Connection) -> None:
        connection.execute(sa.schema.DropTable(self._as_table(self.tables.version)))

    def script(self, name: str) -> list[str]:
        return statements(self.dialect, name)

    def state(self, connection: sa.Connection) -> State | None:
        """None if nothing is installed, or if this role may not read it."""
        return self._read_state(connection, self.rights(connection))

    def _read_state(self, connection: sa.Connection, rights: Rights | None) -> State | None:
        row = connection.execute(self._state).first() if rights and rights.state else None
        if rights is None or row is None:
            return None
        self.check_revision(row.version_num)
        weights = json.loads(row.weights)
        return State(rights, row[0], row.config, row.capture, weights, row.weights_version, row.generation, row.basis)

    @abstractmethod
    def state_for_query(self, connection: sa.Connection, stamp: str, *, borrowed: bool) -> State | None:
        """The same, as cheaply as it can be had through a connection that may be the caller's, and has this stamp."""

    def require_installed(self, connection: sa.Connection) -> None:
        if self.rights(connection) is None:
            raise TupleRankError(f"tuplerank is not installed in {self.database.name}. Run `tuplerank install`.")

    def require(self, connection: sa.Connection, *, write: bool) -> State:
        state, name = self.state(connection), self.database.name
        if state is None:
            self.require_installed(connection)
            raise TupleRankError("This role may not read tuplerank's tables. Run `tuplerank install --grant ROLE`.")
        if state.revision not in USABLE_REVISIONS:
            raise TupleRankError(f"The tables in {name} are from an older release. Run `tuplerank upgrade`.")
        if write and not state.rights.write:
            raise TupleRankError(
                f"{name} is read-only here. Write to the primary, as the role that installed tuplerank."
            )
        return state

    def check_revision(self, revision: str) -> None:
        if revision not in REVISIONS:
            raise TupleRankError(
                f"A newer release of tuplerank wrote the tables in {self.database.name} (revision {revision}; this one "
                f"knows {REVISIONS[-1]}). Upgrade the tuplerank package."
            )

    @contextmanager
    def attempt(self, connection: sa.Connection, lock_wait: float | None) -> Iterator[None]:
        """A transaction under our lock. It raises Busy rather than wait long, since others queue behind it."""
        with self.database.writing(connection, lock_wait):
            self.lock(connection)
            yield

    def transaction(self, connection: sa.Connection) -> AbstractContextManager[Any]:
        """For writing the rows of our own tables, which needs no lock that the application could want."""

        def enter(wait: float) -> ExitStack:
            with ExitStack() as stack:
                stack.enter_context(self.attempt(connection, None if self.locks_by_table else wait))
                return stack.pop_all()

        return patiently(enter)

    def update_state(self, connection: sa.Connection, **values: Any) -> None:
        connection.execute(self.tables.state.update().values(values))

    @staticmethod
    def _as_table(table: sa.TableClause) -> sa.Table:
        return sa.Table(table.name, sa.MetaData(), schema=table.schema)


class Leadership(ABC):
    """The right to be the one watcher of a database. It ends with its holder, or soon after."""

    @abstractmethod
    def hold(self) -> bool:
        """Take it if it is free, and say whether we have it."""


def run_all(connection: sa.Connection, generated: Sequence[str]) -> None:
    for statement in generated:
        connection.exec_driver_sql(statement, execution_options={"no_parameters": True})


def key_column_names(entity: Entity) -> list[str]:
    """In a ranked view, a key column gives way to a column of ours with the same name."""
    return [f"key_{each.name}" if each.name.lower() in VIEW_COLUMNS else each.name for each in entity.key]


def key_json(entity: Entity, key: Key) -> str:
    shown: Mapping[str, Any] = {column.name: json_value(value) for column, value in zip(entity.key, key, strict=True)}
    return json.dumps(shown, ensure_ascii=False)
