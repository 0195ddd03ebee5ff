"""SchemaRank's exact top k: refine the walk, prune rows by their bounds, and stop once the order is proven."""

from collections.abc import Callable

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.contenders import Contenders, Top
from tuplerank.walk.scan import NO_FLOOR, scan
from tuplerank.walk.score import Scoring, score_bounds
from tuplerank.walk.walk import Walk

FIRST_BUDGET = 2000  # links; following them costs about as much as a round's own overhead
GROWTH = 1.4  # of the walk's work in a round, at the least; one push usually doubles it
FIRST_ROOM = 40_000  # more contenders cost more to sort than another round costs
LOOK_COST = 32  # of looking around one row, in links pushed
PULL_SHARE = 8  # pulls follow this many times fewer links than the next push, since each costs them far more
LEAST_PULL = 48  # links for each row; fewer narrow little more than the look has done
SWEEP_IN_PULLS = 40  # a pull may follow this many times fewer links than a sweep
PULLS_IN_A_ROUND = 3  # each settles some rows, and so leaves more of the allowance to the rest

Checkpoint = Callable[[], None]


def top_k(
    walk: Walk,
    scoring: Scoring,
    k: int,
    *,
    among: Array | None = None,
    precision: float | None = None,
    checkpoint: Checkpoint = lambda: None,
) -> Top:
    """The best k rows, of all or of `among`. Calling again with a larger k goes on from the walk as it stands.

    `checkpoint` is called between steps, and may raise to end the query.
    """
    scoring, is_power = scoring.for_kernels(), walk.method.name == "power"
    checkpoint()
    if is_power:
        walk.iterate(checkpoint)
    else:
        walk.advance_within(FIRST_BUDGET + 40 * k + len(walk.base_set.rows))
    rows = _candidates(walk, scoring, k, 256 + 4 * k, NO_FLOOR, checkpoint) if among is None else among
    contenders = Contenders(walk.transition, walk.base_set, scoring, rows)
    while not _settle(walk, contenders, k, precision):
        _go_on(walk, checkpoint)
    return contenders.top(k)


def likely_rows(walk: Walk, scoring: Scoring, count: int, checkpoint: Checkpoint) -> tuple[Array, Array]:
    """About `count` rows that have the most so far, unless the walk reaches fewer; and their lower log scores."""
    scoring = scoring.for_kernels()
    walk.advance_within(FIRST_BUDGET + 4 * count + len(walk.base_set.rows))
    while True:
        checkpoint()
        rows = scan(walk, scoring, count, 2 * walk.touched + 4, now=True)
        assert rows is not None
        if len(rows) >= count or not walk.is_unfinished or walk.touched == walk.transition.rows:
            break
        _go_on(walk, checkpoint)
    found = Contenders(walk.transition, walk.base_set, scoring, rows)
    found.tighten(walk)
    lower, _ = score_bounds(found.low, found.high, found.boosts, found.caps)
    best = np.argsort(-lower, kind="stable")[:count]
    return rows[best], lower[best]


def rows_reaching(walk: Walk, scoring: Scoring, floor: float, about: int, checkpoint: Checkpoint) -> Array:
    """Every row whose log score is at the floor or above, and some others. `about` so many are expected."""
    return _candidates(walk, scoring.for_kernels(), 0, 2 * about + 256, floor, checkpoint)


def _candidates(walk: Walk, scoring: Scoring, k: int, room: int, floor: float, checkpoint: Checkpoint) -> Array:
    while True:
        room = min(max(room * 2, min(walk.touched // 4, FIRST_ROOM) if k else 0), 4 * walk.transition.rows + 4)
        if (rows := scan(walk, scoring, k, room, floor)) is not None:
            return rows
        _go_on(walk, checkpoint)


def _go_on(walk: Walk, checkpoint: Checkpoint) -> None:
    goal = walk.work * GROWTH
    checkpoint()
    if walk.method.name == "power":
        walk.iterate(checkpoint)
    elif walk.is_unfinished and walk.sweeps and walk.method.name == "schemarank":
        walk.overshoot()
    elif walk.is_unfinished:
        walk.advance()
        walk.advance_within(int(goal) if not walk.sweeps else 0)


def _settle(walk: Walk, contenders: Contenders, k: int, precision: float | None) -> bool:
    """Whether the order can be proven for less than the walk's next step would cost."""
    contenders.tighten(walk)
    doubtful, effort = contenders.doubtful(k, precision), max(walk.next_work, walk.work) + FIRST_BUDGET
    may_pull = walk.method.name != "power"
    if walk.sweeps:
        effort = walk.transition.sweep_work * PULL_SHARE // SWEEP_IN_PULLS + FIRST_BUDGET
    if may_pull and 0 < len(doubtful) * LOOK_COST < effort:
        contenders.pull(walk, doubtful, 0, precision)
        doubtful = contenders.doubtful(k, precision)
    if len(doubtful) and len(contenders.rows) * LOOK_COST < effort and contenders.join_twins():
        doubtful = contenders.doubtful(k, precision)
    allowance = may_pull * effort // PULL_SHARE
    for _ in range(PULLS_IN_A_ROUND):
        if not len(doubtful) or len(doubtful) * LEAST_PULL > allowance:
            break
        spent = contenders.pull(walk, doubtful, allowance, precision)
        doubtful = contenders.doubtful(k, precision)
        allowance = allowance - spent if spent * 2 < allowance else 0
    return not len(doubtful)
