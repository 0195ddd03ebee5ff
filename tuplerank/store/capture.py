"""Triggers that log which rows were written."""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Json, Key
from tuplerank.db.database import Database, Place
from tuplerank.graph.statements import ROWID
from tuplerank.schema.model import Column, Schema, Source
from tuplerank.store.watched import watched_columns

Entry = tuple[str | None, str | None]  # a Watch as text and a row's values; None where too much has changed
Cursor = list[Json]  # a place in the log; each kind of database has its own form
Step = list[str]  # statements that belong in one transaction, and lock one table at most


class Watch(NamedTuple):
    """The columns that a table's triggers log. With none, they only say that the table was written."""

    source: Source
    columns: tuple[str, ...]

    @property
    def by_rowid(self) -> bool:
        return self.columns == (ROWID,)

    def covers(self, names: Collection[str]) -> bool:
        return self.by_rowid or not self.columns or set(names) <= set(self.columns)

    def text(self) -> str:
        return json.dumps([*self.source, *self.columns], separators=(",", ":"))

    @classmethod
    def parse(cls, text: str) -> "Watch":
        schema, table, *columns = json.loads(text)
        return cls(Source(schema, table), tuple(columns))


class Triggers(NamedTuple):
    """The set that a table has."""

    watch: Watch
    whole: bool  # every write is logged
    current: bool  # they are what this release would create now


class Log(NamedTuple):
    entries: list[Entry]
    cursor: Cursor


class Capture(ABC):
    def __init__(self, database: Database) -> None:
        self.database = database

    @abstractmethod
    def stamp(self, connection: sa.Connection, schema: Schema) -> str:
        """For `carries_on`."""

    def carries_on(self, before: str, now: str, uses_rowids: bool) -> bool:
        """Whether no DDL between two stamps can have changed a schema's rows, or let a write to them go unlogged."""
        return before == now

    @abstractmethod
    def installed(self, connection: sa.Connection) -> list[Triggers]: ...

    @abstractmethod
    def watchable(self, connection: sa.Connection) -> Mapping[Place, Sequence[str]]:
        """The columns of each table that this role may put a trigger on."""

    @abstractmethod
    def create(self, connection: sa.Connection, wanted: Mapping[Source, Collection[str]]) -> dict[Watch, Step]:
        """Triggers that cover some columns of each table. They replace any of the same watch."""

    @abstractmethod
    def drop(self, watch: Watch) -> list[str]: ...

    @abstractmethod
    def read_log(self, connection: sa.Connection, revision: str, after: Cursor | None) -> Log:
        """At least what was logged since a cursor. With none, only the present cursor is wanted."""

    def has_news(self, connection: sa.Connection, revision: str, after: Cursor) -> bool:
        return bool(self.read_log(connection, revision, after).entries)

    def after_sealing(self, cursor: Cursor) -> Cursor:
        """Where to go on in the log, once its entries have been moved into a batch."""
        return cursor

    @abstractmethod
    def take_log(self, connection: sa.Connection) -> list[Entry]:
        """Delete exactly the entries that are returned."""

    @abstractmethod
    def decode(
        self, connection: sa.Connection, watch: Watch, columns: Sequence[Column], logged: list[str]
    ) -> list[Key]:
        """Some of the logged columns, as a snapshot stores them."""

    @abstractmethod
    def has_entries(self, connection: sa.Connection) -> bool: ...

    def children(self, connection: sa.Connection) -> Mapping[Place, Sequence[Place]]:
        return {}

    def erratic(self, connection: sa.Connection) -> Collection[Place]:
        """The tables in which this role's rows may come and go without being written."""
        return ()

    def rowless(self, connection: sa.Connection) -> Collection[Place]:
        """The tables whose rows are all in their partitions."""
        return ()

    def may_lose_rows(self, connection: sa.Connection, source: Source, by_rowid: bool) -> bool:
        """Whether a write can delete rows of this table without firing a trigger."""
        return False

    def families(self, connection: sa.Connection, sources: Sequence[Source]) -> dict[Source, set[Source]]:
        """For each table, those that hold its rows: itself, and its partitions and children."""
        children = self.children(connection)

        def family(place: Place) -> set[Source]:
            return {Source(*place)}.union(*map(family, children.get(place, ())))

        return {source: family(source) for source in sources}

    def needed(self, connection: sa.Connection, schema: Schema) -> dict[Source, set[str]]:
        watched, rowless = watched_columns(schema), self.rowless(connection)
        needed: dict[Source, set[str]] = {}
        for source, family in self.families(connection, list(watched)).items():
            for member in family.difference(rowless):
                needed.setdefault(member, set()).update(column.name for column in watched[source])
        return needed

    def unwatched(self, connection: sa.Connection, schema: Schema) -> list[Source]:
        """The tables of a schema whose writes are not logged."""
        whole = {each.watch.source: each.watch for each in self.installed(connection) if each.whole}
        needed = self.needed(connection, schema)
        return sorted((each for each in needed if each not in whole or not whole[each].covers(needed[each])), key=str)

    def unfollowed(self, connection: sa.Connection, schema: Schema) -> list[Source]:
        """Those too whose log does not tell all their changes."""
        erratic = watched_columns(schema).keys() & self.erratic(connection) if schema.filtered else set()
        return sorted({*self.unwatched(connection, schema), *(Source(*each) for each in erratic)}, key=str)

    def logging_secrets(self, connection: sa.Connection, schema: Schema) -> set[Watch]:
        families = self.families(connection, [source for source, _ in schema.secret_columns])
        secret = {(member, name) for source, name in schema.secret_columns for member in families[source]}
        watches = (each.watch for each in self.installed(connection))
        return {watch for watch in watches if any((watch.source, name) in secret for name in watch.columns)}

    def changes(
        self, connection: sa.Connection, schema: Schema | None, prune: bool, banned: Collection[Watch] = ()
    ) -> list[Step]:
        """What puts triggers where a schema needs them. With `prune`, all others go. The `banned` ones always do."""
        needed: dict[Any, set[str]] = self.needed(connection, schema) if schema else {}
        watchable, dropped = self.watchable(connection), []
        needed = {source: names & set(watchable[source]) for source, names in needed.items() if source in watchable}
        wanted = dict(needed)
        for watch, whole, current in self.installed(connection):
            source, allowed = watch.source, watch not in banned
            if source not in needed:
                dropped += [watch] * (prune or not whole or not allowed)
            elif allowed and whole and current and watch.covers(needed[source]):
                wanted.pop(source, None)
            else:
                dropped.append(watch)
                if allowed and source in wanted:  # another configuration may rely on the columns that it logged
                    wanted[source] = wanted[source] | set(watch.columns) & {ROWID, *watchable[source]}
        in_order = {source: wanted[source] for source in sorted(wanted, key=str)}
        created = self.create(connection, in_order) if in_order else {}
        # Triggers that went with a renamed table are dropped in a step of their own, before their names are needed.
        return [self.drop(watch) for watch in dropped if watch not in created] + list(created.values())
