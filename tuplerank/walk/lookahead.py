"""Top k by power iteration with looked-ahead bounds (Sato, Shiokawa and Kitagawa, 2018).

After i steps, with p = A^i q, a row's score is at most its lower bound before that step, plus d^i p, plus
d^(i+1) / (1 - d) times the growth of p and the row's heaviest inbound link. A row that no p above the threshold
reaches within s links gets d^s times that last term alone. At threshold 0 both bounds are true.
A pruned row stops being a candidate, but still carries authority.
The order of the last few is proven as in topk.py, since these bounds would take as many steps again to do it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.walk.contenders import Top
from tuplerank.walk.jit import kernel, place_of, unsigned
from tuplerank.walk.links import Links
from tuplerank.walk.order import replace_least
from tuplerank.walk.scan import MARGIN, NO_FLOOR
from tuplerank.walk.score import ZERO, Scoring, log_of, rough_log
from tuplerank.walk.sweep import sweep
from tuplerank.walk.topk import top_k
from tuplerank.walk.transition import Transition
from tuplerank.walk.walk import BaseSet, start_walk

SPARSE_SHARE = 16  # while fewer than one row in so many is reached, following their links costs less than a sweep
FEW_CANDIDATES = 4000  # proving the order among so many costs less than one more step
SAMPLE = 500  # candidates, which tell whether a pass over them all would prune enough to pay
ALL_NEAR = np.zeros(0, np.bool_)


class _Candidates(NamedTuple):
    rows: Array
    boosts: Array


class _Step(NamedTuple):
    own: float  # of p, what is still to come
    tail: float  # of the heaviest damped link
    ahead: float  # of that, for a row that is not near


def top_k_lookahead(
    transition: Transition,
    base_set: BaseSet,
    scoring: Scoring,
    k: int,
    s: int,
    threshold: float,
    *,
    among: Array | None = None,
    precision: float | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Top:
    links, damping, scoring = transition.links, transition.damping, scoring.for_kernels()
    rates, heaviest = frozen(transition.flow / max(damping, 1e-300)), transition.heaviest_links
    rows = np.arange(transition.rows) if among is None else np.sort(among)
    candidates = _Candidates(rows, _boosts(links.first_row, scoring, rows))
    caps = np.full(transition.rows if len(scoring.caps) else 0, np.inf)
    caps[scoring.capped_rows] = scoring.caps
    p, following, passing, lower, spent, spare = np.zeros((6, transition.rows))
    none_near = np.zeros(transition.rows, np.bool_)
    following[base_set.rows] = base_set.masses
    total, weight, growth = float(base_set.masses.sum()), 1.0, math.inf  # the weight is d^i
    while True:
        checkpoint()
        grown, reached = _take_step(p, following, lower, (1 - damping) * weight)
        growth, is_sparse = min(growth, grown), reached * SPARSE_SHARE < transition.rows
        step = _Step(weight * damping, weight / (1 - damping) * growth, damping**s)
        # Only where even rows that are far away would go is it worth finding out which are near.
        floor, sample = _kth_best(candidates, caps, lower, k), slice(None, None, len(candidates.rows) // SAMPLE + 1)
        tried = _Candidates._make(array[sample].copy() for array in candidates)
        may_be_far = is_sparse or threshold > 0
        if 2 * _prune(tried, caps, lower, p, none_near if may_be_far else ALL_NEAR, heaviest, step, floor) <= len(
            tried.rows
        ):
            near = _within_reach(links, rates, p, threshold * total, s) if may_be_far else ALL_NEAR
            count = _prune(candidates, caps, lower, p, near, heaviest, step, floor)
            candidates = _Candidates._make(array[:count] for array in candidates)
        if len(candidates.rows) <= 4 * k + FEW_CANDIDATES or weight < 1e-6:
            break
        if is_sparse:
            _sparse_step(links, rates, p, following)
        else:
            np.copyto(passing, p)  # a sweep empties what it passes on
            sweep(links, rates, spent, passing, following, spare)
        weight *= damping
    with start_walk(transition, base_set) as walk:
        p *= (1 - damping) * weight
        walk.resume(np.subtract(lower, p, out=lower), p)
        return top_k(walk, scoring, k, among=candidates.rows, precision=precision, checkpoint=checkpoint)


@kernel
def _boosts(first_row: Array, scoring: Scoring, rows: Array) -> Array:
    """For ascending rows, of a graph with no edits."""
    table_boosts, row_boosts, listed_rows, listed_boosts, _, _, _, highest = scoring
    boosts, table, listed = np.empty(len(rows)), 0, 0
    for index, row in enumerate(rows):
        while row >= first_row[table + 1]:
            table += 1
        while listed < len(listed_rows) and listed_rows[listed] < row:
            listed += 1
        boosts[index] = table_boosts[table] + (row_boosts[row] - highest if row < len(row_boosts) else 0.0)
        if listed < len(listed_rows) and listed_rows[listed] == row:
            boosts[index] += listed_boosts[listed]
    return boosts


@kernel
def _take_step(p: Array, following: Array, lower: Array, share: float) -> tuple[float, int]:
    """Moves `following` into p. Returns by how much the rows have grown in all, and how many hold anything."""
    growth, reached = 0.0, 0
    for row in range(len(p)):
        growth, reached = growth + max(following[row] - p[row], 0.0), reached + (following[row] > 0.0)
        lower[row] += share * following[row]
        p[row], following[row] = following[row], 0.0
    return growth, reached


@kernel
def _kth_best(candidates: _Candidates, caps: Array, lower: Array, k: int) -> float:
    """Of the lower log scores."""
    (rows, boosts), best = candidates, np.full(k, NO_FLOOR)
    for index in range(len(rows)):
        row = unsigned(rows[index])
        if boosts[index] + rough_log(lower[row]) > best[0] and lower[row] >= ZERO:
            score = boosts[index] + log_of(min(lower[row], caps[row] if len(caps) else np.inf))
            replace_least(best, max(score, best[0]))
    return float(best[0])


@kernel
def _prune(
    candidates: _Candidates,
    caps: Array,
    lower: Array,
    p: Array,
    near: Array,
    heaviest: Array,
    step: _Step,
    floor: float,
) -> int:
    """Moves those that may reach the floor to the front, and counts them."""
    (rows, boosts), count = candidates, 0
    for index in range(len(rows)):
        row, boost = unsigned(rows[index]), boosts[index]
        tail, cap = step.tail * heaviest[row], caps[row] if len(caps) else np.inf
        most = lower[row] + (step.own * p[row] + tail if not len(near) or near[row] else step.ahead * tail)
        rows[unsigned(count)], boosts[unsigned(count)] = row, boost
        count += (boost + rough_log(min(most, cap)) >= floor - MARGIN) & (most >= ZERO)
    return count


@kernel
def _sparse_step(links: Links, rates: Array, p: Array, following: Array) -> None:
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, shares, _, _ = links
    for table in range(len(first_row) - 1):
        for row in range(first_row[table], first_row[table + 1]):
            if p[unsigned(row)] == 0.0:
                continue
            for step in range(first_step[table], first_step[table + 1]):
                slot = slot_base[step] + row * stride[step]
                first, last = starts[slot], starts[slot + 1]
                for link in range(first, last if rates[step] else first):
                    share = shares[link] if len(shares) else 1 / (last - first)
                    following[targets[link]] += p[row] * rates[step] * share


@kernel
def _within_reach(links: Links, rates: Array, p: Array, threshold: float, hops: int) -> Array:
    """A search from the frontier, in place of the paper's index of every row's reach."""
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, _, _, _ = links
    near, queue = np.zeros(len(p), np.bool_), np.empty(len(p), np.int64)
    done = count = 0
    for row in range(len(p)):
        if p[row] > threshold:
            near[row], queue[count], count = True, row, count + 1
    for _ in range(hops):
        if count * SPARSE_SHARE > len(p):  # so wide a frontier reaches most rows, and calling them all near is safe
            return near[:0]
        level, done = queue[done:count], count
        for row in level:
            table = place_of(first_row, row + 1) - 1
            for step in range(first_step[table], first_step[table + 1]):
                slot = slot_base[step] + row * stride[step]
                for link in range(starts[slot], starts[slot + 1] if rates[step] else starts[slot]):
                    if not near[targets[link]]:
                        near[targets[link]], queue[count] = True, targets[link]
                        count += 1
    return near
