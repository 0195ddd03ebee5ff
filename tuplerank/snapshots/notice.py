"""The first stage: whether the database has moved on from an origin. It runs on each query's own connection."""

from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.db.database import Access, Database, Probe
from tuplerank.snapshots.origin import Origin
from tuplerank.store import journal
from tuplerank.store.store import State, Store


class Sight(NamedTuple):
    """What a connection shows of the database."""

    taken: datetime
    state: State | None
    stamp: str
    probe: Probe
    access: Access


def look(store: Store, connection: sa.Connection, *, borrowed: bool, may_change_role: bool) -> Sight:
    database, now = store.database, datetime.now(UTC)
    probe = database.probe(connection)  # first, so that the rest still holds for as long as nothing more is committed
    stamp = database.recent_stamp(connection)
    state = store.state_for_query(connection, stamp, borrowed=borrowed)
    access = database.access(connection) if may_change_role else Access()
    return Sight(now, state, stamp, probe, access)


def is_logged(state: State | None) -> bool:
    """Whether this role has a journal to follow."""
    return bool(state and state.capture and state.may_follow)


def fits(origin: Origin, stamp: str, state: State | None) -> bool:
    """As far as can be told without reading the journal."""
    is_announced = state is None or not state.may_follow or origin.generation == state.generation
    return origin.stamp == stamp and is_announced and is_logged(state) == bool(origin.position)


def is_current(store: Store, connection: sa.Connection, sight: Sight, origin: Origin) -> bool:
    if not fits(origin, sight.stamp, sight.state):
        return False
    if origin.position is None or origin.commits == sight.probe.commits:
        return True
    assert sight.state
    batch, token, cursor, _ = origin.position
    return sight.probe.may_read_log and not journal.has_news(store, connection, sight.state, (batch, token), cursor)


def has_same_schema(database: Database, connection: sa.Connection, sight: Sight, origin: Origin) -> bool:
    return origin.schema_stamp == (database.schema_stamp(connection) if database.stamps_writes else sight.stamp)


class StaleWatch:
    """Tells from the server's statistics that tables were written whose changes are not followed."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: tuple[object, int, bool] = None, 0, False  # an origin's count, a truer one, and the verdict

    def advice(self, connection: sa.Connection, sight: Sight, origin: Origin) -> str | None:
        if not origin.unfollowed or self._store.database.stamps_writes:
            return None
        key = origin.unfollowed, origin.writes, origin.position is None and origin.as_of
        _, writes, is_stale = self._known if self._known[0] == key else (key, origin.writes, False)
        if not is_stale:
            with self._store.database.briefly(connection):
                now = self._store.database.counted_writes(connection, origin.unfollowed)
            # Statistics arrive some seconds late. While nothing has been committed, they are of writes that were read.
            is_quiet = origin.position is None and sight.probe.commits == origin.commits
            is_stale = now != writes and not is_quiet
            self._known = key, now, is_stale
        return _advice(sight.state, origin) if is_stale else None


def _advice(state: State | None, origin: Origin) -> str:
    start = "These results may be stale, since tables were written after the snapshot was read. Run `tuplerank refresh`"
    if origin.position:
        return f"{start}; no trigger tells the changes of {origin.unfollowed[0].table}."
    flag = " --triggers" if state and not state.capture else " --grant-snapshot ROLE" if state else ""
    return f"{start}, or `tuplerank install{flag}` so that queries keep up by themselves."
