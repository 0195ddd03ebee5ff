"""`status`: how things stand, and for each problem the command that mends it. It builds and writes nothing."""

from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection

from tuplerank.admin.installing import publication_problem
from tuplerank.db.patience import patiently
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.model import Schema
from tuplerank.schema.report import hidden_rows_problem
from tuplerank.service import Service
from tuplerank.snapshots.keep import published
from tuplerank.snapshots.manager import SnapshotManager
from tuplerank.snapshots.notice import look
from tuplerank.snapshots.origin import Gap, Origin
from tuplerank.snapshots.read.changes import ChangeFinder
from tuplerank.snapshots.read.reader import SCHEMA_CHANGED
from tuplerank.store import rankings
from tuplerank.store.store import REVISIONS, USABLE_REVISIONS, State


@dataclass(frozen=True)
class Problem:
    description: str
    command: str


@dataclass
class Status:
    """A field is None where it does not apply, or where this role may not know."""

    version: str
    installed: bool
    revision: str | None = None
    triggers: bool | None = None
    as_of: datetime | None = None  # of this host's snapshot, or else of the published one
    rows: int | None = None
    links: int | None = None
    pending_changes: int | None = None
    cached_rankings: int | None = None
    stale_rankings: int | None = None
    waiting_requests: int | None = None
    problems: list[Problem] = field(default_factory=list)


def examine(service: Service) -> Status:
    from importlib.metadata import version

    manager = service.manager(service.state())
    held = manager.newest()
    snapshot, refreshed = (held.view.snapshot, manager.bases.refreshed_after(held)) if held else (None, None)
    origin = refreshed.origin if refreshed else held.origin if held else None
    database, findings = service.database, snapshot.schema.findings if snapshot else ()
    with database.connect() as connection:
        schema = patiently(lambda wait: manager.settings.introspect(database, connection, wait, findings))
    with database.connect() as connection, database.reading(connection, None):
        state = manager.store.state(connection)
        status = Status(version("tuplerank"), manager.store.rights(connection) is not None)
        if snapshot and origin:
            status.as_of = origin.as_of
            status.rows, status.links = refreshed[1:] if refreshed else (snapshot.row_count, snapshot.link_count)
        if problem := hidden_rows_problem(schema):
            status.problems.append(Problem(problem, "CREATE POLICY search ON TABLE FOR SELECT TO ROLE USING (true)"))
        # Where a subscriber is at work, it has our tables.
        if (
            status.installed
            and not manager.store.has_active_subscriber(connection)
            and (problem := publication_problem(manager.store, connection))
        ):
            status.problems.append(Problem(problem, "pg_dump --schema-only --schema=tuplerank"))
        if state:
            status.revision, status.triggers = state.revision, state.capture
            _check_installation(status, manager, connection, state, schema, snapshot, origin)
        elif status.installed:
            status.problems.append(Problem("This role may not read the weights.", "tuplerank install --grant ROLE"))
        if status.as_of is None:
            status.problems.append(Problem("There is no snapshot, so the next search builds one.", "tuplerank build"))
        elif origin and status.pending_changes is None and _has_changed(manager, connection, origin):
            status.problems.append(Problem("The database has changed since the snapshot.", "tuplerank refresh"))
    return status


def _check_installation(
    status: Status,
    manager: SnapshotManager,
    connection: Connection,
    state: State,
    schema: Schema,
    snapshot: Snapshot | None,
    origin: Origin | None,
) -> None:
    store, problems = manager.store, status.problems
    if state.revision != REVISIONS[-1]:
        problems.append(Problem("The installed tables are from an older release.", "tuplerank upgrade"))
    if state.revision not in USABLE_REVISIONS:
        return
    for name in sorted(state.weights.keys() - schema.relation_numbers.keys()):
        problems.append(Problem(f"A rate is stored for {name!r}, which is gone.", f"tuplerank weights reset {name!r}"))
    try:
        if snapshot:
            manager.settings.rates(snapshot, state.weights)
    except TupleRankError as error:
        problems.append(Problem(str(error), "tuplerank weights reset"))
    if not state.may_follow:
        return

    stored = published.find(store, connection, manager.settings.key)
    origin = origin or (stored.origin if stored else None)
    status.as_of = origin.as_of if origin else None
    watchable = store.capture.watchable(connection) if state.capture else {}
    lost = [source.table for source in store.capture.unwatched(connection, schema) if source in watchable]
    if lost:
        problems.append(Problem(f"No trigger records the changes of {', '.join(lost[:5])}.", "tuplerank install"))
    elif state.capture and origin and not store.capture.unwatched(connection, schema):
        try:
            status.pending_changes = _pending(manager, connection, state, schema, snapshot, origin)
            if status.pending_changes:
                problems.append(Problem(f"Changed rows not yet read: {status.pending_changes:,}.", "tuplerank refresh"))
        except Gap as gap:
            status.pending_changes = 0
            problems.append(Problem(f"A full build is due: {gap}.", "tuplerank refresh"))
    if not state.may_write:
        return
    if store.view_changes(connection, schema, state.revision, False):
        problems.append(Problem("A ranked view is missing or outdated.", "tuplerank install"))
    status.cached_rankings, status.stale_rankings, status.waiting_requests = rankings.counts(store, connection, state)
    if status.stale_rankings:
        problems.append(Problem(f"Stale rankings: {status.stale_rankings:,}.", "tuplerank cache refresh"))
    if status.waiting_requests:
        problems.append(Problem(f"Waiting requests: {status.waiting_requests:,}.", "tuplerank cache refresh"))


def _has_changed(manager: SnapshotManager, connection: Connection, origin: Origin) -> bool:
    sight = look(manager.store, connection, borrowed=False, may_change_role=False)
    return origin.stamp != sight.stamp or bool(manager.stale.advice(connection, sight, origin))


def _pending(
    manager: SnapshotManager,
    connection: Connection,
    state: State,
    schema: Schema,
    held: Snapshot | None,
    origin: Origin,
) -> int:
    """It raises Gap where the next refresh would."""
    store = manager.store
    if origin.position is None:
        raise Gap("the snapshot is older than the triggers")
    changes = ChangeFinder(store, connection, schema).since(connection, state, origin.position)
    carries_on = store.capture.carries_on(
        origin.tables_stamp, store.capture.stamp(connection, schema), bool(held and held.ledgers)
    )
    if not carries_on or (
        held
        and held.schema.as_indexed() != schema.as_indexed()
        and origin.schema_stamp != store.database.schema_stamp(connection)
    ):
        raise Gap(SCHEMA_CHANGED)
    if changes.position.superseded is not None:
        raise Gap("a build was begun and has not ended")
    return changes.count
