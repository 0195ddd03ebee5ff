"""SchemaRank's exact top k: refine the walk, prune rows by their bounds, and stop once the order is proven."""

from collections.abc import Callable

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk import order
from tuplerank.walk.contenders import Contenders, Top
from tuplerank.walk.score import Scoring, scan
from tuplerank.walk.walk import Walk

FIRST_BUDGET = 4000  # links; following them costs about as much as a round's own overhead
FIRST_ROOM = 40_000  # more contenders cost more to sort than another round costs
LEAST_PULL = 16  # links for each row; fewer reach no further than its neighbours
MANY_DOUBTFUL = 100  # pulls cost in proportion to their number, and a push does not
MANY_SHARE = 12  # so that pulls then take a small part of each round
SWEEP_IN_PULLS = 20  # a pull may follow this many times fewer links than a sweep
PULLS_IN_A_ROUND = 4  # each settles some rows, and so leaves more of the allowance to the rest


def top_k(
    walk: Walk,
    scoring: Scoring,
    k: int,
    *,
    among: Array | None = None,
    precision: float | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Top:
    """The best k rows, of all or of `among`. Calling again with a larger k goes on from the walk as it stands.

    Each round doubles the work that is allowed. `checkpoint` is called between steps, and may raise to end the query.
    """
    transition, power = walk.transition, walk.method.name == "power"
    contenders = None if among is None else Contenders(transition, walk.base_set, scoring, among)
    budget, room, scanned_at = FIRST_BUDGET + 40 * k, 256 + 4 * k, None
    most_pulled, sweeps = transition.sweep_work // SWEEP_IN_PULLS + FIRST_BUDGET, 0
    while True:
        checkpoint()
        if power:
            walk.iterate(checkpoint)
        else:
            walk.advance_within(budget)
        effort = min(budget, transition.sweep_work // 2 + FIRST_BUDGET)
        budget += effort

        if contenders is None:
            # A scan reads every touched row, so it waits until the walk has done enough to pay for it.
            waiting = walk.touched > budget or scanned_at == walk.work
            if waiting and not power and walk.is_unfinished:
                continue
            room = min(max(room * 2, min(walk.touched // 4, FIRST_ROOM)), 2 * transition.rows + 4)
            rows, scanned_at = np.empty(room, np.int64), walk.work
            first_row, ceiling, margin = transition.links.first_row, transition.ceiling, 2 * order.GRADE
            count = scan(
                first_row,
                ceiling,
                walk.state,
                walk.remainder,
                scoring,
                k,
                margin,
                transition.stretch,
                transition.outliers,
                rows,
            )
            if count < 0:
                continue
            rows = np.unique(rows[:count]) if len(transition.outliers) else rows[:count]
            contenders = Contenders(transition, walk.base_set, scoring, rows)

        contenders.tighten(walk)
        doubtful = contenders.doubtful(k, precision)
        if len(doubtful) and len(contenders.rows) * LEAST_PULL < effort and contenders.join_twins():
            doubtful = contenders.doubtful(k, precision)
        # Once the walk sweeps, a link costs it far less than it costs a pull, so pulls get fewer turns.
        sweeps += effort > most_pulled * 8
        allowance = 0 if power or (sweeps > 4 and sweeps % 3) else min(effort, most_pulled)
        if len(doubtful) > MANY_DOUBTFUL:  # a forward push narrows them all at once
            allowance //= MANY_SHARE
        for _ in range(PULLS_IN_A_ROUND):
            if not len(doubtful) or len(doubtful) * LEAST_PULL > allowance:
                break
            spent = contenders.pull(walk, doubtful, allowance, precision)
            doubtful = contenders.doubtful(k, precision)
            allowance = allowance - spent if spent * 2 < allowance else 0
        if not len(doubtful):
            return contenders.top(k)
