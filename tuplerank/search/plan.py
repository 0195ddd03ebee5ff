"""A query as the walk sees it."""

from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES, Array
from tuplerank.graph.layers import Graph
from tuplerank.search.terms import Terms
from tuplerank.walk.score import Scoring
from tuplerank.walk.transition import Transition
from tuplerank.walk.walk import BaseSet, Method, Walk, start_walk

OBJECTRANK_DAMPING = 0.85  # the paper's
Route = tuple[tuple[int, int], ...]  # rows from the start on, each with the direction that leaves it (-1 at a hit)


class Walker(NamedTuple):
    graph: Graph
    transition: Transition

    def table_boosts(self) -> Array:
        """Hidden tables are never results."""
        boosts = np.zeros(len(self.transition.table_gain))
        boosts[len(boosts) - len(self.graph.copies) :] = -np.inf
        return boosts


class Part(NamedTuple):
    """What one word adds to the base set."""

    name: str
    base_set: BaseSet
    # For a row of it: the routes by which its mass came there, each with its share.
    origins: Callable[[int], list[tuple[float, Route]]] = lambda _: [(1.0, ())]


@dataclass
class Plan:
    walker: Walker
    base_set: BaseSet
    scoring: Scoring
    parts: Callable[[], Iterable[Part]]  # for explanations
    terms: Terms = field(default_factory=Terms)
    named: Collection[int] = ()  # tables that the query asks for, whatever their role
    folding: Collection[int] = ()  # tables whose rows stand for their owners
    matches: Array | None = None  # ascending. If there is such a list, its rows are the results, reached or not.
    # The parts of the restart masses that are in proportion to a step's flow: their rows, steps and masses.
    votes: Callable[[], tuple[Array, Array, Array]] = lambda: (NO_ROWS, NO_ROWS, NO_VALUES)

    @property
    def has_a_start(self) -> bool:
        return bool(len(self.base_set.rows))

    def walk(self, method: Method | None = None) -> AbstractContextManager[Walk]:
        return start_walk(self.walker.transition, self.base_set, method)


def single_walk(walker: Walker, rows: Array, weights: Array, name: str, barred: Array = NO_ROWS) -> Plan:
    """ObjectRank itself: the score is r. `rows` and `barred` are ascending."""
    scoring = Scoring(walker.table_boosts(), NO_VALUES, barred, np.full(len(barred), -np.inf))
    plan = Plan(walker, BaseSet(rows, weights / (weights.sum() or 1)), scoring, lambda: [Part(name, plan.base_set)])
    return plan


def matching_rows(terms: Terms) -> Array:
    """The rows that hold any of the words, and none of the excluded ones."""
    rows = np.concatenate([NO_ROWS, *(term.found.rows for term in terms.terms)])
    if len(terms.terms) > 1:
        rows.sort(kind="stable")
    rows = rows[np.diff(rows, prepend=-1) > 0]
    return rows[~np.isin(rows, terms.excluded)] if len(terms.excluded) else rows


def objectrank_plan(walker: Walker, terms: Terms) -> Plan:
    rows = matching_rows(terms)
    plan = single_walk(walker, rows, np.ones(len(rows)), " ".join(t.text for t in terms.terms), terms.excluded)
    plan.terms, plan.named = terms, terms.qualifying
    return plan
