"""Which rows were written since a position in the journal."""

from collections.abc import Mapping
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.schema.model import Schema, Source
from tuplerank.snapshots.origin import Gap, Position
from tuplerank.store import journal
from tuplerank.store.capture import Entry, Watch
from tuplerank.store.store import State, Store
from tuplerank.store.watched import watched_columns

TOO_MANY = "a build was asked for, or more rows changed than the log holds"


class Changes(NamedTuple):
    position: Position
    logged: Mapping[Source, Mapping[Watch, list[str]]]  # by searched table, and by the table that holds the rows

    @property
    def count(self) -> int:  # type: ignore[override]
        return sum(map(len, {watch: keys for each in self.logged.values() for watch, keys in each.items()}.values()))


def present_position(store: Store, connection: sa.Connection, state: State) -> Position:
    number, token, _ = journal.last_batch(store, connection)
    return Position(number, token, store.capture.read_log(connection, state.revision, None).cursor)


class ChangeFinder:
    """For one schema. What it learns of the tables holds until the database's schema changes."""

    def __init__(self, store: Store, connection: sa.Connection, schema: Schema) -> None:
        self._store, self.watched = store, watched_columns(schema)
        self._holding: dict[Source, list[Source]] = {}
        for source, family in store.capture.families(connection, list(self.watched)).items():
            for member in family:
                self._holding.setdefault(member, []).append(source)

    def since(self, connection: sa.Connection, state: State, since: Position) -> Changes:
        store, last = self._store, journal.last_batch(self._store, connection)
        is_sealed, superseded = last[:2] != since[:2], since.superseded
        entries = _sealed_since(store, connection, since) if is_sealed else []
        cursor = store.capture.after_sealing(since.cursor) if is_sealed else since.cursor
        log = store.capture.read_log(connection, state.revision, cursor)
        grouped: dict[str | None, set[str | None]] = {}
        for text, key in entries + log.entries:
            grouped.setdefault(text, set()).add(key)
        for marker in grouped.pop(None, ()):
            if (began := journal.generation_of_build(marker)) is None:
                raise Gap(TOO_MANY)
            superseded = began if superseded is None else min(began, superseded)
        if sum(map(len, grouped.values())) > journal.KEPT_CHANGES or superseded not in (None, state.generation):
            raise Gap(TOO_MANY)
        logged: dict[Source, dict[Watch, list[str]]] = {}
        for text, keys in grouped.items():
            watch = Watch.parse(text or "")
            for source in self._holding.get(watch.source, ()):
                if None in keys:
                    raise Gap(f"{source.table} was truncated, altered or changed in bulk")
                if not watch.covers([column.name for column in self.watched[source]]):
                    raise Gap(f"the triggers of {source.table} did not log its key")
                logged.setdefault(source, {})[watch] = sorted(filter(None, keys))
        return Changes(Position(last.number, last.token, log.cursor, superseded), logged)


def _sealed_since(store: Store, connection: sa.Connection, since: Position) -> list[Entry]:
    if (entries := journal.sealed_since(store, connection, since.batch, since.token)) is None:
        raise Gap("the snapshot is older than the kept changes, or the database was restored")
    return entries
