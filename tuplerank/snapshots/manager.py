"""This host's snapshot for some settings, and the one way in which it is replaced."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.offload import compute, finish_anyway, pause
from tuplerank.db.patience import patiently
from tuplerank.errors import TimedOut, TupleRankError
from tuplerank.schema.report import hidden_rows_problem, no_links_problem
from tuplerank.search.view import View
from tuplerank.snapshots.maker import Maker, Refresh, fits
from tuplerank.snapshots.settings import Settings
from tuplerank.snapshots.shelf import Shelf
from tuplerank.store.store import State, Store

POLL_SECONDS = 0.02  # while another thread or process makes the next snapshot
log = logging.getLogger("tuplerank")


class SnapshotManager:
    def __init__(self, store: Store, settings: Settings, shelf: Shelf) -> None:
        self.database, self.store, self.settings, self.shelf = store.database, store, settings, shelf
        self._warned_of: tuple[str, ...] = ()

    def current(self, stamp: str, state: State | None) -> View | None:
        """This host's snapshot, unless the database is known to have moved on."""
        view = self.shelf.get()
        return self._warning(view) if view and fits(view.snapshot.origin, stamp, state) else None

    def follow(
        self, progress: Progress, stamp: str, *, patience: float | None = None, through: sa.Connection | None = None
    ) -> View:
        """For a query that saw this stamp. `through` is the only connection to a database in memory."""

        def attempt(wait: float) -> tuple[View, Refresh] | None:
            update = partial(self._try_update, progress, wait, asked=False, through=through)
            # A query that runs out of time leaves the work to finish, or else none would ever get its snapshot.
            try:
                return update() if self.database.shared else finish_anyway(update)
            except TimedOut as error:
                raise TimedOut(f"{error} It was reading the database, which `tuplerank refresh` does ahead.") from None

        while not (updated := patiently(attempt, patience)):
            if (held := self.shelf.get()) and held.snapshot.origin.stamp == stamp:
                return held  # it serves while another process makes the next
            pause(POLL_SECONDS)
        return updated[0]

    def update(self, progress: Progress, *, force: bool) -> tuple[View, Refresh]:
        while not (updated := patiently(partial(self._try_update, progress, asked=True, force=force))):
            pause(POLL_SECONDS)
        return updated

    def advise(self, view: View) -> None:
        """At the first query on this host, since a database may well have no links."""
        schema = view.snapshot.schema
        if not schema.relations and (problem := no_links_problem(schema)) and self.shelf.is_first("no-links"):
            log.warning("%s", problem)

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A write to our own tables. It changes a SQLite file, but does not outdate the snapshot."""
        database, held = self.database, self.shelf.get()
        with database.connect() as connection:
            joined = database.in_transaction(connection)
            with self.store.transaction(connection):
                others = database.others_writes(connection)
                untouched = held and others is not None and held.snapshot.origin.stamp == database.stamp(connection)
                yield connection
            if held and untouched and not joined and held.snapshot.origin.position is None:
                with database.briefly(connection):
                    stamp = database.settled_stamp(connection)
                    if database.others_writes(connection) == others:
                        self.shelf.set_origin(held, held.snapshot.origin._replace(stamp=stamp))

    def _try_update(
        self, progress: Progress, wait: float, *, asked: bool, force: bool = False, through: sa.Connection | None = None
    ) -> tuple[View, Refresh] | None:
        """None if the shelf is locked. It is let go before any long wait, since a caller with a lock may need it."""
        with self.shelf.lock() as locked:
            if not locked:
                return None
            held = self.shelf.get()
            with nullcontext(through) if through else self.database.connect() as connection:
                maker = Maker(self.store, self.settings, connection, wait, borrowed=through is not None)
                snapshot, state, report, moved = maker.make(
                    held.snapshot if held else None, progress, asked=asked, force=force
                )
            if held and snapshot is held.snapshot:
                return self._warning(held), report
            if held and compute(lambda: snapshot.version) == held.snapshot.version:
                self.shelf.set_origin(held, snapshot.origin)
                return self._warning(held), report
            view = View(snapshot, self.shelf.folder)
            with suppress(TupleRankError):  # rates that do not fit are refused by the query that uses them
                rates = self.settings.rates(snapshot, state.weights if state else {}).values
                compute(view.warm, rates, (held, moved) if held and moved is not None else None)
            return self._warning(self.shelf.put(view, or_in_memory=not asked)), report

    def _warning(self, view: View) -> View:
        if (schema := view.snapshot.schema).filtered != self._warned_of:
            self._warned_of = schema.filtered
            if problem := hidden_rows_problem(schema):
                log.warning("%s", problem)
        return view
