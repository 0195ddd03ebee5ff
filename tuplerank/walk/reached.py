"""All the rows that a walk gives a score, in no order of merit."""

from collections.abc import Callable

import numpy as np

from tuplerank.arrays import Array, spans
from tuplerank.walk.score import SETTLED, ZERO, Scoring, boosts_of, tighten
from tuplerank.walk.walk import Walk


def reached_rows(walk: Walk, scoring: Scoring, checkpoint: Callable[[], None] = lambda: None) -> Array:
    """Those that `top_k` returns when k has no limit, ascending. Each is proven to lie above or below ZERO."""
    first_row, slack = walk.transition.links.first_row, walk.transition.ceiling.slack
    open_tables = np.flatnonzero(scoring.table_boosts > -np.inf)
    sizes = np.diff(first_row)[open_tables]
    rows, tables = spans(first_row[open_tables], sizes), np.repeat(open_tables, sizes)
    is_open = boosts_of(scoring.for_kernels(), rows, tables) > -np.inf
    rows, tables, found = rows[is_open], tables[is_open], [rows[:0]]
    while len(rows):
        checkpoint()
        walk.advance_within(2 * walk.work + walk.touched + len(rows))  # a look at the rows costs less than this work
        low, high = np.zeros(len(rows)), np.full(len(rows), np.inf)
        tighten(rows, tables, walk.state, walk.remainder, slack, low, high)
        found.append(rows[low >= ZERO])
        in_doubt = (low < ZERO) & (high >= ZERO) & (high > low * (1 + SETTLED)) & walk.is_unfinished
        rows, tables = rows[in_doubt], tables[in_doubt]
        if len(rows):
            walk.advance()  # however large the step, or the next look would find the same
    return np.sort(np.concatenate(found))
