"""A snapshot for a caller who holds a connection, and perhaps locks, that our own work must not wait for."""

from contextlib import suppress
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.db.database import Access
from tuplerank.errors import DatabaseError
from tuplerank.graph.extract import Progress
from tuplerank.search.prepared import Prepared
from tuplerank.store.store import State
from tuplerank.upkeep.keeper import Keeper
from tuplerank.upkeep.private import PrivateSnapshots

CALLER_PATIENCE_SECONDS = 1.0  # for a lock that may be the caller's, or be queued behind one of theirs


class Sight(NamedTuple):
    """What a connection shows of the database."""

    state: State | None
    stamp: str
    access: Access


def snapshot_for(
    keeper: Keeper, private: PrivateSnapshots, connection: sa.Connection, sight: Sight, progress: Progress
) -> Prepared:
    database, (state, stamp, access) = keeper.database, sight
    if not database.shared and (prepared := keeper.current(stamp, state)):
        return prepared
    with database.briefly(connection):
        uncommitted = database.has_uncommitted(connection)
    if database.shared and not uncommitted:
        through = connection if database.in_memory else None
        return keeper.current(stamp, state) or keeper.follow(progress, stamp, through=through)

    view = keeper.settings.key, access.role, stamp, state and state.generation
    if prepared := private.find(keeper, connection, view):
        return prepared
    if database.can_spare(connection):
        with suppress(DatabaseError):
            prepared = keeper.follow(progress, stamp, patience=0 if uncommitted else CALLER_PATIENCE_SECONDS)
            is_migrating = uncommitted and not database.stamps_writes and prepared.snapshot.origin.stamp != stamp
            if not is_migrating:
                return prepared
    return private.make(keeper, connection, view, progress, uncommitted=uncommitted)
