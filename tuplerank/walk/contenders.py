"""The rows that may be in the top k, and which of them are still in doubt."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk import order
from tuplerank.walk.jit import kernel
from tuplerank.walk.links import table_of
from tuplerank.walk.partner import both
from tuplerank.walk.pull import Contested, pull
from tuplerank.walk.roworder import ranks_of
from tuplerank.walk.score import Scoring, boosts_of, caps_of, look_up, score_bounds, tighten
from tuplerank.walk.transition import Transition
from tuplerank.walk.twins import first_twins
from tuplerank.walk.walk import BaseSet, Walk

GAP_SHARE = 0.6  # of the gap to a neighbour; the lower bounds tell that gap only roughly
MOST_NARROWING = 32  # in one pull, since a gap that looks tiny may only be badly known
SHARED_PULL = 20_000  # links, from which a second core pays
ROUNDING = 2e-13  # the relative error of the sums, by which the bounds that are handed out are widened


class Top(NamedTuple):
    """Rows in rank order. `lower` never rises down the list, and serves as the score."""

    rows: Array
    lower: Array
    upper: Array


class Contenders:
    """With their bounds in the walk, and those of their log scores."""

    def __init__(self, transition: Transition, base_set: BaseSet, scoring: Scoring, rows: Array) -> None:
        self.transition, self.base_set = transition, base_set
        self.rows = rows
        self.stand_ins = rows  # twins share the bounds of one of them
        self.tables = table_of(transition.links, rows)
        self.boosts, self.caps = boosts_of(scoring, rows, self.tables), caps_of(scoring, rows)
        self.low = np.zeros(len(rows))
        self.high = np.full_like(self.low, np.inf)
        self.lower = self.upper = np.zeros(len(rows))
        self._twins_known, self._k = False, 0

    def tighten(self, walk: Walk) -> None:
        slack = walk.transition.ceiling.slack
        tighten(self.stand_ins, self.tables, walk.state, walk.remainder, slack, self.low, self.high)

    def doubtful(self, k: int, precision: float | None) -> Array:
        """Sort the rows, drop those that are out, and return the places of those that need narrower bounds."""
        self._k = k
        lower, upper = score_bounds(self.low, self.high, self.boosts, self.caps)
        ranks = ranks_of(self.transition.order, self.rows)
        worst, best = order.standings(lower, ranks), order.standings(upper, ranks)
        kept = np.flatnonzero(upper > -np.inf)
        if len(kept) > k:
            kept = kept[best[kept] >= np.partition(worst[kept], -k)[-k]]
        kept = kept[np.argsort(-worst[kept])]
        self.rows, self.stand_ins, self.tables = self.rows[kept], self.stand_ins[kept], self.tables[kept]
        self.boosts, self.caps = self.boosts[kept], self.caps[kept]
        self.low, self.high = self.low[kept], self.high[kept]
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
        traits = np.column_stack([self.boosts, self.caps, look_up(*self.base_set, self.rows)])
        first = first_twins(transition.links, transition.flow, self.rows, self.tables, traits)
        self.stand_ins, self.low, self.high = self.rows[first], self.low[first], self.high[first]
        return bool((self.stand_ins != self.rows).any())

    def pull(self, walk: Walk, places: Array, allowance: int, precision: float | None) -> int:
        """Narrow some rows' bounds by pushing backward from them. Returns the work done."""
        transition = self.transition
        rows, first, of_place = np.unique(self.stand_ins[places], return_index=True, return_inverse=True)
        enough = np.full(len(rows), np.inf)
        np.minimum.at(enough, of_place, self._enough(walk, places, precision))
        contested, budget = Contested(rows, self.tables[places[first]], enough), allowance // len(rows)

        def some(part: slice, core: int) -> tuple[Array, Array, int]:
            own, index = Contested(*(array[part] for array in contested)), walk.workspace.local_index[core]
            return pull(
                transition.links,
                transition.flow,
                transition.ceiling.slack,
                walk.state,
                walk.remainder,
                index,
                own,
                budget,
            )

        if allowance < SHARED_PULL or len(rows) < 2:
            low, high, work = some(slice(None), 0)
        else:
            half = len(rows) // 2
            one, other = both(lambda: some(slice(half), 0), lambda: some(slice(half, None), 1))
            low, high, work = np.concatenate([one[0], other[0]]), np.concatenate([one[1], other[1]]), one[2] + other[2]
        found = np.minimum(np.searchsorted(rows, self.stand_ins), len(rows) - 1)
        pulled = rows[found] == self.stand_ins
        self.low[pulled] = np.maximum(self.low[pulled], low[found[pulled]])
        self.high[pulled] = np.minimum(self.high[pulled], high[found[pulled]])
        return work

    def _enough(self, walk: Walk, places: Array, precision: float | None) -> Array:
        """How far to push: until a row's bounds are narrower than the gap to its neighbours in the order.

        It is only a guess from the lower bounds, which are the nearer to the truth. The proof does not rest on it.
        """
        widths = wanted_widths(self.lower, self.upper, self.stand_ins, places, self._k, precision or 1.0)
        enough: Array = widths * np.maximum(self.low[places], 1e-200) / max(walk.remainder.ratio, 1e-200)
        return enough

    def top(self, k: int) -> Top:
        lower, upper = np.exp(self.lower[:k] - ROUNDING), np.exp(self.upper[:k] + ROUNDING)
        return Top(self.rows[:k], np.minimum.accumulate(lower), upper)


@kernel
def wanted_widths(lower: Array, upper: Array, twins: Array, places: Array, k: int, precision: float) -> Array:
    widths = np.empty(len(places))
    for index, place in enumerate(places):
        above, below = min(place, k) - 1, place + 1
        while above >= 0 and twins[above] == twins[place]:
            above -= 1
        while below < min(len(lower), place + 64) and twins[below] == twins[place]:
            below += 1
        gap = lower[above] - lower[place] if above >= 0 else np.inf
        if place < k:
            gap = min(gap, lower[place] - lower[below] if below < len(lower) else np.inf, precision / 4)
        width = min(upper[place] - lower[place], 1.0) if lower[place] > -np.inf else 0.0
        widths[index] = min(max(gap * GAP_SHARE, width / MOST_NARROWING), width / 2) if width else 0.0
    return widths
