"""What a table's `boost` column adds to the logarithms of scores. Only the order of its values counts."""

import numpy as np

from tuplerank.graph.snapshot import Snapshot
from tuplerank.walk.jit import Array
from tuplerank.walk.links import table_of

SPREAD = 0.5  # from a table's least value to its largest; less than one more word in a name costs
FIRST_STEP = 0.3  # between two equal matches; more than their links bring back to them
FULL_STEPS = 50  # after so many, a step is half as high, so that a long list stays within a float's range
MOST_SPACED = 2000  # of the best matches


def standing_boosts(values: Array) -> Array:
    """For all the rows of a table, around 0. They decide between rows that match nearly alike."""
    distinct, ranks = np.unique(values, return_inverse=True)
    boosts: Array = SPREAD * ((ranks + 0.5) / len(distinct) - 0.5)
    return boosts


def falls_among_equals(snapshot: Snapshot, rows: Array, log_scores: Array) -> Array:
    """How far each match falls, so that those with the same text score go by value.

    Worse matches fall as far as the last of them does, and so none slips in between.
    """
    scores = np.round(log_scores, 9)
    least = np.partition(scores, -MOST_SPACED)[-MOST_SPACED] if len(rows) > MOST_SPACED else -np.inf
    best = np.flatnonzero(scores >= least)
    tables, values = table_of(snapshot.links, rows[best]), snapshot.boost_values[rows[best]]
    is_boosted = np.array([bool(entity.boost) for entity in snapshot.schema.entities])[tables]
    order = np.lexsort((-values, tables, is_boosted, -scores[best]))
    best, tables, values = best[order], tables[order], values[order]
    is_lower = (np.diff(scores[best]) == 0) & (np.diff(tables) == 0) & (values[1:] < values[:-1])
    steps = np.concatenate([[0], np.cumsum(is_lower)])
    heights = FIRST_STEP * FULL_STEPS * np.log1p(steps / FULL_STEPS)
    falls = np.full(len(rows), heights[-1])
    falls[best] = heights
    return falls
