"""The last stage: handing out the newest version for some settings, to queries, `refresh` and the watcher alike."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.offload import finish_anyway, pause
from tuplerank.db.patience import patiently
from tuplerank.db.turns import Chore, Turn
from tuplerank.errors import TimedOut, TupleRankError
from tuplerank.schema.report import hidden_rows_problem, no_links_problem
from tuplerank.search.view import View
from tuplerank.snapshots import notice, updating
from tuplerank.snapshots.keep.bases import Bases
from tuplerank.snapshots.merger import Merger
from tuplerank.snapshots.notice import Sight, StaleWatch
from tuplerank.snapshots.origin import Gap, Origin
from tuplerank.snapshots.read.reader import Reader
from tuplerank.snapshots.settings import Settings
from tuplerank.snapshots.updating import Update
from tuplerank.snapshots.version import Version
from tuplerank.store.store import Store

POLL_SECONDS = 0.02  # while another thread or process makes the next base
REST_PER_UPDATE = 4  # times its length; so updates behind the queries take a fifth of the interpreter's time at most

log = logging.getLogger("tuplerank")


class Request(NamedTuple):
    """For one update."""

    progress: Progress
    asked: bool = False  # by `refresh` or `build`, which also read what cannot be noticed, and report a full disk
    force: bool = False
    through: sa.Connection | None = None  # the only connection to a database in memory
    pooled: bool = False  # a catch-up may use the application's pool, as the query does
    sight: Sight | None = None  # the query's, if it is pooled


class SnapshotManager:
    def __init__(self, store: Store, settings: Settings, bases: Bases) -> None:
        self.database, self.store, self.settings, self.bases = store.database, store, settings, bases
        self.stale, self._merger = StaleWatch(store), Merger(settings, bases)
        self._version: Version | None = None  # the last that was caught up
        self._found_current: tuple[Origin | None, datetime] = None, datetime.now(UTC)
        self._catching_up, self._behind_queries = Turn(), Chore(uses_connections=True)
        self._rested_at = 0.0
        self._warned_of: tuple[str, ...] = ()

    def newest(self) -> Version | None:
        """Whether or not it is current."""
        version, latest = self._version, self.bases.latest()
        return version if version and latest and version.stored is latest.stored else latest

    def at_hand(
        self, connection: sa.Connection, sight: Sight, request: Request, max_age: float | None
    ) -> Version | None:
        """A version that a query may use without waiting. If it is behind, the next is made meanwhile."""
        if (version := self.newest()) is None:
            return None
        if notice.is_current(self.store, connection, sight, version.origin):
            if sight.probe.is_latest:
                self._found_current = version.origin, sight.taken
            return self._warning(version)
        if not max_age or self.database.shared:
            return None
        version = max(version, self._version or version, key=self._last_current)  # a new base may be the older
        is_young = abs(sight.taken - self._last_current(version)).total_seconds() <= max_age
        if not is_young or not notice.has_same_schema(self.database, connection, sight, version.origin):
            return None
        if time.monotonic() >= self._rested_at:
            self._behind_queries.start(partial(self._update_behind, sight, request, max_age))
        return version

    def follow(self, sight: Sight, request: Request, *, patience: float | None = None) -> Version:
        """For a query that has no version at hand. Any update that began after its sight will do."""

        def attempt(wait: float) -> Update | None:
            update = partial(self._try_update, request, wait)
            # A query that runs out of time leaves the work to finish, or else none would ever get its snapshot.
            try:
                return update() if self.database.shared else finish_anyway(update)
            except TimedOut as error:
                raise TimedOut(f"{error} It was reading the database, which `tuplerank refresh` does ahead.") from None

        while True:
            if (version := self.newest()) and sight.taken < version.checked <= datetime.now(UTC):
                return self._warning(version)
            if update := patiently(attempt, patience):
                return self._warning(update.version)
            if version and version.origin.position is None and version.origin.stamp == sight.stamp:
                return version  # no change is known, so it serves while another process makes the next
            self._wait()

    def update(self, progress: Progress, *, force: bool) -> Update:
        """For `refresh` and `build`."""
        while not (update := patiently(partial(self._try_update, Request(progress, asked=True, force=force)))):
            self._wait()
        if self._merger.is_due(update.version):
            update = update._replace(version=self._merger.merged(update.version, update.state, or_in_memory=False))
        self.bases.note_refresh(self._warning(update.version))
        return update

    def merged(self, version: Version) -> Version:
        """The same rows as a base, for work that reads all the links anyway."""
        return self._merger.merged(version, self._merger.last_state, or_in_memory=True)

    def amend(self, version: Version, change: Callable[[Origin], Origin]) -> Version:
        """Record something about a version that holds for its base too, so that no process need find it out again."""
        stored, schema = version.stored, version.view.snapshot.schema
        stored = stored and self.bases.amend(stored, change(stored.origin), schema)
        self._version = version = replace(version, origin=change(version.origin), stored=stored)
        return version

    def advise(self, view: View) -> None:
        """At the first query on this host, since a database may well have no links."""
        schema = view.snapshot.schema
        if not schema.relations and (problem := no_links_problem(schema)) and self.bases.is_first("no-links"):
            log.warning("%s", problem)

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A write to our own tables. It changes a SQLite file, but does not outdate the snapshot."""
        database, held = self.database, self.newest()
        with database.connect() as connection:
            joined = database.in_transaction(connection)
            with self.store.transaction(connection):
                others = database.others_writes(connection)
                untouched = held and others is not None and held.origin.stamp == database.stamp(connection)
                yield connection
            if (
                held
                and untouched
                and not joined
                and held.origin.unfollowed
                and held.stored
                and held.stored.origin.stamp == held.origin.stamp
            ):
                with database.briefly(connection):
                    stamp = database.settled_stamp(connection)
                    if database.others_writes(connection) == others:
                        self.amend(held, lambda origin: origin._replace(stamp=stamp))

    def close(self) -> None:
        self._behind_queries.finish()
        self._merger.finish()
        with self.bases.released():
            self._version = None

    def _try_update(self, request: Request, wait: float) -> Update | None:
        """None if another is at it. No lock is held during a long wait, since a caller with a lock may need it."""
        held, reason = self.newest(), updating.FORCED if request.force else updating.NOTHING_HELD
        if held and not request.force:
            try:
                return self._try_catching_up(held, request, wait)
            except Gap as gap:
                reason = str(gap)
        with self.bases.lock() as locked:
            latest = self.bases.latest()
            if not locked or (latest and not request.force and not (held and held.stored is latest.stored)):
                return None
            with self._reader(request._replace(pooled=False), wait) as reader:
                update = None if request.force else updating.load_published(reader, held, asked=request.asked)
                update = update or updating.build(reader, held, reason, request.progress)
            self._version = self._merger.store(update.version, update.state, or_in_memory=not request.asked)
            return update._replace(version=self._version)

    def _try_catching_up(self, held: Version, request: Request, wait: float) -> Update | None:
        """The connection comes before the turn, since those who wait for the turn may hold all of the pool."""
        if self._catching_up.lock.locked():
            return None
        request = request._replace(pooled=request.pooled and not held.view.snapshot.schema.filtered)
        with ExitStack() as turn:
            with self._reader(request, wait) as reader:
                if not turn.enter_context(self._catching_up.if_free()) or self.newest() is not held:
                    return None
                refreshed = self.bases.refreshed_after(held) if request.asked else None
                reported = refreshed.origin.position if refreshed else None
                update = updating.catch_up(reader, held, asked=request.asked, reported=reported)
            self._version, self._merger.last_state = self._kept(held, update, request), update.state
            update = update._replace(version=self._version)
        if not request.asked and self._merger.is_due(update.version):
            self._merger.merge_behind(update.version, update.state)
        self.bases.tidy()
        return update

    def _kept(self, held: Version, update: Update, request: Request) -> Version:
        """Edits are not stored, but a new base is, and so is what was learnt about the schema."""
        version, now = update.version, update.version.origin
        if version.stored is None:
            return self._merger.merged(version, update.state, or_in_memory=not request.asked, instead_of=held.stored)
        if now.schema_stamp == held.origin.schema_stamp and version.view.parts is held.view.parts:
            return version
        if now.position is None:
            return self.amend(version, lambda _: now)
        return self.amend(
            version, lambda old: old._replace(schema_stamp=now.schema_stamp, tables_stamp=now.tables_stamp)
        )

    @contextmanager
    def _reader(self, request: Request, wait: float) -> Iterator[Reader]:
        through = request.through
        with nullcontext(through) if through else self.database.connect(pooled=request.pooled) as connection:
            yield Reader(
                self.store,
                self.settings,
                connection,
                wait,
                borrowed=through is not None,
                sight=request.sight if request.pooled else None,
            )

    def _wait(self) -> None:
        """Until it is worth trying again: when the catch-up or the new base that is under way has been made."""
        if self._catching_up.lock.locked():
            self._catching_up.wait_a_little()
            return
        latest = self.bases.latest()
        while self.bases.latest() is latest:
            with self.bases.lock() as is_free:
                if is_free:
                    return
            pause(POLL_SECONDS)

    def _update_behind(self, sight: Sight, request: Request, max_age: float) -> None:
        started = time.monotonic()
        with suppress(TupleRankError):  # the query that has to wait for it gets the error
            self.follow(sight, Request(lambda *_: None, pooled=request.pooled))
        self._rested_at = time.monotonic() + min((time.monotonic() - started) * REST_PER_UPDATE, max_age / 4)

    def _last_current(self, version: Version) -> datetime:
        origin, seen = self._found_current
        return max(seen, version.checked) if origin is version.origin else version.checked

    def _warning(self, version: Version) -> Version:
        if (schema := version.view.snapshot.schema).filtered != self._warned_of:
            self._warned_of = schema.filtered
            if problem := hidden_rows_problem(schema):
                log.warning("%s", problem)
        return version
