"""SchemaRank's exact top k: refine the walks, prune rows by their bounds, and stop once the order is proven."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.walk import order
from tuplerank.walk.jit import Array
from tuplerank.walk.links import table_of
from tuplerank.walk.pull import pull
from tuplerank.walk.score import Scoring, boosts_of, look_up, scan, score_bounds, tighten
from tuplerank.walk.transition import Transition
from tuplerank.walk.twins import first_twins
from tuplerank.walk.walks import BaseSet, Walks

FIRST_BUDGET = 1500
BUDGET_GROWTH = 2
PULL_COST = 4  # a link followed backward, in links followed forward
LEAST_PULL = 24
ROUNDING = 2e-13


class Top(NamedTuple):
    """Rows in rank order. `lower` never rises down the list, and serves as the score."""

    rows: Array
    lower: Array
    upper: Array


class Contenders:
    """The rows that may be in the top k, with their bounds in each walk."""

    def __init__(self, transition: Transition, base_sets: Sequence[BaseSet], scoring: Scoring, rows: Array) -> None:
        self.transition, self.base_sets, self.scoring = transition, base_sets, scoring
        self.rows = rows
        self.stand_ins = rows  # twins share the bounds of one of them
        self.tables = table_of(transition.links, rows)
        self.boosts = boosts_of(scoring, rows, self.tables)
        self.low = np.zeros((len(rows), len(scoring.exponents)))
        self.high = np.full_like(self.low, np.inf)
        self.lower = self.upper = np.zeros(len(rows))
        self._twins_known = False

    def tighten(self, walks: Walks) -> None:
        slack = walks.transition.ceiling.slack
        tighten(self.stand_ins, self.tables, walks.state, walks.remainder, slack, self.low, self.high)

    def doubtful(self, k: int, precision: float | None) -> Array:
        """Sort the rows, drop those that are out, and return the places of those that need narrower bounds."""
        lower, upper = score_bounds(self.low, self.high, self.boosts, self.scoring.exponents, self.scoring.floor)
        worst, best = order.standings(lower, self.rows), order.standings(upper, self.rows)
        kept = np.flatnonzero(upper > -np.inf)
        if len(kept) > k:
            kept = kept[best[kept] >= np.partition(worst[kept], -k)[-k]]
        kept = kept[np.argsort(-worst[kept])]
        self.rows, self.stand_ins, self.tables = self.rows[kept], self.stand_ins[kept], self.tables[kept]
        self.boosts, self.low, self.high = self.boosts[kept], self.low[kept], self.high[kept]
        self.lower, self.upper, worst, best = lower[kept], upper[kept], worst[kept], best[kept]

        marks = order.contested(worst, best, self.stand_ins, k) & (worst != best)
        marks[:k] |= self.upper[:k] - self.lower[:k] >= (np.inf if precision is None else np.log1p(precision) / 4)
        return np.flatnonzero(marks)

    def join_twins(self) -> bool:
        """Let rows that tie exactly share their bounds. Says whether that changed anything."""
        if self._twins_known:
            return False
        self._twins_known = True
        transition = self.transition
        traits = np.column_stack([self.boosts, *(look_up(*base, self.rows) for base in self.base_sets)])
        first = first_twins(transition.links, transition.flow, self.rows, self.tables, traits)
        self.stand_ins, self.low, self.high = self.rows[first], self.low[first], self.high[first]
        return bool((self.stand_ins != self.rows).any())

    def pull(self, walks: Walks, places: Array, budget: int) -> None:
        transition = self.transition
        rows = np.unique(self.stand_ins[places])
        low, high = pull(
            transition.links,
            transition.flow,
            transition.ceiling.slack,
            walks.state,
            walks.remainder,
            walks.workspace.local_index,
            rows,
            table_of(transition.links, rows),
            budget // len(rows),
        )
        found = np.minimum(np.searchsorted(rows, self.stand_ins), len(rows) - 1)
        pulled = rows[found] == self.stand_ins
        self.low[pulled] = np.maximum(self.low[pulled], low[found[pulled]])
        self.high[pulled] = np.minimum(self.high[pulled], high[found[pulled]])

    def loosest_walks(self, places: Array) -> list[int]:
        """The walks that cause most of the doubt about these rows."""
        if len(self.scoring.exponents) == 1:
            return [0]
        high = self.high[places]
        low = np.maximum(self.low[places], self.scoring.floor * self.low[places].max(axis=1, keepdims=True))
        doubt = (np.maximum(high - low, 0) / (high + 1e-300)).sum(axis=0)
        return np.flatnonzero(doubt >= doubt.max() / 8).tolist()

    def top(self, k: int) -> Top:
        lower, upper = np.exp(self.lower[:k] - ROUNDING), np.exp(self.upper[:k] + ROUNDING)
        return Top(self.rows[:k], np.minimum.accumulate(lower), upper)


def top_k(
    walks: Walks,
    scoring: Scoring,
    k: int,
    *,
    among: Array | None = None,
    precision: float | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Top:
    """The best k rows, of all or of `among`. Calling again with a larger k goes on from the walks as they stand.

    `checkpoint` is called between steps, and may raise to end the query.
    """
    transition, power = walks.transition, walks.method.name == "power"
    candidates = None if among is None else Contenders(transition, walks.base_sets, scoring, among)
    loose = list(range(len(walks.work)))
    budget, room = FIRST_BUDGET + 8 * k, 256 + 4 * k
    while True:
        checkpoint()
        for walk in loose:
            if power:
                walks.iterate(walk, checkpoint)
            # A broad walk waits until the budget has grown to its size.
            while not power and walks.unfinished(walk) and walks.work[walk] + walks.touched[walk] < budget:
                walks.advance(walk)
        effort = min(budget, transition.sweep_work // 2 + FIRST_BUDGET)
        budget += effort * (BUDGET_GROWTH - 1)

        if candidates is None:
            room = min(room * 2, 2 * transition.rows + 4)
            rows = np.empty(room, np.int64)
            first_row, ceiling, margin = transition.links.first_row, transition.ceiling, 2 * order.GRADE
            count = scan(first_row, ceiling, walks.state, walks.remainder, scoring, k, margin, rows)
            if count < 0:
                continue
            candidates = Contenders(transition, walks.base_sets, scoring, rows[:count])

        candidates.tighten(walks)
        doubtful = candidates.doubtful(k, precision)
        if len(doubtful) and len(candidates.rows) * LEAST_PULL < effort and candidates.join_twins():
            doubtful = candidates.doubtful(k, precision)
        if len(doubtful) and len(doubtful) * LEAST_PULL * PULL_COST < effort and not power:
            candidates.pull(walks, doubtful, effort // PULL_COST)
            doubtful = candidates.doubtful(k, precision)
        if not len(doubtful):
            return candidates.top(k)
        loose = candidates.loosest_walks(doubtful)
        loose = [walk for walk in loose if walks.unfinished(walk)] or list(range(len(walks.work)))
