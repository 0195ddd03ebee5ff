"""Top k by power iteration with looked-ahead bounds (Sato, Shiokawa and Kitagawa, 2018).

After i steps, with p = A^i q, a row's score is at most its lower bound before that step, plus d^i p, plus
d^(i+1) / (1 - d) times the growth of p and the row's heaviest inbound link. A row that no p above the threshold
reaches within s links gets d^s times that last term alone. At threshold 0 both bounds are true.
A pruned row stops being a candidate, but still carries authority.
"""

from collections.abc import Callable

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.contenders import Contenders, Top
from tuplerank.walk.jit import kernel
from tuplerank.walk.links import Links, table_of
from tuplerank.walk.order import GRADE
from tuplerank.walk.score import Scoring, boosts_of, caps_of, score_bounds
from tuplerank.walk.sweep import sweep
from tuplerank.walk.transition import Transition
from tuplerank.walk.walk import BaseSet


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
    rates, heaviest = (each / max(damping, 1e-300) for each in (transition.flow, transition.heaviest_links))
    rows = np.arange(transition.rows) if among is None else among
    boosts, caps = boosts_of(scoring, rows, table_of(links, rows)), caps_of(scoring, rows)
    p, lower, spent, spare = (np.zeros(transition.rows) for _ in range(4))
    p[base_set.rows] = base_set.masses
    total = growth = float(p.sum())
    weight = 1.0  # d^i
    while True:
        checkpoint()
        low, high = np.empty(len(rows)), np.empty(len(rows))
        lower += (1 - damping) * weight * p
        near, tail = _within_reach(links, rates, p, threshold * total, s), weight * damping / (1 - damping) * growth
        _bound(rows, lower, p, near, heaviest, weight * damping, tail, damping**s, low, high)
        least, most = score_bounds(low, high, boosts, caps)
        cutoff = np.partition(least, -k)[-k] - 2 * GRADE if len(rows) > k else -np.inf
        kept = (most >= cutoff) & (most > -np.inf)
        rows, boosts, caps = rows[kept], boosts[kept], caps[kept]
        if len(rows) <= 4 * k + 1000 or weight < 1e-6:
            contenders = Contenders(transition, base_set, scoring, rows)
            contenders.low[:], contenders.high[:] = low[kept], high[kept]
            contenders.join_twins()
            if not len(contenders.doubtful(k, precision)):
                return contenders.top(k)
        following = np.zeros(transition.rows)
        sweep(links, rates, spent, p.copy(), following, spare)
        growth, p, weight = min(growth, _growth(p, following)), following, weight * damping


@kernel
def _growth(before: Array, after: Array) -> float:
    total = 0.0
    for row in range(len(before)):
        total += max(after[row] - before[row], 0.0)
    return total


@kernel
def _bound(
    rows: Array,
    lower: Array,
    p: Array,
    near: Array,
    heaviest: Array,
    own: float,
    tail: float,
    ahead: float,
    low: Array,
    high: Array,
) -> None:
    for index, row in enumerate(rows):
        low[index] = lower[row]
        high[index] = lower[row] + (own * p[row] + tail * heaviest[row] if near[row] else ahead * tail * heaviest[row])


@kernel
def _within_reach(links: Links, rates: Array, p: Array, threshold: float, hops: int) -> Array:
    """A search from the frontier, in place of the paper's index of every row's reach."""
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, _, _, _ = links
    near, queue = p > threshold, np.empty(len(p), np.int64)
    done = count = 0
    for row in np.flatnonzero(near):
        queue[count] = row
        count += 1
    if count * 4 > len(p):  # so wide a frontier reaches nearly all, and calling every row near is always safe
        return np.ones(len(p), np.bool_)
    for _ in range(hops):
        level, done = queue[done:count], count
        for row in level:
            table = np.searchsorted(first_row, row, "right") - 1
            for step in range(first_step[table], first_step[table + 1]):
                slot = slot_base[step] + row * stride[step]
                for link in range(starts[slot], starts[slot + 1] if rates[step] else starts[slot]):
                    if not near[targets[link]]:
                        near[targets[link]], queue[count] = True, targets[link]
                        count += 1
    return near
