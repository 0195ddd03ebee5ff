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
from tuplerank.search.view import View
from tuplerank.snapshots.keep import published
from tuplerank.snapshots.maker import Refresh
from tuplerank.snapshots.manager import SnapshotManager
from tuplerank.snapshots.private import read_privately
from tuplerank.store import journal, rankings
from tuplerank.store.install import MENDING_SECONDS, mend
from tuplerank.store.rankings import Ranking
from tuplerank.store.store import State

MOST_CHANGES_BEHIND = 50_000  # of the published snapshot
log = logging.getLogger("tuplerank")


def refresh(manager: SnapshotManager, progress: Progress, *, force: bool = False) -> tuple[View, Refresh]:
    database, store = manager.database, manager.store
    with database.connect() as connection:
        if database.shared and database.has_uncommitted(connection):
            return read_privately(manager, connection, progress)
        with database.briefly(connection):
            state = store.state(connection)
            logged = state and state.may_write and store.capture.has_entries(connection)
    if state is None or not state.may_write:
        return manager.update(progress, force=force)
    lost = _mend_objects(manager, state)
    if sealing := bool(logged or (force and state.capture)):
        with manager.writing() as connection:
            journal.seal(store, connection, everything=force)
    view, report = manager.update(progress, force=force)
    if report.rebuilt:
        with database.visit() as connection:
            found_secrets = _logs_secrets(manager, connection, view.snapshot)
        if found_secrets:
            _mend_objects(manager, state)
            view = manager.update(progress, force=False)[0]
    announce(manager, view, moved_on=sealing, publish=report.rebuilt)
    return view, replace(report, reason=lost) if lost and report.rebuilt and not force else report


def announce(manager: SnapshotManager, view: View, *, moved_on: bool, publish: bool) -> None:
    """Make this the snapshot that cached rankings are judged by, and that other hosts move to."""
    store, snapshot, key = manager.store, view.snapshot, manager.settings.key
    position, basis = snapshot.origin.position, manager.settings.basis(snapshot)
    with manager.database.visit() as connection:
        state, stored = store.require(connection, write=True), published.find(store, connection, key)
        total = journal.last_batch(store, connection).total
    far = min(MOST_CHANGES_BEHIND, max(snapshot.row_count // 20, 100))
    publish = publish or stored is None or total - stored.total > far
    if not (publish or moved_on or state.basis != basis):
        return
    unchanged = stored and stored.version == snapshot.version and not stored.origin.position
    parts = compute(published.compressed, snapshot) if publish and not unchanged else []
    for number, part in enumerate(parts):
        with manager.writing() as connection:
            published.stage(store, connection, key, snapshot.version, number, part)
    with manager.writing() as connection:
        if position and position.batch != journal.last_batch(store, connection).number:
            return  # another host has taken in later changes, and announces them
        state = store.require(connection, write=True)
        origin = snapshot.origin._replace(generation=state.generation + (moved_on or state.basis != basis))
        store.update_state(connection, basis=basis, generation=origin.generation)
        if publish:
            published.save(store, connection, key, snapshot.version, origin, len(parts) or None)
    manager.shelf.set_origin(view, snapshot.origin._replace(generation=origin.generation))


def save_rankings(
    manager: SnapshotManager, context: Context, ranked: Sequence[Ranking], *, again: bool = False
) -> None:
    """Store what was computed in a context. With `again`, a ranking that was dropped meanwhile stays dropped."""
    store, (basis, weights_version) = manager.store, context.version
    if not ranked:
        with manager.database.visit() as connection:
            if store.require(connection, write=True).basis == basis:
                return
    with manager.writing() as connection:
        state = store.require(connection, write=True)
        # If a newer snapshot was announced meanwhile, these rankings are stale from the start.
        if state.basis != basis and state.generation == context.view.snapshot.origin.generation:
            store.update_state(connection, basis=basis)
        wanted = [each for each in ranked if not again or rankings.is_wanted(store, connection, each.request)]
        rankings.save(store, connection, wanted, basis, weights_version)
        if any(each.request.source == "requested" for each in wanted):
            rankings.drop_oldest_requested(store, connection)


def _mend_objects(manager: SnapshotManager, state: State) -> str | None:
    """Bring views and triggers in line with a changed schema. Returns what to say of a trigger that was missing."""
    database, store, held, settings = manager.database, manager.store, manager.shelf.get(), manager.settings
    with database.connect() as connection:
        with database.briefly(connection):
            if held and _are_in_line(manager, connection, held.snapshot):
                return None
        findings = held.snapshot.schema.findings if held else ()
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
    if held and held.snapshot.schema.without_names() != schema.without_names():
        return "the schema has changed"
    return f"no trigger recorded the changes of {unwatched[0].table}" if unwatched and held else None


def _are_in_line(manager: SnapshotManager, connection: sa.Connection, snapshot: Snapshot) -> bool:
    capture, position = manager.store.capture, snapshot.origin.position
    if not position or position.capture != capture.stamp(connection) or capture.unwatched(connection, snapshot.schema):
        return False
    return not _logs_secrets(manager, connection, snapshot)


def _logs_secrets(manager: SnapshotManager, connection: sa.Connection, snapshot: Snapshot) -> bool:
    """Another configuration than the stored one has no say, since that may list the column."""
    judging = manager.settings.has_the_stored_config and snapshot.schema.secret_columns
    return bool(judging and manager.store.capture.logging_secrets(connection, snapshot.schema))
