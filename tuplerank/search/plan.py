"""A query as the walks see it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import numpy as np

from tuplerank.search.terms import Terms
from tuplerank.walk.jit import Array
from tuplerank.walk.score import NO_ROWS, NO_VALUES, Scoring
from tuplerank.walk.transition import Transition
from tuplerank.walk.walks import BaseSet, Walks, start_walks

OBJECTRANK_DAMPING = 0.85


@dataclass
class Plan:
    transition: Transition
    base_sets: list[BaseSet]
    scoring: Scoring
    names: list[str]  # by walk, for explanations
    terms: Terms = field(default_factory=Terms)

    def walks(self, base_sets: list[BaseSet] | None = None) -> AbstractContextManager[Walks]:
        return start_walks(self.transition, self.base_sets if base_sets is None else base_sets)


def single_walk(transition: Transition, rows: Array, weights: Array, name: str, barred: Array = NO_ROWS) -> Plan:
    """ObjectRank itself: the score is r. `rows` and `barred` are ascending."""
    base_sets = [BaseSet(rows, weights / weights.sum())] if len(rows) else []
    tables = np.zeros(len(transition.table_gain))
    scoring = Scoring(np.ones(1), 0.0, tables, NO_VALUES, barred, np.full(len(barred), -np.inf))
    return Plan(transition, base_sets, scoring, [name])


def matching_rows(terms: Terms) -> Array:
    """The rows that hold any of the words, and none of the excluded ones."""
    rows = np.concatenate([NO_ROWS, *(term.found.rows for term in terms.terms)])
    if len(terms.terms) > 1:
        rows.sort(kind="stable")
    rows = rows[np.diff(rows, prepend=-1) > 0]
    return rows[~np.isin(rows, terms.excluded)] if len(terms.excluded) else rows


def objectrank_plan(transition: Transition, terms: Terms) -> Plan:
    rows = matching_rows(terms)
    plan = single_walk(transition, rows, np.ones(len(rows)), " ".join(t.text for t in terms.terms), terms.excluded)
    plan.terms = terms
    return plan
