"""One database's moving parts, behind the public classes."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.orm import Session

from tuplerank.aliases import CacheDir, Progress
from tuplerank.config import Config, find_config
from tuplerank.db.connect import Target, open_database
from tuplerank.db.database import Access
from tuplerank.db.deadline import limited
from tuplerank.errors import DatabaseError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.orm.models import Models
from tuplerank.orm.revisit import Revisit
from tuplerank.orm.rows import MappedRows
from tuplerank.orm.sessions import borrowed_connection, schema_map_of
from tuplerank.results import Results
from tuplerank.schema.rates import Rates
from tuplerank.search.filters import Restrictions
from tuplerank.search.grants import Grants, grants_for
from tuplerank.search.options import Options
from tuplerank.search.pages import run_in
from tuplerank.search.queries import Context, Query
from tuplerank.search.rows import Rows
from tuplerank.search.view import View
from tuplerank.snapshots.callers import Sight, snapshot_for
from tuplerank.snapshots.maker import Refresh
from tuplerank.snapshots.manager import SnapshotManager
from tuplerank.snapshots.managers import SnapshotManagers
from tuplerank.snapshots.private import PrivateSnapshots
from tuplerank.snapshots.refresh import refresh
from tuplerank.snapshots.settings import Settings
from tuplerank.store.connect import open_store
from tuplerank.store.store import State

ConfigSource = Config | str | os.PathLike[str] | None


def no_progress(what: str, done: int, total: int) -> None:
    pass


class Service:
    def __init__(self, target: Target, models: Any, config: ConfigSource, cache_dir: CacheDir) -> None:
        self.database = open_database(target)
        self.store = open_store(self.database)
        self.models = None if models is None else Models(models)
        self.config = find_config(config)  # None leaves it to the database
        self.progress: Progress = no_progress
        self._managers = SnapshotManagers(self.store, self.config, self.models, cache_dir)
        self._private = PrivateSnapshots()

    def settings(self, state: State | None) -> Settings:
        return self._managers.settings(state, self._managers.own_map)

    def manager(self, state: State | None) -> SnapshotManager:
        self._managers.identify()
        return self._managers.get(state, self._managers.own_map)

    def state(self) -> State | None:
        with self.database.visit() as connection:
            return self.store.state(connection)

    def installed_manager(self, *, write: bool) -> SnapshotManager:
        with self.database.visit() as connection:
            state = self.store.require(connection, write=write)
        return self.manager(state)

    @contextmanager
    def context(self, options: Options, *, advising: bool = False) -> Iterator[Context]:
        """A current snapshot, and the database as the caller sees it."""
        session, view = options.session, None
        with limited(options.started, options.timeout):
            if session is None:
                self._managers.identify()
            while True:
                with borrowed_connection(self.database, session, self.models) as connection:
                    if view is None:
                        sight, manager = self._look(connection, session)
                        view = self._at_hand(manager, connection, session, sight)
                    if view:
                        if advising:
                            manager.advise(view)
                        yield self._context(manager, view, connection, sight, options)
                        return
                # Our connection is back in the pool by now.
                view = manager.follow(self.progress, sight.stamp)

    def run(self, query: Query, options: Options) -> Results:
        with self.context(options, advising=True) as context:
            return run_in(context, query)

    def snapshot(self) -> Snapshot:
        """A current one, even where the rates are not valid."""
        self._managers.identify()
        with self.database.connect() as connection:
            sight, manager = self._look(connection, None)
            view = self._at_hand(manager, connection, None, sight)
        return (view or manager.follow(self.progress, sight.stamp)).snapshot

    def refresh(self, progress: Progress | None = None, *, force: bool) -> tuple[View, Refresh]:
        self._private.clear()
        with self.database.lingering():
            state, progress = self.state(), progress or self.progress
            done = refresh(self.manager(state), progress, force=force)
            self._managers.update_mapped(state, progress, force=force)
        return done

    def _look(self, connection: Connection, session: Any) -> tuple[Sight, SnapshotManager]:
        database, borrowed = self.database, session is not None
        if self._managers.identity is None and (database.shared or database.can_spare(connection)):
            with suppress(DatabaseError):  # the server may allow no more connections
                self._managers.identify()
        with database.briefly(connection):
            state = self.store.state_for_query(connection, borrowed=borrowed)
            access = database.access(connection) if self._may_change_role(session) else Access()
            stamp = database.recent_stamp(connection)
            schema_map = schema_map_of(connection, session, self.models, access)
        if not schema_map and not (self.models and isinstance(session, Session)):  # whose reads follow its own map
            schema_map = self._managers.own_map
        return Sight(state, stamp, access), self._managers.get(state, schema_map)

    def _at_hand(self, manager: SnapshotManager, connection: Connection, session: Any, sight: Sight) -> View | None:
        """None where the connection is ours, and should go back to its pool before the snapshot is made."""
        if session is None and not self.database.shared:
            return manager.current(sight.stamp, sight.state)
        return snapshot_for(manager, self._private, connection, sight, self.progress)

    def _context(
        self, manager: SnapshotManager, view: View, connection: Connection, sight: Sight, options: Options
    ) -> Context:
        snapshot, state = view.snapshot, sight.state
        grants = grants_for(snapshot.schema, view.queries, sight.access.hidden_columns)
        reader = self._reader(snapshot, grants, options.session)
        rows = reader(connection)

        def rates(awake: frozenset[int]) -> Rates:
            return grants.limited(
                manager.settings.rates(snapshot, state.weights if state else {}, options.weights, awake)
            )

        version = manager.settings.basis(snapshot), state.weights_version if state else 0
        restrictions = Restrictions(rows, options)
        rates(restrictions.awake)  # any query refuses rates that do not fit
        access = sight.access if self._may_change_role(options.session) else None
        revisit = Revisit(self.database, self.models, reader, access, options.session)
        settings = manager.settings
        return Context(view, rows, rates, options, restrictions, version, settings.config, settings.phrasing, revisit)

    def _reader(self, snapshot: Snapshot, grants: Grants, session: Any) -> Callable[[Connection], Rows]:
        def read_through(connection: Connection) -> Rows:
            parts = self.database, connection, snapshot, grants
            rows = MappedRows(*parts, self.models, session) if self.models else Rows(*parts)
            rows.may_hide = rows.runs_hooks or (self.database.has_roles and self._may_change_role(session))
            return rows

        return read_through

    def _may_change_role(self, session: Any) -> bool:
        """The listeners of the application's engine may choose a role for each request, as a session may."""
        return session is not None or not self.database.owned
