"""The rows that may be in the top k, and which of them are still in doubt."""

import math
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk import order
from tuplerank.walk.jit import brief_kernel, place_of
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
        self._twins_known, self._k = False, 0
        self._arrange(np.empty((6, len(rows)), np.int64), np.zeros((6, len(rows))))
        self.rows[:] = self.stand_ins[:] = rows
        self.tables[:], self._numbers[3] = table_of(transition.links, rows), ranks_of(transition.order, rows)
        self.boosts[:], self.caps[:] = boosts_of(scoring, self.rows, self.tables), caps_of(scoring, self.rows)
        self.high[:] = np.inf

    def _arrange(self, numbers: Array, values: Array) -> None:
        """Two tables hold it all, so that it is sorted in two steps. Twins share the bounds of their stand-in."""
        self._numbers, self._values = numbers, values
        self.rows, self.stand_ins, self.tables = numbers[0], numbers[1], numbers[2]
        self.boosts, self.caps, self.low, self.high = values[0], values[1], values[2], values[3]
        self.lower, self.upper = values[4], values[5]

    def tighten(self, walk: Walk) -> None:
        slack = walk.transition.ceiling.slack
        tighten(self.stand_ins, self.tables, walk.state, walk.remainder, slack, self.low, self.high)

    def doubtful(self, k: int, precision: float | None) -> Array:
        """Sort the rows, drop those that are out, and return the places of those that need narrower bounds."""
        self._k = k
        kept, keys = _still_in(self._numbers, self._values, k)
        kept = kept[keys.argsort()]
        self._arrange(self._numbers.take(kept, 1), self._values.take(kept, 1))
        return _in_doubt(self._numbers, self._values, k, math.inf if precision is None else math.log1p(precision) / 4)

    def join_twins(self) -> bool:
        """Let rows that tie exactly share their bounds. Says whether that changed anything."""
        if self._twins_known:
            return False
        self._twins_known = True
        traits = np.column_stack([self.boosts, self.caps, look_up(*self.base_set, self.rows)])
        first = first_twins(self.transition.links, self.transition.flow, self.rows, self.tables, traits)
        self.stand_ins[:], self.low[:], self.high[:] = self.rows[first], self.low[first], self.high[first]
        return bool((self.stand_ins != self.rows).any())

    def pull(self, walk: Walk, places: Array, allowance: int, precision: float | None) -> int:
        """Narrow some rows' bounds by pushing backward from them. Returns the work done."""
        transition = self.transition
        widths = _wanted_widths(self.lower, self.upper, self.stand_ins, places, self._k, precision or 1.0)
        by_row = self.stand_ins[places].argsort()
        contested = _distinct(self._numbers, self.low, places[by_row], widths[by_row], walk.remainder.spread)
        rows, budget = contested.rows, allowance // len(contested.rows)

        def some(part: slice, core: int) -> tuple[Array, Array, int]:
            own, index = Contested(*(array[part] for array in contested)), walk.workspace.local_index[core]
            return pull(
                transition.links,
                transition.flow,
                transition.ceiling,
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
        _narrow(self.stand_ins, self.low, self.high, rows, low, high)
        return work

    def top(self, k: int) -> Top:
        lower, upper = np.exp(self.lower[:k] - ROUNDING), np.exp(self.upper[:k] + ROUNDING)
        return Top(self.rows[:k], np.minimum.accumulate(lower), upper)


@brief_kernel
def _still_in(numbers: Array, values: Array, k: int) -> tuple[Array, Array]:
    """Works out the scores and the standings. Returns the places of the rows that stay, and keys to sort them by."""
    lower, upper = score_bounds(values[2], values[3], values[0], values[1])
    worst, best = order.standings(lower, numbers[3]), order.standings(upper, numbers[3])
    heap = np.full(min(k, len(lower)) or 1, -(1 << 62))
    for index in range(len(lower)):
        values[4, index], values[5, index] = lower[index], upper[index]
        numbers[4, index], numbers[5, index] = worst[index], best[index]
        if upper[index] > -np.inf and worst[index] > heap[0]:
            order.replace_least(heap, worst[index])
    kept, count = np.empty(len(lower), np.int64), 0
    for index in range(len(lower)):
        if upper[index] > -np.inf and best[index] >= heap[0]:
            kept[count], worst[count], count = index, -worst[index], count + 1
    return kept[:count], worst[:count]


@brief_kernel
def _in_doubt(numbers: Array, values: Array, k: int, widest: float) -> Array:
    marks = order.contested(numbers[4], numbers[5], numbers[1], k)
    places, count = np.empty(len(marks), np.int64), 0
    for index in range(len(marks)):
        is_wide = index < k and values[5, index] - values[4, index] >= widest
        if is_wide or (marks[index] and numbers[4, index] != numbers[5, index]):
            places[count], count = index, count + 1
    return places[:count]


@brief_kernel
def _distinct(numbers: Array, low: Array, places: Array, widths: Array, ratio: float) -> Contested:
    """From places in the order of their stand-ins."""
    rows, tables, enough, count = np.empty_like(places), np.empty_like(places), np.full(len(places), np.inf), 0
    for index, place in enumerate(places):
        if not count or rows[count - 1] != numbers[1, place]:
            rows[count], tables[count], count = numbers[1, place], numbers[2, place], count + 1
        enough[count - 1] = min(enough[count - 1], widths[index] * max(low[place], 1e-200) / max(ratio, 1e-200))
    return Contested(rows[:count], tables[:count], enough[:count])


@brief_kernel
def _narrow(stand_ins: Array, low: Array, high: Array, pulled: Array, new_low: Array, new_high: Array) -> None:
    for index, row in enumerate(stand_ins):
        place = place_of(pulled, row)
        if place < len(pulled) and pulled[place] == row:
            low[index], high[index] = max(low[index], new_low[place]), min(high[index], new_high[place])


@brief_kernel
def _wanted_widths(lower: Array, upper: Array, twins: Array, places: Array, k: int, precision: float) -> Array:
    """How far to push: until a row's bounds are narrower than the gap to its neighbours in the order.

    It is only a guess from the lower bounds, which are the nearer to the truth. The proof does not rest on it.
    """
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
