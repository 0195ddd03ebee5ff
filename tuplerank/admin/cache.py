"""`ranker.cache`: rankings that are computed ahead, for SQL to read."""

import logging
import re
from collections.abc import Sequence
from typing import Any

from tuplerank.admin import words
from tuplerank.aliases import Progress
from tuplerank.arguments import RowRefs, TableRef, TableRefs
from tuplerank.errors import DatabaseError, TupleRankError
from tuplerank.search.options import Options, check_count, check_query, check_range, choose_method, several
from tuplerank.search.pages import run_in
from tuplerank.search.queries import Context, Keywords
from tuplerank.search.related import Related
from tuplerank.search.start import starting_rows
from tuplerank.service import Service
from tuplerank.snapshots.refresh import save_rankings
from tuplerank.store import rankings
from tuplerank.store.rankings import CachedRanking, Ranking, Request

DEFAULT_K = 100  # ten pages of ten
LONGEST_NAME = 500  # characters; at four bytes each, a name still fits an entry of PostgreSQL's index
log = logging.getLogger("tuplerank")


class Cache:
    def __init__(self, service: Service) -> None:
        self._service, self._store = service, service.store

    def add(self, query: str, k: int = DEFAULT_K, *, ranking: str = "relevance", tables: TableRefs = None) -> int:
        """Compute a search and store it under its text, in lower case. Returns the number of rows."""
        name = self._name(query)
        with self._service.context(Options(k)) as context:
            arguments = {"search": Keywords(query, ranking).text, "ranking": ranking, **_tables(context, tables)}
        return self._compute(Request(name, "added", k, arguments))

    def add_related(
        self,
        name: str,
        rows: RowRefs,
        k: int = DEFAULT_K,
        direction: str = "outbound",
        returning: str | None = None,
        walk: Sequence[TableRef] | None = None,
        *,
        exclude_known: bool = False,
        tables: TableRefs = None,
    ) -> int:
        """The same for `related`, under a name of your choice."""
        name = self._name(name)
        how: dict[str, Any] = {"direction": direction, "returning": returning, "exclude_known": exclude_known}
        with self._service.context(Options(k)) as context:
            numbers, weights = starting_rows(context.rows, rows)
            snapshot, start = context.view.snapshot, []
            for table, places, keys in snapshot.keys_of(numbers):
                start += [
                    [snapshot.schema.entities[table].name, *each] for each in zip(keys, weights[places], strict=True)
                ]
            how["walk"] = _tables(context, walk).get("tables")
            arguments = {"related": start, **how, **_tables(context, tables)}
        return self._compute(Request(name, "added", k, arguments))

    def words(
        self,
        top: int | None = None,
        k: int = DEFAULT_K,
        *,
        threshold: float = 0.0,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> int:
        """ObjectRank's keyword index, of every word or the `top` most frequent. Returns how many were computed.

        Words that are cached and fresh are passed over, so an interrupted run goes on where it stopped.
        """
        Options(k)
        check_count("top", top or 0)
        check_range("threshold", threshold, 0, 1)
        return words.build_index(self._service, top, k, threshold, scheduler, progress or self._service.progress)

    def refresh(self, *, progress: Progress | None = None) -> int:
        """Serve the waiting requests and compute every stale ranking again. Returns how many were computed."""
        with self._service.database.lingering():
            return self._refresh(progress or self._service.progress)

    def drop(self, query: str | None = None, *, everything: bool = False) -> int:
        """Returns how many rankings went."""
        if (query is None) != everything:
            raise TupleRankError("Name the one cached query to drop, or ask for all of them.")
        names = None if query is None else [self._name(query)]
        with self._service.installed_manager(write=True).writing() as connection:
            waiting = rankings.waiting(self._store, connection)
            count = rankings.drop(self._store, connection, names)
        if names and not count and names[0] not in waiting:
            raise TupleRankError(f"No ranking is cached for {names[0]!r}. `tuplerank cache list` shows those that are.")
        return count

    def _due(self, limit: int | None) -> Sequence[Request]:
        manager = self._service.installed_manager(write=True)
        with self._service.context(Options()) as context:
            pass
        save_rankings(manager, context, [])
        with manager.database.visit() as connection:
            state, waiting = self._store.require(connection, write=True), rankings.waiting(self._store, connection)
            stale = rankings.requests(self._store, connection, stale_in=state, limit=limit)
        return [Request(query, "requested", DEFAULT_K, {"search": query}) for query in waiting] + stale

    def _refresh(self, progress: Progress, limit: int | None = None) -> int:
        """`limit` is on the stale rankings; every waiting request is served."""
        due = self._due(limit)
        named = [each for each in due if each.source != "words"]
        for done, request in enumerate(named):
            progress(request.query, done, len(named))
            self._compute(request, again=True)
        progress("done", 1, 1)
        words.compute_words(self._service, [each for each in due if each.source == "words"], None, progress)
        return len(due)

    def _compute(self, request: Request, *, again: bool = False) -> int:
        how = dict(request.arguments)
        tables, hits = how.pop("tables", None), []
        with self._service.context(Options(request.k)) as context:
            try:
                if "search" in how:
                    query: Any = Keywords(how.pop("search"), **how)
                else:
                    query = Related({(table, tuple(key)): weight for table, key, weight in how.pop("related")}, **how)
                method = choose_method(None, how.get("direction", "outbound"))
                results = run_in(context.with_options(Options(request.k, tables=tables, method=method)), query)
                hits = [(*context.rows.stored(hit), hit.score) for hit in results]
            except TupleRankError as error:
                if not again or isinstance(error, DatabaseError):
                    raise
                log.warning("The cached ranking %r is now empty. %s", request.query, error)
        save_rankings(self._service.installed_manager(write=True), context, [Ranking(request, hits)], again=again)
        return len(hits)

    def _name(self, query: str) -> str:
        check_query(query)
        with self._service.database.visit() as connection:
            self._store.require(connection, write=True)
            name = self._store.normal_form(connection, re.sub("[\0\ud800-\udfff]", " ", query))
        if not 1 <= len(name) <= LONGEST_NAME:
            raise TupleRankError(f"A cached query has 1 to {LONGEST_NAME} characters; this one has {len(name):,}.")
        return name

    def list(self) -> list[CachedRanking]:
        with self._service.database.visit() as connection:
            return rankings.listed(self._store, connection, self._store.require(connection, write=False))


def _tables(context: Context, tables: TableRefs) -> dict[str, Any]:
    if tables is None:
        return {}
    if any(context.rows.narrowed(table) for table in several(tables)):
        raise TupleRankError("A cached ranking cannot be limited to a subclass; give its table, and filter in SQL.")
    return {"tables": [context.rows.schema.entities[context.rows.table_number(each)].name for each in several(tables)]}
