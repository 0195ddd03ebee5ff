"""One database's moving parts, behind the public classes."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection

from tuplerank.config import Config, find_config
from tuplerank.db.connect import Target, open_database
from tuplerank.graph.build import Progress
from tuplerank.graph.folder import open_folder
from tuplerank.graph.snapshot import Snapshot
from tuplerank.orm.models import Models
from tuplerank.orm.rows import MappedRows
from tuplerank.orm.sessions import borrowed_connection
from tuplerank.results import Results
from tuplerank.search.filters import Restrictions
from tuplerank.search.options import Options
from tuplerank.search.pages import run_plan
from tuplerank.search.prepared import Prepared
from tuplerank.search.queries import Context, Query
from tuplerank.search.rows import Rows
from tuplerank.store.connect import open_store
from tuplerank.store.store import State
from tuplerank.upkeep.keeper import Keeper, Refresh
from tuplerank.upkeep.refresh import refresh
from tuplerank.upkeep.settings import Settings
from tuplerank.upkeep.shelf import Shelf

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
        self._keeper: tuple[str | None, Keeper] | None = None

    def settings(self, state: State | None) -> Settings:
        stored = Config(**json.loads(state.config)) if state and state.config else Config()
        config = self.config or stored
        return Settings(config, self.models, stored=config == stored)

    def keeper(self, state: State | None) -> Keeper:
        """It changes when the stored configuration does."""
        stored, known = state and state.config, self._keeper
        if known is None or known[0] != stored:
            settings, key = self.settings(state), self._identify()
            folder = None if self.database.in_memory else open_folder(self._cache_dir, [key, settings.key])
            known = self._keeper = stored, Keeper(self.store, settings, Shelf(folder))
        return known[1]

    def state(self) -> State | None:
        with self.database.connect() as connection:
            return self.store.state(connection)

    def installed_keeper(self, *, write: bool) -> Keeper:
        with self.database.connect() as connection:
            state = self.store.require(connection, write=write)
        return self.keeper(state)

    @contextmanager
    def context(self, options: Options) -> Iterator[Context]:
        """A current snapshot, and the database as the caller sees it."""
        self._identify()
        followed: tuple[Keeper, Prepared] | None = None
        while True:
            with borrowed_connection(self.database, options.session, self.models) as connection:
                state = self.store.state_for_query(connection, borrowed=options.session is not None)
                keeper, prepared = followed or (self.keeper(state), None)
                prepared = prepared or keeper.current(connection, state)
                if prepared is None and self.database.in_memory:
                    prepared = keeper.follow(self.progress, shared=connection)
                if prepared:
                    rows, snapshot = self._rows(connection, prepared, options.session), prepared.snapshot
                    rates = keeper.settings.rates(snapshot, state.weights if state else {}, options.weights)
                    version = keeper.settings.basis(snapshot), state.weights_version if state else 0
                    yield Context(prepared, rows, rates, options, Restrictions(rows, options), version)
                    return
            # Our connection is back in the pool by now, so a pool of one is enough.
            followed = keeper, keeper.follow(self.progress)

    def run(self, query: Query, options: Options) -> Results:
        with self.context(options) as context:
            return run_in(context, query)

    def snapshot(self) -> Snapshot:
        """A current one, even where the rates are not valid."""
        return self.keeper(self.state()).follow(self.progress).snapshot

    def refresh(self, progress: Progress | None = None, *, force: bool) -> tuple[Prepared, Refresh]:
        return refresh(self.keeper(self.state()), progress or self.progress, force=force)

    def _identify(self) -> list[str]:
        if self._identity is None:
            self._identity = self.database.identity()
        return self._identity

    def _rows(self, connection: Connection, prepared: Prepared, session: Any) -> Rows:
        if self.models:
            return MappedRows(self.database, connection, prepared.snapshot, prepared.queries, self.models, session)
        return Rows(self.database, connection, prepared.snapshot, prepared.queries)


def run_in(context: Context, query: Query) -> Results:
    options = context.options
    return run_plan(query.plan(context), context.rows, context.restrictions, options, (query, options))
