"""One database's moving parts, behind the public classes."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Connection
from sqlalchemy.orm import Session

from tuplerank.aliases import CacheDir, Progress
from tuplerank.arguments import Caller, ModelSource
from tuplerank.config import Config, find_config
from tuplerank.db.connect import Target, open_database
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
from tuplerank.search.queries import Context, Freshness, Query
from tuplerank.search.rows import Rows
from tuplerank.search.view import PLAIN
from tuplerank.snapshots.callers import Callers
from tuplerank.snapshots.manager import Request, SnapshotManager
from tuplerank.snapshots.managers import SnapshotManagers
from tuplerank.snapshots.notice import Sight, look
from tuplerank.snapshots.refresh import refresh
from tuplerank.snapshots.settings import Settings
from tuplerank.snapshots.updating import Update
from tuplerank.snapshots.version import Version
from tuplerank.store.connect import open_store
from tuplerank.store.store import State

ConfigSource = Config | str | os.PathLike[str] | None


def no_progress(what: str, done: int, total: int) -> None:
    pass


class Service:
    def __init__(
        self,
        target: Target,
        models: ModelSource,
        config: ConfigSource,
        cache_dir: CacheDir,
        max_age: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.database = open_database(target)
        self.store = open_store(self.database)
        self.models = None if models is None else Models(models)
        self.config = find_config(config)  # None leaves it to the database
        self.progress, self._max_age = progress or no_progress, max_age
        self._managers = SnapshotManagers(self.store, self.config, self.models, cache_dir)
        self._callers = Callers()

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
    def context(self, options: Options, *, advising: bool = False, merged: bool = False) -> Iterator[Context]:
        """A current snapshot, and the database as the caller sees it. One that is `merged` has no edits."""
        session, version = options.session, None
        with limited(options.started, options.timeout):
            if session is None:
                self._managers.identify()
            while True:
                with borrowed_connection(self.database, session, self.models) as connection:
                    if version is None:
                        sight, manager, version = self._look(connection, session)
                    if version:
                        if advising:
                            manager.advise(version.view)
                        yield self._context(manager, version, connection, sight, options, merged)
                        return
                # Our connection is back in the pool by now.
                version = manager.follow(sight, self._request(sight, session))

    def run(self, query: Query, options: Options) -> Results:
        merged = query.needs_a_base or options.method.name == "lookahead"
        with self.context(options, advising=True, merged=merged) as context:
            return run_in(context, query)

    def snapshot(self) -> Snapshot:
        """A current one, even where the rates are not valid."""
        self._managers.identify()
        with self.database.connect() as connection:
            sight, manager, version = self._look(connection, None)
        return (version or manager.follow(sight, Request(self.progress))).view.snapshot

    def refresh(self, progress: Progress | None = None, *, force: bool) -> Update:
        self._callers.forget()
        with self.database.lingering():
            state, progress = self.state(), progress or self.progress
            done = refresh(self.manager(state), progress, force=force)
            self._managers.update_mapped(state, progress, force=force)
        return done

    def refresh_for(self, session: Caller, progress: Progress | None) -> Update:
        session = Options(session=session).session
        with borrowed_connection(self.database, session, self.models) as connection:
            sight, manager, _ = self._look(connection, session, wanted=False)
            return self._callers.refresh(manager, connection, sight, progress or self.progress)

    def close(self) -> None:
        self._callers.forget()
        self._managers.close()
        self.database.close()

    def _look(
        self, connection: Connection, session: Caller, *, wanted: bool = True
    ) -> tuple[Sight, SnapshotManager, Version | None]:
        """With no version where the connection is ours, and should go back to its pool before the next is made."""
        database, managers, version = self.database, self._managers, None
        if managers.identity is None and (database.shared or database.can_spare(connection)):
            with suppress(DatabaseError):  # the server may allow no more connections
                managers.identify()
        with database.briefly(connection):
            sight = look(
                self.store, connection, borrowed=session is not None, may_change_role=self._may_change_role(session)
            )
            schema_map = schema_map_of(connection, session, self.models, sight.access)
            if not schema_map and not (self.models and isinstance(session, Session)):  # whose reads follow its own map
                schema_map = managers.own_map
            manager = managers.get(sight.state, schema_map)
            if wanted and not self._callers.must_read_own(manager, connection):
                version = manager.at_hand(connection, sight, self._request(sight, session), self._max_age)
        if wanted and version is None and (session is not None or database.shared):
            version = self._callers.version_for(manager, connection, sight, self.progress)
        return sight, manager, version

    def _request(self, sight: Sight, session: Caller) -> Request:
        return Request(self.progress, pooled=session is None and sight.access.is_ours, sight=sight)

    def _context(
        self,
        manager: SnapshotManager,
        version: Version,
        connection: Connection,
        sight: Sight,
        options: Options,
        merged: bool,
    ) -> Context:
        view, state, settings = version.view, sight.state, manager.settings
        weights = state.weights if state else {}
        if view.base and (
            merged or view.rated_shape(settings.rates(view.snapshot, weights, options.weights).values) != PLAIN
        ):
            view = manager.merged(version).view
        snapshot = view.snapshot
        grants = grants_for(snapshot.schema, view.parts.statements, sight.access.hidden_columns)
        reader = self._reader(snapshot, grants, options.session)
        rows = reader(connection)

        def rates(awake: frozenset[int]) -> Rates:
            return grants.limited(settings.rates(snapshot, weights, options.weights, awake))

        origin = version.origin
        stale = manager.stale.advice(connection, sight, origin)
        freshness = Freshness(origin.as_of, stale, origin.generation, state.weights_version if state else 0)
        restrictions = Restrictions(rows, options)
        rates(restrictions.awake)  # any query refuses rates that do not fit
        access = sight.access if self._may_change_role(options.session) else None
        revisit = Revisit(self.database, self.models, reader, access, options.session)
        return Context(view, rows, rates, options, restrictions, freshness, settings.config, settings.phrasing, revisit)

    def _reader(self, snapshot: Snapshot, grants: Grants, session: Caller) -> Callable[[Connection], Rows]:
        def read_through(connection: Connection) -> Rows:
            parts = self.database, connection, snapshot, grants
            rows = MappedRows(*parts, self.models, session) if self.models else Rows(*parts)
            rows.may_hide = rows.runs_hooks or (self.database.has_roles and self._may_change_role(session))
            return rows

        return read_through

    def _may_change_role(self, session: Caller) -> bool:
        """The listeners of the application's engine may choose a role for each request, as a session may."""
        return session is not None or not self.database.owned
