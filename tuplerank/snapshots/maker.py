"""The next snapshot, the cheapest way: as it is, caught up, loaded from the database, or built anew.

Each way first reads all that it needs in one short transaction, and computes once that has ended. Nothing is written.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.arrays import Array
from tuplerank.db.offload import compute
from tuplerank.errors import Busy, DatabaseError, Unreadable
from tuplerank.graph.ledger import Ledger
from tuplerank.graph.screening import Screening, UnfitKey
from tuplerank.graph.snapshot import Origin, Snapshot
from tuplerank.graph.statements import presence_columns, select_links, select_rows
from tuplerank.schema.expressions import aliased
from tuplerank.schema.model import Schema, Source
from tuplerank.schema.sampling import UNREADABLE, unreadable
from tuplerank.snapshots.apply.build import build_snapshot
from tuplerank.snapshots.apply.derived import settle
from tuplerank.snapshots.apply.patch import Patch, apply_patch
from tuplerank.snapshots.keep import published
from tuplerank.snapshots.read.rejudging import has_new_values, has_outgrown
from tuplerank.snapshots.read.rows import read_patch
from tuplerank.snapshots.read.tables import CannotRead, extract
from tuplerank.snapshots.settings import Settings
from tuplerank.store.journal import Changes, Gap, position_of
from tuplerank.store.store import State, Store

FORCED = "a full build was asked for"
OUTDATED = "outdated"  # a stamp that fits no database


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


class Made(NamedTuple):
    snapshot: Snapshot
    state: State | None
    report: Refresh
    moved: Array | None = None  # where the rows of the held snapshot went, if this one was made from it


def fits(origin: Origin, stamp: str, state: State | None) -> bool:
    return origin.stamp == stamp and (state is None or not state.may_follow or origin.generation == state.generation)


class Maker:
    """It raises Busy once it has waited `lock_wait` for a lock. A `borrowed` connection keeps its isolation level."""

    def __init__(
        self, store: Store, settings: Settings, connection: sa.Connection, lock_wait: float, *, borrowed: bool
    ) -> None:
        self._database, self._store, self._settings = store.database, store, settings
        self._connection, self._lock_wait, self._borrowed = connection, lock_wait, borrowed

    def make(self, held: Snapshot | None, progress: Progress, *, asked: bool, force: bool = False) -> Made:
        """Unless it was `asked` for, a snapshot that is not known to be behind stays as it is."""
        reason = FORCED if force else None
        for base in () if force else self._bases(held):
            try:
                made = self._catch_up(base, asked)
                return made if base is held else made._replace(moved=None)
            except Gap as gap:
                reason = reason or str(gap)
        findings = set(held.schema.findings if held and not force else ())
        snapshot, state = self._build(findings, progress)
        return Made(snapshot, state, Refresh(snapshot.origin.as_of, reason=reason or "there was no usable snapshot"))

    @contextmanager
    def _reading(self) -> Iterator[tuple[Origin, State | None]]:
        database, connection = self._database, self._connection
        opening = database.briefly if self._borrowed else database.reading
        with opening(connection, self._lock_wait), database.lenient_text(connection):
            now, stamp = datetime.now(UTC), database.settled_stamp(connection)
            state = self._store.state(connection)
            yield Origin(now, stamp, None, state.generation if state else 0), state

    def _introspect(self, *known: Any) -> Schema:
        return self._settings.introspect(self._database, self._connection, self._lock_wait, *known)

    def _schema_stamp(self) -> str:
        with self._database.briefly(self._connection, self._lock_wait):
            return self._database.schema_stamp(self._connection)

    def _bases(self, held: Snapshot | None) -> Iterator[Snapshot]:
        """Snapshots to start from: this host's, then the one that the database holds."""
        if held:
            yield held
        store, connection, key = self._store, self._connection, self._settings.key
        with self._reading() as (origin, state):
            stored = published.find(store, connection, key) if state and state.may_follow else None
            if stored is None or (held and held.origin.as_of >= stored.origin.as_of):
                return
            followable = stored.origin.position and stored.origin.position.capture == store.capture.stamp(connection)
            if not followable and not fits(stored.origin, origin.stamp, state):
                return
            parts = published.fetch(store, connection, key, stored)
        if snapshot := compute(published.parse, parts, stored):
            # Another role may have built it, from tables that this one cannot read or without rows that it can.
            ours = self._introspect(snapshot.schema.findings)
            if snapshot.schema.without_names() == ours.without_names() and set(snapshot.schema.filtered) <= set(
                ours.filtered
            ):
                yield snapshot

    def _catch_up(self, base: Snapshot, asked: bool) -> Made:
        ledgers, screening = dict(base.ledgers), Screening()
        try:
            with self._reading() as (origin, state):
                if not asked and fits(base.origin, origin.stamp, state):
                    return Made(base, state, Refresh(base.origin.as_of))
                changes = self._changes(base, state)
                origin = origin._replace(position=changes.position)
                if not changes.count:
                    same = copy(base)
                    same.origin = origin if asked else origin._replace(as_of=base.origin.as_of)
                    return Made(same, state, Refresh(same.origin.as_of))
                patch = read_patch(self._connection, base, partial(changes.written, ledgers), screening)
                has_news = has_new_values(self._connection, base, patch)
                counts = {source: self._count(base.schema, source, ledgers) for source in changes.may_have_lost_rows()}
            screening.require_fit_keys()
        except Unreadable as error:
            raise Gap(f"the changed rows cannot be read: {error.cause}") from error
        except UnfitKey as unfit:
            raise Gap(f"{min(unfit.columns)} now holds a secret") from unfit
        patched, first_moves = compute(apply_patch, base, patch)
        settled, moved = compute(settle, patched, Patch(), first_moves)
        snapshot = replace(settled, origin=origin, masked=base.masked | screening.masked, ledgers=ledgers)
        for source, count in counts.items():
            if count < _rows_held(snapshot, source):
                raise Gap(f"REPLACE deleted rows of {source.table}, which fires no trigger")
        if has_news or has_outgrown(snapshot):
            snapshot.schema = self._judged_again(snapshot.schema)
        return Made(snapshot, state, Refresh(origin.as_of, changes.count), moved)

    def _judged_again(self, schema: Schema) -> Schema:
        """One that fits the same snapshot, or a Gap."""
        failed = {name: reason for name, reason in schema.skipped if reason.startswith(UNREADABLE)}
        judged = self._introspect(schema.findings, failed)
        if judged.without_names() != schema.without_names():
            raise Gap("new rows have changed what is known about the schema")
        return replace(judged, filtered=schema.filtered)

    def _changes(self, base: Snapshot, state: State | None) -> Changes:
        if state is None or not state.capture:
            raise Gap("no triggers record the changes; `tuplerank install` adds them")
        if not state.may_follow:
            raise Gap("this role may not read the recorded changes")
        return Changes(self._store, self._connection, base.schema, base.origin.position)

    def _count(self, schema: Schema, source: Source, ledgers: dict[Source, Ledger]) -> int:
        """What `_rows_held` should come to."""
        rows = aliased(source, [])
        for entity in schema.entities:
            if entity.source == source and source not in ledgers and presence_columns(schema, entity):
                rows = select_rows(schema, entity)[0].subquery()
        for relation in schema.relations:
            if relation.reads_a_table and relation.through == source and source not in ledgers:
                rows = select_links(schema, relation, False)[0].distinct().subquery()
        return self._connection.execute(sa.select(sa.func.count()).select_from(rows)).scalar_one()

    def _build(self, findings: set[str], progress: Progress) -> tuple[Snapshot, State | None]:
        """It starts again for each table that turns out to be unreadable, or to have a secret in its key."""
        skipped: dict[str, str] = {}
        while True:
            stamp = self._schema_stamp()
            try:
                return self._build_once(self._introspect(findings, skipped), stamp, progress)
            except UnfitKey as unfit:
                findings |= unfit.columns
            except (CannotRead, DatabaseError, sa.exc.NoSuchTableError) as failure:
                if not isinstance(failure, Busy) and self._schema_stamp() != stamp:
                    raise self._database.changed_meanwhile() from failure
                if not isinstance(failure, CannotRead):
                    raise
                if failure.name in skipped:
                    raise failure.error from None
                skipped[failure.name] = unreadable(failure.error)

    def _build_once(self, schema: Schema, schema_stamp: str, progress: Progress) -> tuple[Snapshot, State | None]:
        database, connection, ledgers = self._database, self._connection, []
        with database.spooling(connection) as set_aside:
            with self._reading() as (origin, state):
                if database.schema_stamp(connection) != schema_stamp:
                    origin = origin._replace(stamp=OUTDATED)
                elif state and state.capture and state.may_follow:
                    origin = origin._replace(position=position_of(self._store, connection))
                    watches = (each.watch for each in self._store.capture.installed(connection) if each.whole)
                    ledgers = [watch.source for watch in watches if watch.by_rowid]
                extracted = extract(database, connection, set_aside, schema, ledgers, progress, self._lock_wait)
            with database.clear_errors():
                return build_snapshot(extracted, schema, self._settings.languages, origin, progress), state


def _rows_held(snapshot: Snapshot, source: Source) -> int:
    if source in snapshot.ledgers:
        return len(snapshot.ledgers[source].rowids)
    schema = snapshot.schema
    rows = [
        len(snapshot.keys[n]) for n, each in enumerate(schema.entities) if each.source == source and not each.derived
    ]
    links = [
        snapshot.shapes[n].links
        for n, each in enumerate(schema.relations)
        if each.reads_a_table and each.through == source
    ]
    return max([0, *rows, *links])
