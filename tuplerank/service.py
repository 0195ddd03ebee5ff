"""One database's moving parts, behind the public classes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection

from tuplerank.config import Config, Weights, find_config
from tuplerank.db.connect import Target, open_database
from tuplerank.db.offload import compute
from tuplerank.graph.build import Progress
from tuplerank.graph.keeper import SnapshotKeeper
from tuplerank.graph.snapshot import Snapshot
from tuplerank.orm.models import Models
from tuplerank.orm.rows import MappedRows
from tuplerank.orm.sessions import borrowed_connection
from tuplerank.results import Results
from tuplerank.schema.rates import Rates, resolve_rates
from tuplerank.search import relevance
from tuplerank.search.filters import Restrictions
from tuplerank.search.options import Options
from tuplerank.search.pages import run_plan
from tuplerank.search.plan import OBJECTRANK_DAMPING
from tuplerank.search.prepared import Prepared
from tuplerank.search.queries import Context, Query
from tuplerank.search.rows import Rows

ConfigSource = Config | str | os.PathLike[str] | None
CacheDir = str | os.PathLike[str] | None


def no_progress(what: str, done: int, total: int) -> None:
    pass


class Service:
    def __init__(self, target: Target, models: Any, config: ConfigSource, cache_dir: CacheDir) -> None:
        self.database = open_database(target)
        self.models = None if models is None else Models(models)
        self.progress: Progress = no_progress
        self._config, self._cache_dir = find_config(config), cache_dir
        self._keeper: SnapshotKeeper | None = None
        self._prepared: Prepared | None = None

    @property
    def keeper(self) -> SnapshotKeeper:
        """Made on first use, since it asks the database who we are."""
        if self._keeper is None:
            self._keeper = SnapshotKeeper(self.database, self._config or Config(), self.models, self._cache_dir)
        return self._keeper

    def build(self, progress: Progress | None = None) -> Prepared:
        return self._warmed(self.keeper.build(progress or self.progress, force=True))

    @contextmanager
    def context(self, options: Options) -> Iterator[Context]:
        """A current snapshot, and the database as the caller sees it."""
        keeper, built = self.keeper, None
        while True:
            with borrowed_connection(self.database, options.session, self.models) as connection:
                snapshot = built or keeper.current(connection)
                if snapshot is None and self.database.in_memory:
                    snapshot = keeper.build(self.progress, force=False, shared=connection)
                if snapshot:
                    prepared = self._prepare(snapshot)
                    rows = self._rows(connection, prepared, options.session)
                    rates = self.rates(snapshot, options.weights)
                    yield Context(prepared, rows, rates, options, Restrictions(rows, options))
                    return
            # Our connection is back in the pool by now, so a pool of one is enough.
            built = self._warmed(keeper.build(self.progress, force=False)).snapshot

    def run(self, query: Query, options: Options) -> Results:
        with self.context(options) as context:
            pool, origin = context.prepared.pool, (query, options)
            return run_plan(query.plan(context), pool, context.rows, context.restrictions, options, origin)

    def rates(self, snapshot: Snapshot, weights: Weights | None = None) -> Rates:
        config = self.keeper.config
        layers = [("configuration", config.weights), ("call", weights or {})]
        return resolve_rates(snapshot.schema, snapshot.automatic_rates, layers, config.unlisted_weights)

    def _rows(self, connection: Connection, prepared: Prepared, session: Any) -> Rows:
        if self.models:
            return MappedRows(self.database, connection, prepared.snapshot, prepared.queries, self.models, session)
        return Rows(self.database, connection, prepared.snapshot, prepared.queries)

    def _prepare(self, snapshot: Snapshot) -> Prepared:
        prepared = self._prepared
        if prepared is None or prepared.snapshot is not snapshot:
            prepared = self._prepared = Prepared(snapshot, self.keeper.folder)
        return prepared

    def _warmed(self, snapshot: Snapshot) -> Prepared:
        """With the bounds for the standing rates, so that no later query pays for them."""
        prepared, rates = self._prepare(snapshot), self.rates(snapshot)
        compute(prepared.traits)
        for damping in relevance.DAMPING, OBJECTRANK_DAMPING:
            compute(prepared.transition, rates.values, damping, standing=True)
        return prepared
