"""The part of the graph that decides one query's order, as a small system in which the rates can vary.

It holds the contending rows, and those that pass them most of their authority. What comes from all the others is held
as it was under the present rates. So a step of the fit costs the same on a database of any size.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES, Array
from tuplerank.db.deadline import checkpoint
from tuplerank.search.answers import WalkedAnswer
from tuplerank.search.plan import Plan
from tuplerank.walk.links import link_counts, link_places, table_of, targets_at
from tuplerank.walk.score import ZERO, boosts_of, caps_of, look_up
from tuplerank.walk.transition import Transition

RIVALS = 50  # results below the top k that other rates may lift into it
MOST_RIGHT = 100  # rows of one query; each is compared with every contender
LAYERS = 500, 300, 200  # rows at one, two and three links from the contenders; three links carry most of a score
LEFT_OVER = 1e-4  # of a walk's authority; far less than the differences that the fit can tell
MOST_WORK = 20_000_000  # links that one walk follows, which takes a fraction of a second
OUTSIDE = -1  # as a source: a row that is not in the vicinity, or the restart
FIXED = -1  # as a step: no rate changes it


class Inflows(NamedTuple):
    targets: Array
    sources: Array
    steps: Array
    amounts: Array  # of authority, under the present rates


class Vicinity(NamedTuple):
    """Its rows are numbered with the contenders first. Each row's value counts as 1 under the present rates."""

    size: int
    inflows: Inflows
    log_scores: Array  # by contender
    is_capped: Array  # by contender: more authority would not raise its score
    grades: Array  # by contender


def find_vicinity(plan: Plan, answer: WalkedAnswer, grades: dict[int, float], k: int) -> Vicinity | None:
    """None if the walk reaches no right row, since then no rates would help."""
    values, transition = _walk_values(plan), plan.walker.transition
    contenders, log_scores, own_grades = _contenders(plan, answer, values, grades, k)
    if not own_grades.any():
        return None
    rows, layer, influence, parts = contenders, contenders, 1 / values[contenders], []
    for size in *LAYERS, 0:
        order = np.argsort(layer)
        parts.append(part := _inflows(transition, values, layer[order]))
        is_new = ~np.isin(part.sources, rows)
        sources, places = np.unique(part.sources[is_new], return_inverse=True)
        carried = part.amounts[is_new] * look_up(layer[order], influence[order], part.targets[is_new])
        shares = np.bincount(places, carried, len(sources))
        chosen = np.argsort(-shares, kind="stable")[:size]
        layer, influence = sources[chosen], shares[chosen] / values[sources[chosen]]
        rows = np.concatenate([rows, layer])
    inflows = _numbered(Inflows(*map(np.concatenate, zip(*parts, *_restarts(plan, rows), strict=True))), rows, values)
    is_capped = caps_of(answer.scoring, contenders) < values[contenders]
    return Vicinity(len(rows), inflows, log_scores, is_capped, own_grades)


def _walk_values(plan: Plan) -> Array:
    with plan.walk() as walk:
        enough = walk.at_first.table_caps.sum() * LEFT_OVER
        while walk.is_unfinished and walk.remainder.table_caps.sum() > enough and walk.work < MOST_WORK:
            checkpoint()
            walk.advance()
        values: Array = walk.state.x[: walk.transition.rows] + walk.state.p[: walk.transition.rows]
    return values


def _contenders(
    plan: Plan, answer: WalkedAnswer, values: Array, grades: dict[int, float], k: int
) -> tuple[Array, Array, Array]:
    """The best rows and the right ones, with their log scores and grades. Each stands for another result."""
    reached, scoring = np.flatnonzero(values >= ZERO), answer.scoring.for_kernels()
    scores = boosts_of(scoring, reached, table_of(plan.walker.graph.links, reached))
    scores += np.log(np.minimum(values[reached], caps_of(scoring, reached)))
    order = np.flatnonzero(scores > -np.inf)
    order = order[np.argsort(-scores[order], kind="stable")]
    shown = answer.showing.shown_for(reached[order])
    best = np.sort(np.unique(shown, return_index=True)[1]) if answer.showing.folded else np.arange(len(shown))
    best = best[shown[best] >= 0]
    chosen = np.union1d(best[: k + RIVALS], best[np.isin(shown[best], list(grades))][:MOST_RIGHT])
    own_grades = np.array([grades.get(row, 0.0) for row in shown[chosen].tolist()])
    return reached[order[chosen]], scores[order[chosen]], own_grades


def _inflows(transition: Transition, values: Array, rows: Array) -> Inflows:
    """By each link that leads to one of these rows."""
    links, parts, tables = transition.links, [(NO_ROWS, NO_ROWS, NO_ROWS, NO_VALUES)], table_of(transition.links, rows)
    for table in np.unique(tables).tolist():
        own = rows[tables == table]
        for back in range(links.first_step[table], links.first_step[table + 1]):
            if flow := transition.flow[step := links.opposite[back]]:
                counts, places = link_places(links, back, own)
                sources = targets_at(links, places)
                shares = links.shares_back[places] if len(links.shares) else 1 / link_counts(links, step, sources)
                amounts = flow * shares * values[sources]
                kept = amounts > 0
                parts.append((np.repeat(own, counts)[kept], sources[kept], np.full(kept.sum(), step), amounts[kept]))
    return Inflows(*map(np.concatenate, zip(*parts, strict=True)))


def _restarts(plan: Plan, rows: Array) -> list[Inflows]:
    """A vote is in proportion to its step's rate, and the rest of a restart mass depends on none."""
    share, (voted, steps, masses) = 1 - plan.walker.transition.damping, plan.votes()
    own = np.isin(voted, rows)
    parts = [
        (rows, np.full(len(rows), FIXED), look_up(*plan.base_set, rows)),
        (voted[own], np.full(own.sum(), FIXED), -masses[own]),
        (voted[own], steps[own], masses[own]),
    ]
    return [Inflows(targets, np.full(len(targets), OUTSIDE), by, share * amounts) for targets, by, amounts in parts]


def _numbered(inflows: Inflows, rows: Array, values: Array) -> Inflows:
    """Those with the same ends and step are added up, which leaves one for each step of a hub."""
    order, size = np.argsort(rows), len(rows) + 1
    targets, sources = (look_up(rows[order], order * 1.0, each, OUTSIDE).astype(np.int64) for each in inflows[:2])
    codes, places = np.unique(((inflows.steps + 1) * size + targets) * size + sources + 1, return_inverse=True)
    targets = codes // size % size
    amounts = np.bincount(places, inflows.amounts) / values[rows[targets]]
    return Inflows(targets, codes % size - 1, codes // size**2 - 1, amounts)
