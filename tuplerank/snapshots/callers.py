"""A snapshot for a caller who holds a connection, and perhaps locks, that our own work must not wait for."""

from contextlib import suppress
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.database import Access
from tuplerank.errors import DatabaseError
from tuplerank.search.view import View
from tuplerank.snapshots.manager import SnapshotManager
from tuplerank.snapshots.private import PrivateSnapshots
from tuplerank.store.store import State

CALLER_PATIENCE_SECONDS = 1.0  # for a lock that may be the caller's, or be queued behind one of theirs


class Sight(NamedTuple):
    """What a connection shows of the database."""

    state: State | None
    stamp: str
    access: Access


def snapshot_for(
    manager: SnapshotManager, private: PrivateSnapshots, connection: sa.Connection, sight: Sight, progress: Progress
) -> View:
    database, (state, stamp, access) = manager.database, sight
    if not database.shared and (view := manager.current(stamp, state)):
        return view
    with database.briefly(connection):
        uncommitted = database.has_uncommitted(connection)
    if database.shared and not uncommitted:
        through = connection if database.in_memory else None
        return manager.current(stamp, state) or manager.follow(progress, stamp, through=through)

    outlook = manager.settings.key, access.role, stamp, state and state.generation
    if view := private.find(manager, connection, outlook):
        return view
    if database.can_spare(connection):
        with suppress(DatabaseError):
            view = manager.follow(progress, stamp, patience=0 if uncommitted else CALLER_PATIENCE_SECONDS)
            is_migrating = uncommitted and not database.stamps_writes and view.snapshot.origin.stamp != stamp
            if not is_migrating:
                return view
    return private.make(manager, connection, outlook, progress, uncommitted=uncommitted)
