"""One database's moving parts, behind the public classes."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.orm import Session

from tuplerank.config import Config, find_config
from tuplerank.db.connect import Target, open_database
from tuplerank.db.database import Access
from tuplerank.db.deadline import limited
from tuplerank.errors import DatabaseError
from tuplerank.graph.extract import Progress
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
from tuplerank.search.prepared import Prepared
from tuplerank.search.queries import Context, Query
from tuplerank.search.rows import Rows
from tuplerank.store.connect import open_store
from tuplerank.store.store import State
from tuplerank.upkeep.callers import Sight, snapshot_for
from tuplerank.upkeep.keeper import Keeper
from tuplerank.upkeep.keepers import CacheDir, Keepers
from tuplerank.upkeep.maker import Refresh
from tuplerank.upkeep.private import PrivateSnapshots
from tuplerank.upkeep.refresh import refresh
from tuplerank.upkeep.settings import Settings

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
        self._keepers = Keepers(self.store, self.config, self.models, cache_dir)
        self._private = PrivateSnapshots()

    def settings(self, state: State | None) -> Settings:
        return self._keepers.settings(state, self._keepers.own_map)

    def keeper(self, state: State | None) -> Keeper:
        self._keepers.identify()
        return self._keepers.get(state, self._keepers.own_map)

    def state(self) -> State | None:
        with self.database.visit() as connection:
            return self.store.state(connection)

    def installed_keeper(self, *, write: bool) -> Keeper:
        with self.database.visit() as connection:
            state = self.store.require(connection, write=write)
        return self.keeper(state)

    @contextmanager
    def context(self, options: Options, *, advising: bool = False) -> Iterator[Context]:
        """A current snapshot, and the database as the caller sees it."""
        session, prepared = options.session, None
        with limited(options.started, options.timeout):
            if session is None:
                self._keepers.identify()
            while True:
                with borrowed_connection(self.database, session, self.models) as connection:
                    if prepared is None:
                        sight, keeper = self._look(connection, session)
                        prepared = self._at_hand(keeper, connection, session, sight)
                    if prepared:
                        if advising:
                            keeper.advise(prepared)
                        yield self._context(keeper, prepared, connection, sight, options)
                        return
                # Our connection is back in the pool by now.
                prepared = keeper.follow(self.progress, sight.stamp)

    def run(self, query: Query, options: Options) -> Results:
        with self.context(options, advising=True) as context:
            return run_in(context, query)

    def snapshot(self) -> Snapshot:
        """A current one, even where the rates are not valid."""
        self._keepers.identify()
        with self.database.connect() as connection:
            sight, keeper = self._look(connection, None)
            prepared = self._at_hand(keeper, connection, None, sight)
        return (prepared or keeper.follow(self.progress, sight.stamp)).snapshot

    def refresh(self, progress: Progress | None = None, *, force: bool) -> tuple[Prepared, Refresh]:
        self._private.clear()
        with self.database.lingering():
            state, progress = self.state(), progress or self.progress
            done = refresh(self.keeper(state), progress, force=force)
            self._keepers.update_mapped(state, progress, force=force)
        return done

    def _look(self, connection: Connection, session: Any) -> tuple[Sight, Keeper]:
        database, borrowed = self.database, session is not None
        if self._keepers.identity is None and (database.shared or database.can_spare(connection)):
            with suppress(DatabaseError):  # the server may allow no more connections
                self._keepers.identify()
        with database.briefly(connection):
            state = self.store.state_for_query(connection, borrowed=borrowed)
            access = database.access(connection) if self._may_change_role(session) else Access()
            stamp = database.recent_stamp(connection)
            schema_map = schema_map_of(connection, session, self.models, access)
        if not schema_map and not (self.models and isinstance(session, Session)):  # whose reads follow its own map
            schema_map = self._keepers.own_map
        return Sight(state, stamp, access), self._keepers.get(state, schema_map)

    def _at_hand(self, keeper: Keeper, connection: Connection, session: Any, sight: Sight) -> Prepared | None:
        """None where the connection is ours, and should go back to its pool before the snapshot is made."""
        if session is None and not self.database.shared:
            return keeper.current(sight.stamp, sight.state)
        return snapshot_for(keeper, self._private, connection, sight, self.progress)

    def _context(
        self, keeper: Keeper, prepared: Prepared, connection: Connection, sight: Sight, options: Options
    ) -> Context:
        snapshot, state = prepared.snapshot, sight.state
        grants = grants_for(snapshot.schema, prepared.queries, sight.access.hidden_columns)
        reader = self._reader(snapshot, grants, options.session)
        rows = reader(connection)

        def rates(awake: frozenset[int]) -> Rates:
            return grants.limited(
                keeper.settings.rates(snapshot, state.weights if state else {}, options.weights, awake)
            )

        version = keeper.settings.basis(snapshot), state.weights_version if state else 0
        restrictions = Restrictions(rows, options)
        rates(restrictions.awake)  # any query refuses rates that do not fit
        access = sight.access if self._may_change_role(options.session) else None
        revisit = Revisit(self.database, self.models, reader, access, options.session)
        settings = keeper.settings
        return Context(
            prepared, rows, rates, options, restrictions, version, settings.config, settings.phrasing, revisit
        )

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
