"""Getting a current snapshot the cheapest way: as it is, caught up, loaded from the database, or built anew."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from copy import copy
from dataclasses import dataclass
from datetime import UTC, datetime

import sqlalchemy as sa

from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.build import Progress, build_snapshot
from tuplerank.graph.partitions import settle
from tuplerank.graph.patch import Patch, apply_patch
from tuplerank.graph.reread import read_patch
from tuplerank.graph.snapshot import Origin, Snapshot
from tuplerank.graph.statements import select_rows
from tuplerank.search.prepared import Prepared
from tuplerank.store import published
from tuplerank.store.journal import Changes, Gap, position_of
from tuplerank.store.store import State, Store
from tuplerank.upkeep.settings import Settings
from tuplerank.upkeep.shelf import Shelf
from tuplerank.walk.jit import Array


@dataclass(frozen=True)
class Refresh:
    """What bringing the snapshot up to date took."""

    as_of: datetime
    changes: int = 0  # rows that were read again
    reason: str | None = None  # why everything was

    @property
    def rebuilt(self) -> bool:
        return self.reason is not None

    def summary(self) -> str:
        return (
            f"Rebuilt, because {self.reason}." if self.reason else f"Up to date. Changed rows read: {self.changes:,}."
        )


class Keeper:
    def __init__(self, store: Store, settings: Settings, shelf: Shelf) -> None:
        self.database, self.store, self.settings, self.shelf = store.database, store, settings, shelf

    def current(self, connection: sa.Connection, state: State | None) -> Prepared | None:
        """This host's snapshot, unless the database is known to have moved on."""
        prepared = self.shelf.get()
        return (
            prepared
            if prepared and _fits(prepared.snapshot.origin, self.database.recent_stamp(connection), state)
            else None
        )

    def follow(self, progress: Progress, shared: sa.Connection | None = None) -> Prepared:
        """For a query, so it writes nothing to the database. `shared` is the only connection to one in memory."""
        with self.shelf.lock(wait=False) as locked:
            if locked:
                return self.update(progress, asked=False, shared=shared)[0]
        if prepared := self.shelf.get():
            with self.database.connect() as connection:
                if prepared.snapshot.origin.stamp == self.database.stamp(connection):
                    return prepared  # it serves while another process makes the next
        with self.shelf.lock():
            return self.update(progress, asked=False)[0]

    def update(
        self, progress: Progress, *, asked: bool, reason: str | None = None, shared: sa.Connection | None = None
    ) -> tuple[Prepared, Refresh]:
        """Call it under the shelf's lock. A `reason` forces a full build."""
        with nullcontext(shared) if shared else self.database.reading() as connection:
            now, stamp = datetime.now(UTC), self.database.settled_stamp(connection)
            state, held = self.store.state(connection), self.shelf.get()
            if held and not asked and _fits(held.snapshot.origin, stamp, state):
                return held, Refresh(held.snapshot.origin.as_of)
            origin, moved = Origin(now, stamp, None, state.generation if state else 0), None
            for base in () if reason else self._bases(connection, held, state, origin):
                try:
                    snapshot, moved, report = self._catch_up(connection, base, state, origin, asked)
                    break
                except Gap as gap:
                    reason = reason or str(gap)
            else:
                base, report = None, Refresh(now, reason=reason or "there was no usable snapshot")
                snapshot = self._build(connection, state, origin, progress)

        if held and (snapshot is held.snapshot or _same_contents(snapshot, held.snapshot)):
            self.shelf.set_origin(held, snapshot.origin)
            return held, report
        prepared = Prepared(snapshot, self.shelf.folder)
        with suppress(TupleRankError):  # rates that do not fit are refused by the query that uses them
            rates = self.settings.rates(snapshot, state.weights if state else {}).values
            compute(
                prepared.warm, rates, (held, moved) if held and base is held.snapshot and moved is not None else None
            )
        return self.shelf.put(prepared, or_in_memory=not asked), report

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A write to our own tables. It changes a SQLite file, but does not outdate the snapshot."""
        with self.database.connect() as connection:
            with self.store.transaction(connection):
                held, others = self.shelf.get(), self.database.others_writes(connection)
                untouched = (
                    held and others is not None and held.snapshot.origin.stamp == self.database.stamp(connection)
                )
                yield connection
            if held and untouched and held.snapshot.origin.position is None:
                stamp = self.database.settled_stamp(connection)
                if self.database.others_writes(connection) == others:
                    self.shelf.set_origin(held, held.snapshot.origin._replace(stamp=stamp))

    def _bases(
        self, connection: sa.Connection, held: Prepared | None, state: State | None, origin: Origin
    ) -> Iterator[Snapshot]:
        """Snapshots to start from: this host's, then the one that the database holds."""
        if held:
            yield held.snapshot
        stored = published.find(self.store, connection, self.settings.key) if state and state.may_follow else None
        if stored is None or (held and held.snapshot.origin.as_of >= stored.origin.as_of):
            return
        position = stored.origin.position
        if _fits(stored.origin, origin.stamp, state) or (
            position and position.capture == self.store.capture.stamp(connection)
        ):
            snapshot = published.load(self.store, connection, self.settings.key, stored)
            # Another role may have built it, from tables that this one cannot read.
            if snapshot and snapshot.schema == self.settings.introspect(self.database, connection):
                yield snapshot

    def _catch_up(
        self, connection: sa.Connection, base: Snapshot, state: State | None, origin: Origin, asked: bool
    ) -> tuple[Snapshot, Array | None, Refresh]:
        if not asked and _fits(base.origin, origin.stamp, state):
            return base, None, Refresh(base.origin.as_of)
        if state is None or not state.capture:
            raise Gap("no triggers record the changes; `tuplerank install` adds them")
        if not state.may_follow:
            raise Gap("this role may not read the recorded changes")
        changes = Changes(self.store, connection, base.schema, base.origin.position)
        origin = origin._replace(position=changes.position)
        if not changes.count:
            as_of = origin.as_of if asked else base.origin.as_of
            return _with_origin(base, origin._replace(as_of=as_of)), None, Refresh(as_of)
        patch = read_patch(connection, base, changes.written)
        patched, first_moves = compute(apply_patch, base, patch)
        snapshot, moved = compute(settle, patched, Patch(), first_moves)
        for table, entity in enumerate(base.schema.entities):
            if patch.rows[table] and not entity.derived and self.store.capture.may_lose_rows(connection, entity.source):
                count = sa.select(sa.func.count()).select_from(select_rows(entity)[0].subquery())
                if connection.execute(count).scalar_one() < len(snapshot.keys[table]):
                    raise Gap(f"REPLACE deleted rows of {entity.name}, which fires no trigger")
        snapshot.origin = origin
        return snapshot, moved, Refresh(origin.as_of, changes.count)

    def _build(self, connection: sa.Connection, state: State | None, origin: Origin, progress: Progress) -> Snapshot:
        if state and state.capture and state.may_follow:
            origin = origin._replace(position=position_of(self.store, connection))
        schema = self.settings.introspect(self.database, connection)
        return build_snapshot(self.database, connection, schema, self.settings.config.language, origin, progress)


def _fits(origin: Origin, stamp: str, state: State | None) -> bool:
    return origin.stamp == stamp and (state is None or not state.may_follow or origin.generation == state.generation)


def _with_origin(snapshot: Snapshot, origin: Origin) -> Snapshot:
    moved_on = copy(snapshot)
    moved_on.origin = origin
    return moved_on


def _same_contents(one: Snapshot, other: Snapshot) -> bool:
    return compute(lambda: one.identifier) == other.identifier and one.loose == other.loose
