"""Triggers that log which rows were written."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from tuplerank.db.database import Database, Place
from tuplerank.graph.keys import Key
from tuplerank.graph.reread import watched_columns
from tuplerank.schema.model import Column, Schema, Source

Entry = tuple[str | None, str | None]  # a Watch as text and a row's values; None where too much has changed


class Watch(NamedTuple):
    """The columns that a table's triggers log."""

    source: Source
    columns: tuple[str, ...]

    def text(self) -> str:
        return json.dumps([*self.source, *self.columns], separators=(",", ":"))

    @classmethod
    def parse(cls, text: str) -> "Watch":
        schema, table, *columns = json.loads(text)
        return cls(Source(schema, table), tuple(columns))


class Log(NamedTuple):
    entries: list[Entry]
    cursor: int


class Capture(ABC):
    def __init__(self, database: Database) -> None:
        self.database = database

    @abstractmethod
    def stamp(self, connection: sa.Connection) -> str:
        """Differs after anything that could have let a write go unlogged."""

    @abstractmethod
    def installed(self, connection: sa.Connection) -> list[tuple[Watch, bool]]:
        """Each set of triggers, and whether it is whole."""

    @abstractmethod
    def watchable(self, connection: sa.Connection) -> Mapping[Place, Sequence[str]]:
        """The columns of each table that this role may put a trigger on."""

    @abstractmethod
    def create(self, connection: sa.Connection, watch: Watch) -> list[str]: ...

    @abstractmethod
    def drop(self, watch: Watch) -> list[str]: ...

    @abstractmethod
    def read_log(self, connection: sa.Connection, after: int) -> Log:
        """At least what was logged since the cursor `after`."""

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

    def parents(self, connection: sa.Connection) -> Mapping[Place, Place]:
        return {}

    def may_lose_rows(self, connection: sa.Connection, source: Source) -> bool:
        """Whether a write can delete rows of this table without firing a trigger."""
        return False

    def families(self, connection: sa.Connection, sources: Sequence[Source]) -> dict[Source, set[Source]]:
        """For each table, those through which its rows can be written: itself, its partitions and its parents."""
        parents, families = self.parents(connection), {source: {source} for source in sources}
        for place in parents:
            line = [Source(*place)]
            while line[-1] in parents:
                line.append(Source(*parents[line[-1]]))
            families.get(line[0], set()).update(line)
            for ancestor in line[1:]:
                families.get(ancestor, set()).add(line[0])
        return families

    def needed(self, connection: sa.Connection, schema: Schema) -> dict[Source, set[str]]:
        watched = watched_columns(schema)
        needed: dict[Source, set[str]] = {}
        for source, family in self.families(connection, list(watched)).items():
            for member in family:
                needed.setdefault(member, set()).update(watched[source])
        return needed

    def unwatched(self, connection: sa.Connection, schema: Schema) -> list[Source]:
        """The tables of a schema whose writes are not logged."""
        whole = {watch.source for watch, is_whole in self.installed(connection) if is_whole}
        return sorted(self.needed(connection, schema).keys() - whole, key=str)

    def changes(self, connection: sa.Connection, schema: Schema | None, prune: bool) -> list[str]:
        """The statements that put triggers where a schema needs them. With `prune`, all others go."""
        needed: dict[Any, set[str]] = self.needed(connection, schema) if schema else {}
        watchable, statements = self.watchable(connection), []
        needed = {source: names & set(watchable[source]) for source, names in needed.items() if source in watchable}
        wanted = dict(needed)
        for watch, whole in self.installed(connection):
            usable = whole and set(watchable.get(watch.source, ())) >= set(watch.columns)
            if (
                usable
                and (not prune or watch.source in needed)
                and needed.get(watch.source, set()) <= set(watch.columns)
            ):
                wanted.pop(watch.source, None)
            elif prune or not whole or watch.source in needed:
                statements += self.drop(watch)
                if watch.source in wanted:  # another configuration may rely on the columns that it logged
                    wanted[watch.source] = wanted[watch.source] | set(watch.columns) & set(watchable[watch.source])
        for source in sorted(wanted, key=str):
            statements += self.create(connection, Watch(source, tuple(sorted(wanted[source]))))
        return statements
