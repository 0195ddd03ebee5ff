"""The three ways to a newer version: catch up, load the published base, or build. Each reads, and then applies."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.offload import compute
from tuplerank.errors import Busy, DatabaseError
from tuplerank.graph.screening import UnfitKey
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.sampling import unreadable
from tuplerank.search.view import View
from tuplerank.snapshots.apply.build import build_snapshot
from tuplerank.snapshots.apply.derived import settled
from tuplerank.snapshots.apply.patch import apply_patch
from tuplerank.snapshots.keep import published
from tuplerank.snapshots.origin import Gap, Position, Refresh
from tuplerank.snapshots.read.patch import Patch
from tuplerank.snapshots.read.reader import SCHEMA_CHANGED, Reader
from tuplerank.snapshots.read.rejudging import has_outgrown
from tuplerank.snapshots.read.rows import rows_held
from tuplerank.snapshots.read.tables import CannotRead
from tuplerank.snapshots.version import Version
from tuplerank.store.store import State

FORCED = "a full build was asked for"
NOTHING_HELD = "there was no usable snapshot"


class Update(NamedTuple):
    version: Version
    state: State | None
    report: Refresh


def catch_up(reader: Reader, old: Version, *, asked: bool, reported: Position | None = None) -> Update:
    """It raises Gap where the journal cannot do it."""
    started, snapshot = datetime.now(UTC), old.view.snapshot
    reading = reader.changes(snapshot, old.origin, old.rows, asked=asked, reported=reported)
    new = compute(_applied, snapshot, reading.patch) if reading.patch else snapshot
    for source, count in reading.counts.items():
        if count < rows_held(new, source):
            raise Gap(f"REPLACE deleted rows of {source.table}, which fires no trigger")
    if reading.is_to_be_judged or (reading.patch and has_outgrown(new)):
        has_ddl = reading.origin.schema_stamp != old.origin.schema_stamp
        reason = SCHEMA_CHANGED if has_ddl else "new rows have changed what is known about the schema"
        if (schema := reader.judged_again(new.schema, reason)).to_json() != new.schema.to_json():
            new = replace(new, schema=schema, base=new.base or new)
    view = old.view if new is snapshot else old.view.followed_by(new)
    stored = old.stored if (view.base or view) is (old.view.base or old.view) else None
    version = Version(view, reading.origin, started, stored, old.behind + reading.changes, reading.rows)
    return Update(
        version, reading.state, Refresh(reading.origin.as_of, reading.changes, None, new.row_count, new.link_count)
    )


def load_published(reader: Reader, held: Version | None, *, asked: bool) -> Update | None:
    """Caught up, if the database holds a base that is newer than `held` and can be."""
    store, connection, key = reader.store, reader.connection, reader.settings.key
    with reader.transaction() as state:
        stored = published.find(store, connection, key) if state and state.may_follow else None
        if stored is None or state is None or (held and held.stored and held.stored.as_of >= stored.origin.as_of):
            return None
        if stored.origin.unfollowed and (
            asked or store.database.stamps_writes or stored.origin.generation != state.generation
        ):
            return None
        parts = published.fetch(store, connection, key, stored)
    if (snapshot := compute(published.parse, parts)) is None:
        return None
    try:
        reader.judged_again(snapshot.schema, SCHEMA_CHANGED)
        return catch_up(reader, Version(View(snapshot), stored.origin, stored.origin.as_of), asked=asked)
    except Gap:
        return None


def build(reader: Reader, held: Version | None, reason: str, progress: Progress) -> Update:
    """It starts again for each table that turns out to be unreadable, or to have a secret in its key."""
    findings = set(held.view.snapshot.schema.findings if held and reason != FORCED else ())
    skipped: dict[str, str] = {}
    while True:
        stamp = reader.schema_stamp()
        try:
            schema = reader.schema(findings, skipped)
            with reader.everything(schema, stamp, progress) as (extracted, origin, state):
                snapshot = build_snapshot(extracted, schema, reader.settings.languages, progress)
            report = Refresh(origin.as_of, 0, reason, snapshot.row_count, snapshot.link_count)
            return Update(Version(View(snapshot), origin, origin.as_of), state, report)
        except UnfitKey as unfit:
            findings |= unfit.columns
        except (CannotRead, DatabaseError, sa.exc.NoSuchTableError) as failure:
            if not isinstance(failure, Busy) and reader.schema_stamp() != stamp:
                raise reader.store.database.changed_meanwhile() from failure
            if not isinstance(failure, CannotRead):
                raise
            if failure.name in skipped:
                raise failure.error from None
            skipped[failure.name] = unreadable(failure.error)


def _applied(snapshot: Snapshot, patch: Patch) -> Snapshot:
    return settled(snapshot, apply_patch(snapshot, patch))
