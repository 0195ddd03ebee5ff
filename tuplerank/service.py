"""One database's moving parts, behind the public classes."""

import json
import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.orm import Session

from tuplerank.config import Config, find_config
from tuplerank.db.connect import Target, open_database
from tuplerank.db.database import Access
from tuplerank.db.deadline import limited
from tuplerank.errors import Busy, DatabaseError, TupleRankError
from tuplerank.graph.extract import Progress
from tuplerank.graph.folder import open_folder
from tuplerank.graph.snapshot import Snapshot
from tuplerank.orm.models import Models
from tuplerank.orm.rows import MappedRows
from tuplerank.orm.sessions import borrowed_connection, schema_map_of
from tuplerank.results import Results
from tuplerank.schema.catalog import SchemaMap
from tuplerank.search.filters import Restrictions
from tuplerank.search.grants import grants_for
from tuplerank.search.options import Options
from tuplerank.search.pages import run_plan
from tuplerank.search.prepared import Prepared
from tuplerank.search.queries import Context, Query
from tuplerank.search.rows import Rows
from tuplerank.store.connect import open_store
from tuplerank.store.store import State
from tuplerank.upkeep.callers import Sight, snapshot_for
from tuplerank.upkeep.keeper import Keeper
from tuplerank.upkeep.maker import Refresh
from tuplerank.upkeep.private import PrivateSnapshots
from tuplerank.upkeep.refresh import refresh
from tuplerank.upkeep.settings import Settings
from tuplerank.upkeep.shelf import Shelf

KEPT_KEEPERS = 64  # one for each tenant's schema; the snapshot of one that is dropped stays on disk
ConfigSource = Config | str | os.PathLike[str] | None
CacheDir = str | os.PathLike[str] | None


def no_progress(what: str, done: int, total: int) -> None:
    pass


class Service:
    def __init__(self, target: Target, models: Any, config: ConfigSource, cache_dir: CacheDir) -> None:
        self.database = open_database(target)
        self.store = open_store(self.database)
        self.models = None if models is None else Models(models)
        self.config = find_config(config)  # None leaves it to the database
        self.progress: Progress = no_progress
        self._cache_dir = cache_dir
        self._identity: list[str] | None = None
        self._keepers: dict[tuple[Hashable, ...], Keeper] = {}  # the last used is the last
        self._private = PrivateSnapshots()

    def settings(self, state: State | None, schema_map: SchemaMap | None = None) -> Settings:
        stored = Config(**json.loads(state.config)) if state and state.config else Config()
        config = self.config or stored
        return Settings(
            config, self.models, self._own_map() if schema_map is None else schema_map, stored=config == stored
        )

    def keeper(self, state: State | None) -> Keeper:
        """It changes when the stored configuration does."""
        self._identify()
        return self._keeper(state, self._own_map())

    def state(self) -> State | None:
        with self.database.visit() as connection:
            return self.store.state(connection)

    def installed_keeper(self, *, write: bool) -> Keeper:
        with self.database.visit() as connection:
            state = self.store.require(connection, write=write)
        return self.keeper(state)

    @contextmanager
    def context(self, options: Options) -> Iterator[Context]:
        """A current snapshot, and the database as the caller sees it."""
        session, prepared = options.session, None
        with limited(options.started, options.timeout):
            if session is None:
                self._identify()
            while True:
                with borrowed_connection(self.database, session, self.models) as connection:
                    if prepared is None:
                        sight, keeper = self._look(connection, session)
                        if session is None and not self.database.shared:
                            prepared = keeper.current(sight.stamp, sight.state)
                        else:
                            prepared = snapshot_for(keeper, self._private, connection, sight, self.progress)
                    if prepared:
                        yield self._context(keeper, prepared, connection, sight, options)
                        return
                # Our connection is back in the pool by now.
                prepared = keeper.follow(self.progress, sight.stamp)

    def run(self, query: Query, options: Options) -> Results:
        with self.context(options) as context:
            return run_in(context, query)

    def snapshot(self) -> Snapshot:
        """A current one, even where the rates are not valid."""
        self._identify()
        with self.database.connect() as connection:
            sight, keeper = self._look(connection, None)
            if self.database.shared:
                return snapshot_for(keeper, self._private, connection, sight, self.progress).snapshot
        return (keeper.current(sight.stamp, sight.state) or keeper.follow(self.progress, sight.stamp)).snapshot

    def refresh(self, progress: Progress | None = None, *, force: bool) -> tuple[Prepared, Refresh]:
        """Then those of the other schemas that sessions on this host have mapped."""
        self._private.clear()
        with self.database.lingering():
            state, progress = self.state(), progress or self.progress
            done = refresh(own := self.keeper(state), progress, force=force)
            for schema_map in own.shelf.schema_maps():
                try:
                    self._keeper(state, schema_map).update(progress, force=force)
                except Busy:
                    raise
                except TupleRankError:  # as for a tenant that has gone; its next search would say so
                    own.shelf.note_schema_map(schema_map, wanted=False)
        return done

    def _identify(self) -> None:
        if self._identity is None:
            self._identity = self.database.identity()

    def _own_map(self) -> SchemaMap:
        return self.database.engine.get_execution_options().get("schema_translate_map") or {}

    def _keeper(self, state: State | None, schema_map: SchemaMap) -> Keeper:
        key = state and state.config, frozenset(schema_map.items()), self._identity is None
        if (keeper := self._keepers.get(key)) is None:
            settings = self.settings(state, schema_map)
            on_disk = self._identity and not self.database.in_memory
            folder = open_folder(self._cache_dir, [self._identity, settings.key]) if on_disk else None
            keeper = self._keepers.setdefault(key, Keeper(self.store, settings, Shelf(folder)))
            if schema_map != self._own_map():
                self._keeper(state, self._own_map()).shelf.note_schema_map(schema_map, wanted=True)
        if len(self._keepers) > 1:
            others = [
                (other, each) for other, each in list(self._keepers.items()) if other != key and other[0] == key[0]
            ]
            self._keepers = dict([*others, (key, keeper)][-KEPT_KEEPERS:])
        return keeper

    def _look(self, connection: Connection, session: Any) -> tuple[Sight, Keeper]:
        database, borrowed = self.database, session is not None
        if self._identity is None and (database.shared or database.can_spare(connection)):
            with suppress(DatabaseError):  # the server may allow no more connections
                self._identify()
        with database.briefly(connection):
            state = self.store.state_for_query(connection, borrowed=borrowed)
            sight = Sight(
                state, database.recent_stamp(connection), database.access(connection) if borrowed else Access()
            )
            schema_map = schema_map_of(connection, session, self.models, sight.access)
        if not schema_map and not (self.models and isinstance(session, Session)):  # whose reads follow its own map
            schema_map = self._own_map()
        return sight, self._keeper(state, schema_map)

    def _context(
        self, keeper: Keeper, prepared: Prepared, connection: Connection, sight: Sight, options: Options
    ) -> Context:
        snapshot, state = prepared.snapshot, sight.state
        parts = (
            self.database,
            connection,
            snapshot,
            grants_for(snapshot.schema, prepared.queries, sight.access.hidden_columns),
        )
        rows = MappedRows(*parts, self.models, options.session) if self.models else Rows(*parts)
        rates = rows.grants.limited(keeper.settings.rates(snapshot, state.weights if state else {}, options.weights))
        version = keeper.settings.basis(snapshot), state.weights_version if state else 0
        return Context(prepared, rows, rates, options, Restrictions(rows, options), version)


def run_in(context: Context, query: Query) -> Results:
    options = context.options
    return run_plan(query.plan(context), context.rows, context.restrictions, options, (query, options))
