"""The front door."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from threading import Event
from typing import TYPE_CHECKING, Self

from tuplerank.admin import installing
from tuplerank.admin.cache import Cache
from tuplerank.admin.health import Status, examine
from tuplerank.admin.watch import Watcher
from tuplerank.admin.weights import WeightAdmin
from tuplerank.aliases import CacheDir, Progress, Value
from tuplerank.arguments import Caller, ColumnRef, Confirm, ModelSource, Roles, RowRefs, Selects, TableRef, TableRefs
from tuplerank.config import Weights
from tuplerank.db.connect import Target
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.paths.facade import Paths
from tuplerank.results import Explanation, Hit, Results
from tuplerank.schema.pinning import pinned_configuration
from tuplerank.schema.report import SchemaReport, report_schema
from tuplerank.search.explain import explain_hit
from tuplerank.search.facets import count_matches
from tuplerank.search.matrix import MatrixRows, Row, transition_matrix
from tuplerank.search.options import DEEPEST_RANK, LONGEST_SECONDS, Options, check_count, check_range, choose_method
from tuplerank.search.queries import Keywords
from tuplerank.search.related import Related
from tuplerank.service import ConfigSource, Service
from tuplerank.snapshots.origin import Refresh

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class TupleRank:
    """Ranks the rows of one database. Make one for each process; threads and forked workers may share it.

    `models` is a declarative base or a registry. `config` is a Config or the path of a TOML file. With `max_age`, a
    query may use data that many seconds old, and so need not wait. `progress` is told of any build, as in `build`.
    """

    def __init__(
        self,
        engine_or_url: Target,
        models: ModelSource = None,
        config: ConfigSource = None,
        cache_dir: CacheDir = None,
        *,
        max_age: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        check_range("max_age", max_age, 0, LONGEST_SECONDS)
        self._service = Service(engine_or_url, models, config, cache_dir, max_age, progress)
        self.paths = Paths(self._service)
        self.weights = WeightAdmin(self._service)
        self.cache = Cache(self._service)

    def search(
        self,
        query: str,
        k: int = 10,
        offset: int = 0,
        tables: TableRefs = None,
        within: Selects = None,
        scope: Selects = None,
        ranking: str = "relevance",
        method: str = "schemarank",
        weights: Weights | None = None,
        damping: float | None = None,
        precision: float | None = None,
        prefix: bool = False,
        session: Caller = None,
        *,
        match: str = "near",
        order_by: ColumnRef = None,
        timeout: float | None = None,
        s: int | None = None,
        threshold: float | None = None,
    ) -> Results:
        """The exact top k rows for some words. docs/python.md describes each argument."""
        chosen = choose_method(method, s=s, threshold=threshold)
        options = Options(
            k, offset, tables, within, scope, chosen, weights, damping, precision, session, timeout, order_by
        )
        return self._service.run(Keywords(query, ranking, prefix, match), options)

    def related(
        self,
        rows: RowRefs,
        k: int = 10,
        direction: str = "outbound",
        returning: str | None = None,
        walk: Sequence[TableRef] | None = None,
        *,
        include_start: bool = False,
        exclude_known: bool = False,
        offset: int = 0,
        tables: TableRefs = None,
        within: Selects = None,
        scope: Selects = None,
        method: str | None = None,
        weights: Weights | None = None,
        damping: float | None = None,
        precision: float | None = None,
        session: Caller = None,
        timeout: float | None = None,
        s: int | None = None,
        t: int | None = None,
        threshold: float | None = None,
    ) -> Results:
        """The rows most related to a row, a list of rows, a mapping of rows to weights, or a SELECT of keys."""
        query = Related(rows, direction, returning, walk, include_start, exclude_known)
        chosen = choose_method(method, direction, s=s, t=t, threshold=threshold)
        options = Options(k, offset, tables, within, scope, chosen, weights, damping, precision, session, timeout)
        return self._service.run(query, options)

    def explain(self, hit: Hit, *, chains: int = 3, session: Caller = None) -> Explanation:
        """The words and the heaviest chains of rows behind a hit, read through the session of its search."""
        check_count("chains", chains)
        if getattr(hit, "_origin", None) is None:
            raise TupleRankError("Only a hit that `search` or `related` returned in this process can be explained.")
        query, options = hit._origin
        options = replace(options, session=session or options.session, started=time.monotonic())
        with self._service.context(options) as context:
            return explain_hit(query.plan(context), context.rows, hit, chains)

    def facets(
        self,
        query: str,
        *,
        by: ColumnRef = None,
        match: str = "near",
        limit: int | None = None,
        tables: TableRefs = None,
        within: Selects = None,
        scope: Selects = None,
        prefix: bool = False,
        session: Caller = None,
        timeout: float | None = None,
    ) -> dict[Value, int]:
        """How many rows hold any of the words, or all of them: by table, or by the values of the column `by`."""
        if limit is not None:
            check_count("limit", limit)
            check_range("limit", int(limit), 0, DEEPEST_RANK)
        keywords = Keywords(query, prefix=prefix, match=match)
        options = Options(tables=tables, within=within, scope=scope, session=session, timeout=timeout, column=by)
        with self._service.context(options) as context:
            return count_matches(keywords, context, limit)

    def build(self, *, progress: Progress | None = None) -> Refresh:
        """Read the whole database into a new snapshot. `progress` is called with (what, steps done, steps)."""
        return self._service.refresh(progress, force=True).report

    def refresh(self, *, session: Caller = None, progress: Progress | None = None) -> Refresh:
        """Bring the snapshot up to date: from the changed rows where triggers record them, else by a full build.

        With `session`, only for its transaction, whose queries then find its uncommitted rows.
        """
        if session is not None:
            return self._service.refresh_for(session, progress).report
        return self._service.refresh(progress, force=False).report

    def watch(
        self, *, interval: float = 1.0, stop: Event | None = None, report: Callable[[str], None] | None = None
    ) -> None:
        """Keep the snapshot and the cached rankings fresh until `stop` is set. `report` gets lines for a log."""
        check_range("interval", interval, 0.01, 86400)
        with self._service.database.lingering():
            Watcher(self._service, interval, stop or Event(), report or logging.getLogger("tuplerank").info).run()

    def status(self) -> Status:
        return examine(self._service)

    def install(
        self,
        *,
        triggers: bool | None = None,
        grant: Roles = (),
        grant_snapshot: Roles = (),
        confirm: Confirm | None = None,
    ) -> None:
        """Add our tables, views and triggers to the database, and store the configuration. See docs/sql.md."""
        installing.install(self._service, triggers, grant, grant_snapshot, None, confirm)

    def install_sql(self, *, triggers: bool | None = None, grant: Roles = (), grant_snapshot: Roles = ()) -> str:
        """The script that `install` would run."""
        return installing.install_script(self._service, triggers, grant, grant_snapshot)

    def upgrade(self, *, confirm: Confirm | None = None) -> None:
        """Bring an installation up to this release and the present schema."""
        with self._service.database.visit() as connection:
            self._service.store.require_installed(connection)
        self.install(confirm=confirm)

    def uninstall(self) -> bool:
        """Remove all that `install` added. Says whether there was anything."""
        return installing.uninstall(self._service, None)

    @property
    def database_name(self) -> str:
        """As messages give it, with no password."""
        return self._service.database.name

    @property
    def schema(self) -> SchemaReport:
        """The tables, relations and rates in use, and why each was decided so."""
        with self._service.context(Options()) as context:
            snapshot = context.view.snapshot
            sizes = list(map(len, snapshot.keys))
            toml = pinned_configuration(snapshot.schema, context.config)
            return report_schema(snapshot.schema, sizes, snapshot.shapes, context.rates, snapshot.masked, toml)

    def to_scipy(self, *, weights: Weights | None = None) -> tuple["csr_array", Sequence[Row]]:
        """A, without damping, and the (table, key) of each index. A[v, u] is the share that u passes to v."""
        with self._service.context(Options(weights=weights), merged=True) as context:
            return compute(transition_matrix, context.view, context.rates.values), MatrixRows(context.rows)

    def close(self) -> None:
        """Wait for work behind the queries, and close an engine that was made from a URL. One given is left alone."""
        self._service.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
