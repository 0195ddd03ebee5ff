"""`build` and `refresh`: mend the triggers, take in the changes, and tell other processes and SQL readers."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.offload import compute
from tuplerank.db.patience import patiently
from tuplerank.errors import DatabaseError, TupleRankError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search.queries import Context
from tuplerank.snapshots.apply.merge import FEWEST_EDITED
from tuplerank.snapshots.callers import read_privately
from tuplerank.snapshots.keep import published
from tuplerank.snapshots.keep.encoding import version_of
from tuplerank.snapshots.manager import SnapshotManager
from tuplerank.snapshots.updating import Update
from tuplerank.snapshots.version import Version
from tuplerank.store import journal, rankings
from tuplerank.store.install import MENDING_SECONDS, mend
from tuplerank.store.rankings import Ranking
from tuplerank.store.store import State

ROWS_PER_CHANGE_BEHIND = 20  # of the published base; catching up on more would take a new host longer than loading it
MOST_CHANGES_BEHIND = 50_000  # a quarter of what the journal keeps
log = logging.getLogger("tuplerank")


def refresh(manager: SnapshotManager, progress: Progress, *, force: bool = False) -> Update:
    database, store = manager.database, manager.store
    with database.connect() as connection:
        if database.shared and database.has_uncommitted(connection):
            return read_privately(manager, connection, manager.newest(), progress, asked=True)
        with database.briefly(connection):
            state = store.state(connection)
            logged = state and state.may_write and store.capture.has_entries(connection)
    if state is None or not state.may_write:
        return manager.update(progress, force=force)
    lost = _mend_objects(manager, state)
    if sealing := bool(logged or (force and state.capture)):
        with manager.writing() as connection:
            journal.seal(store, connection, build_in=state.generation if force else None)
    update = manager.update(progress, force=force)
    if update.report.rebuilt:
        with database.visit() as connection:
            found_secrets = _logs_secrets(manager, connection, update.version.view.snapshot)
        if found_secrets:
            _mend_objects(manager, state)
            update = manager.update(progress, force=False)._replace(report=update.report)
    announce(manager, update.version, moved_on=sealing, publish=update.report.rebuilt)
    if lost and update.report.rebuilt and not force:
        return update._replace(report=replace(update.report, reason=lost))
    return update


def announce(manager: SnapshotManager, version: Version, *, moved_on: bool, publish: bool) -> None:
    """Make this the snapshot that cached rankings are judged by, and that other hosts move to."""
    store, snapshot, key = manager.store, version.view.snapshot, manager.settings.key
    position, basis = version.origin.position, compute(manager.settings.basis, snapshot)
    with manager.database.visit() as connection:
        state, stored = store.require(connection, write=True), published.find(store, connection, key)
        total = journal.last_batch(store, connection).total
    far = min(max(snapshot.row_count // ROWS_PER_CHANGE_BEHIND, FEWEST_EDITED), MOST_CHANGES_BEHIND)
    publish = publish or stored is None or total - stored.total > far
    if not (publish or moved_on or state.basis != basis):
        return
    name, parts = "", list[bytes]()
    if publish:
        name = compute(version_of, base := manager.merged(version).view.snapshot)
        if not (stored and stored.version == name and stored.origin.unfollowed):
            parts = compute(published.compressed, base)
    for number, part in enumerate(parts):
        with manager.writing() as connection:
            published.stage(store, connection, key, name, number, part)
    with manager.writing() as connection:
        state = store.require(connection, write=True)
        if position and position.batch != journal.last_batch(store, connection).number:
            return  # another host has taken in later changes, and announces them
        generation = state.generation + (moved_on or state.basis != basis)
        store.update_state(connection, basis=basis, generation=generation)
        if publish:
            published.save(
                store, connection, key, name, version.origin._replace(generation=generation), len(parts) or None
            )
    if (newest := manager.newest()) and newest.origin.unfollowed and newest.view is version.view:
        manager.amend(newest, lambda origin: origin._replace(generation=generation))


def save_rankings(
    manager: SnapshotManager, context: Context, ranked: Sequence[Ranking], *, again: bool = False
) -> None:
    """Store what was computed in a context. With `again`, a ranking that was dropped meanwhile stays dropped."""
    store, weights_version = manager.store, context.freshness.weights_version
    basis = compute(manager.settings.basis, context.view.snapshot)
    if not ranked:
        with manager.database.visit() as connection:
            if store.require(connection, write=True).basis == basis:
                return
    with manager.writing() as connection:
        state = store.require(connection, write=True)
        # If a newer snapshot was announced meanwhile, these rankings are stale from the start.
        if state.basis != basis and state.generation == context.freshness.generation:
            store.update_state(connection, basis=basis)
        wanted = [each for each in ranked if not again or rankings.is_wanted(store, connection, each.request)]
        rankings.save(store, connection, wanted, basis, weights_version)
        if any(each.request.source == "requested" for each in wanted):
            rankings.drop_oldest_requested(store, connection)


def _mend_objects(manager: SnapshotManager, state: State) -> str | None:
    """Bring views and triggers in line with a changed schema. Returns what to say of a trigger that was missing."""
    database, store, held, settings = manager.database, manager.store, manager.newest(), manager.settings
    with database.connect() as connection:
        with database.briefly(connection):
            if held and _are_in_line(manager, connection, held):
                return None
        findings = held.view.snapshot.schema.findings if held else ()
        try:
            schema = patiently(lambda wait: settings.introspect(database, connection, wait, findings), MENDING_SECONDS)
        except DatabaseError:
            return None  # the update meets the same, and waits longer or says so
        with database.briefly(connection):
            unwatched = store.capture.unwatched(connection, schema) if state.capture else []
        try:
            mend(
                store, connection, schema, state, prune=settings.are_the_stored_ones, ban=settings.has_the_stored_config
            )
        except TupleRankError as error:
            log.warning("The views and triggers were not brought up to date. %s", error)
    if held and held.view.snapshot.schema.as_indexed() != schema.as_indexed():
        return "the schema has changed"
    return f"no trigger recorded the changes of {unwatched[0].table}" if unwatched and held else None


def _are_in_line(manager: SnapshotManager, connection: sa.Connection, version: Version) -> bool:
    origin = version.origin
    if not origin.position or origin.unfollowed or origin.schema_stamp != manager.database.schema_stamp(connection):
        return False
    return not _logs_secrets(manager, connection, version.view.snapshot)


def _logs_secrets(manager: SnapshotManager, connection: sa.Connection, snapshot: Snapshot) -> bool:
    """Another configuration than the stored one has no say, since that may list the column."""
    judging = manager.settings.has_the_stored_config and snapshot.schema.secret_columns
    return bool(judging and manager.store.capture.logging_secrets(connection, snapshot.schema))
