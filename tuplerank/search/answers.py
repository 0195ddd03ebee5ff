"""All the rows that answer a query, before any filter: in the order of their scores, or as a set."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES, Array, frozen
from tuplerank.db.deadline import checkpoint
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.search.filters import Restrictions
from tuplerank.search.options import Options
from tuplerank.search.plan import Plan
from tuplerank.search.rows import Rows
from tuplerank.search.showing import Showing
from tuplerank.walk.contenders import Top
from tuplerank.walk.links import table_of
from tuplerank.walk.lookahead import top_k_lookahead
from tuplerank.walk.order import standings
from tuplerank.walk.reached import reached_rows
from tuplerank.walk.roworder import in_key_order
from tuplerank.walk.score import ZERO, Scoring, boosts_of
from tuplerank.walk.sparse import NO_EXCEPTIONS, Overlaid
from tuplerank.walk.topk import likely_rows, rows_reaching, top_k
from tuplerank.walk.walk import Method, Walk

MOST_CONTENDERS = 5000  # more matches cost more to sort in each round than barring all other rows does


class Ranker(NamedTuple):
    best: Callable[[int, Array | None], Top]  # of all rows, or of those listed
    likely: Callable[[int], tuple[Array, Array]] | None = None  # see likely_rows
    reaching: Callable[[float, int], Array] | None = None  # see rows_reaching
    matches: Array | None = None  # if there is such a list, no other row is a result


class Answer(ABC):
    """It holds no connection, so it may outlast its query."""

    showing: Showing
    _listed: Array | None = None

    @abstractmethod
    def ranker(self) -> AbstractContextManager[Ranker]: ...

    @abstractmethod
    def _list(self) -> Array: ...

    @property
    def is_listed(self) -> bool:
        return self._listed is not None

    def listed(self) -> Array:
        """In ascending order."""
        if self._listed is None:
            self._listed = compute(self._list)
        return self._listed


class ScoredAnswer(Answer):
    """For scores that are all known already. Rows go by `values`, and hits show `shown`."""

    def __init__(self, ranked: Array, values: Array, shown: Array, rows: Rows, restrictions: Restrictions) -> None:
        order = np.argsort(-standings(np.log(values), ranked))
        order = order[np.isin(table_of(rows.snapshot.links, ranked[order]), list(restrictions.allowed))]
        self._rows, self._scores = ranked[order], shown[order]
        self.showing = Showing(rows, restrictions, restrictions.allowed)

    def ranker(self) -> AbstractContextManager[Ranker]:
        def rank(depth: int, among: Array | None) -> Top:
            best = slice(depth) if among is None else np.flatnonzero(np.isin(self._rows, among))[:depth]
            return Top(self._rows[best], self._scores[best], self._scores[best])

        return nullcontext(Ranker(rank))

    def _list(self) -> Array:
        return np.sort(self._rows)


class WalkedAnswer(Answer):
    def __init__(self, plan: Plan, rows: Rows, restrictions: Restrictions, options: Options) -> None:
        self._plan, self._method, self._precision, self._listed = plan, options.method, options.precision, plan.matches
        listed, is_barred = plan.scoring.listed_rows, plan.scoring.listed_boosts == -np.inf
        barred, matching = (listed[is_barred], listed[~is_barred]) if plan.folding else (NO_ROWS, NO_ROWS)
        self.showing = Showing(rows, restrictions, plan.named, plan.folding, barred, matching)
        allowed = np.array([table in self.showing.ranked for table in range(len(plan.scoring.table_boosts))])
        self.scoring = plan.scoring._replace(table_boosts=np.where(allowed, plan.scoring.table_boosts, -np.inf))
        self._is_walked = plan.has_a_start and bool(self.showing.tables)

    @contextmanager
    def ranker(self) -> Iterator[Ranker]:
        with self._solver() as (solve, walk):
            matches = self._plan.matches
            if matches is None:
                ranker = Ranker(lambda depth, among: compute(solve, self.scoring, depth, among=among))
            else:
                ranker = Ranker(lambda depth, among: compute(self._best_matches, solve, depth, among), matches=matches)
            if walk and walk.method.name != "power" and (matches is None or len(matches) > MOST_CONTENDERS):
                ranker = ranker._replace(
                    likely=lambda count: compute(likely_rows, walk, self.scoring, count, checkpoint),
                    reaching=lambda floor, about: compute(rows_reaching, walk, self.scoring, floor, about, checkpoint),
                )
            yield ranker

    @contextmanager
    def _solver(self) -> Iterator[tuple[Callable[..., Top], Walk | None]]:
        plan, method = self._plan, self._method
        settings: dict[str, Any] = {"precision": self._precision, "checkpoint": checkpoint}
        if not self._is_walked:
            yield lambda *_, **__: Top(NO_ROWS, NO_VALUES, NO_VALUES), None
        elif method.name != "lookahead":
            with plan.walk(method) as walk:
                yield partial(top_k, walk, **settings), walk
        elif plan.walker.graph.hops > 1:
            raise TupleRankError("The look-ahead bounds do not cover returning relations or walk; use another method.")
        else:
            settings |= {"s": method.s, "threshold": method.threshold}
            yield partial(top_k_lookahead, plan.walker.transition, plan.base_set, **settings), None

    def _best_matches(self, solve: Callable[..., Top], depth: int, among: Array | None) -> Top:
        """Those that the walk does not reach come last, with a score of 0."""
        showing, links, scoring = self.showing, self._plan.walker.graph.links, self.scoring
        matches = self.listed()
        ranked = showing.ranked_for(matches) if among is None else among
        assert ranked is not None
        if showing.folded or among is not None:
            ranked = ranked[np.isin(showing.shown_for(ranked), matches)]
        if not len(ranked):
            return Top(NO_ROWS, NO_VALUES, NO_VALUES)
        if len(ranked) <= max(MOST_CONTENDERS, depth):
            top = solve(scoring, depth, among=ranked)
        else:
            top = solve(_only(scoring, ranked, int(links.first_row[-1])), depth, among=None)
        if len(top.rows) == depth:
            return top
        rest = np.setdiff1d(showing.shown_for(ranked), showing.shown_for(top.rows))
        rest = in_key_order(self._plan.walker.transition.order, rest)[: depth - len(top.rows)]
        unreached = Top(
            rest, np.zeros(len(rest)), ZERO * np.exp(boosts_of(scoring.for_kernels(), rest, table_of(links, rest)))
        )
        return Top(*map(np.concatenate, zip(top, unreached, strict=True)))

    def _list(self) -> Array:
        if not self._is_walked:
            return NO_ROWS
        is_inbound = self._method.name in ("ripple", "squeeze")
        with self._plan.walk(Method("squeeze") if is_inbound else None) as walk:
            shown = self.showing.shown_for(reached_rows(walk, self.scoring, checkpoint))
        return np.unique(shown[shown >= 0]) if self.showing.folded else shown


def _only(scoring: Scoring, rows: Array, row_count: int) -> Scoring:
    """With all other rows barred."""
    own = Overlaid(scoring.row_boosts, scoring.row_boost_edits)
    boosts = np.full(row_count, -np.inf, own.base.dtype)
    boosts[rows] = own.take(rows) if len(own.base) else 0
    return scoring._replace(row_boosts=frozen(boosts), row_boost_edits=NO_EXCEPTIONS)
