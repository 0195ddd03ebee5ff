"""`build` and `refresh`: mend the triggers, take in the changes, and tell other processes and SQL readers."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.build import Progress
from tuplerank.search.prepared import Prepared
from tuplerank.search.queries import Context
from tuplerank.store import journal, published, rankings
from tuplerank.store.rankings import Ranking
from tuplerank.store.store import State, run_all
from tuplerank.upkeep.keeper import Keeper, Refresh

MOST_CHANGES_BEHIND = 50_000  # of the published snapshot
log = logging.getLogger("tuplerank")


def refresh(keeper: Keeper, progress: Progress, *, force: bool = False) -> tuple[Prepared, Refresh]:
    forced = "a full build was asked for" if force else None
    with keeper.shelf.lock():
        with keeper.database.connect() as connection:
            state = keeper.store.state(connection)
            logged = state and state.may_write and keeper.store.capture.has_entries(connection)
        if state is None or not state.may_write:
            return keeper.update(progress, asked=True, reason=forced)
        lost = _mend_objects(keeper, state)
        if sealing := bool(logged or (force and state.capture)):
            with keeper.writing() as connection:
                journal.seal(keeper.store, connection, everything=force)
        prepared, report = keeper.update(progress, asked=True, reason=forced)
        announce(keeper, prepared, moved_on=sealing, publish=report.rebuilt)
    return prepared, replace(report, reason=lost) if lost and report.rebuilt and not force else report


def announce(keeper: Keeper, prepared: Prepared, *, moved_on: bool, publish: bool) -> None:
    """Make this the snapshot that cached rankings are judged by, and that other hosts move to."""
    store, snapshot, key = keeper.store, prepared.snapshot, keeper.settings.key
    position, basis = snapshot.origin.position, keeper.settings.basis(snapshot)
    with keeper.database.connect() as connection:
        state, stored = store.require(connection, write=True), published.find(store, connection, key)
        total = journal.last_batch(store, connection).total
    far = min(MOST_CHANGES_BEHIND, max(snapshot.row_count // 20, 100))
    publish = publish or stored is None or total - stored.total > far
    if not (publish or moved_on or state.basis != basis):
        return
    unchanged = stored and stored.identifier == snapshot.identifier and not stored.origin.position
    parts = compute(published.compressed, snapshot) if publish and not unchanged else None
    with keeper.writing() as connection:
        if position and position.batch != journal.last_batch(store, connection).number:
            return  # another host has taken in later changes, and announces them
        state = store.require(connection, write=True)
        origin = snapshot.origin._replace(generation=state.generation + (moved_on or state.basis != basis))
        store.update_state(connection, basis=basis, generation=origin.generation)
        if publish:
            published.save(store, connection, key, snapshot.identifier, origin, parts)
    keeper.shelf.set_origin(prepared, snapshot.origin._replace(generation=origin.generation))


def save_rankings(keeper: Keeper, context: Context, ranked: Sequence[Ranking], *, again: bool = False) -> None:
    """Store what was computed in a context. With `again`, a ranking that was dropped meanwhile stays dropped."""
    store, (basis, weights_version) = keeper.store, context.version
    if not ranked:
        with keeper.database.connect() as connection:
            if store.require(connection, write=True).basis == basis:
                return
    with keeper.writing() as connection:
        state = store.require(connection, write=True)
        # If a newer snapshot was announced meanwhile, these rankings are stale from the start.
        if state.basis != basis and state.generation == context.prepared.snapshot.origin.generation:
            store.update_state(connection, basis=basis)
        wanted = [each for each in ranked if not again or rankings.is_wanted(store, connection, each.request)]
        rankings.save(store, connection, wanted, basis, weights_version)
        if any(each.request.source == "requested" for each in wanted):
            rankings.drop_oldest_requested(store, connection)


def _mend_objects(keeper: Keeper, state: State) -> str | None:
    """Bring views and triggers in line with a changed schema. Returns what to say of a trigger that was missing."""
    store, held = keeper.store, keeper.shelf.get()
    with keeper.database.connect() as connection:
        position = held and held.snapshot.origin.position
        unchanged = position and position.capture == store.capture.stamp(connection)
        if held and unchanged and not store.capture.unwatched(connection, held.snapshot.schema):
            return None
        schema = keeper.settings.introspect(keeper.database, connection)
        unwatched = store.capture.unwatched(connection, schema) if state.capture else []
    try:
        with keeper.writing() as connection:
            store.limit_waiting(connection)
            run_all(connection, store.view_changes(connection, schema, keeper.settings.are_the_stored_ones))
            run_all(connection, store.capture.changes(connection, schema, False) if state.capture else [])
    except TupleRankError as error:
        log.warning("The views and triggers were not brought up to date. %s", error)
    if held and held.snapshot.schema != schema:
        return "the schema has changed"
    return f"no trigger recorded the changes of {unwatched[0].table}" if unwatched and held else None
