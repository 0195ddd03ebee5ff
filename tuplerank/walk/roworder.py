"""The order of rows by table and key, which decides ties.

In a base that is the order of their numbers. A row that arrives later takes a spare number, wherever its key belongs.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, frozen
from tuplerank.walk.jit import inlined, place_of


class RowOrder(NamedTuple):
    rows: Array  # ascending: those that are out of place
    ranks: Array  # of those rows
    followers: Array  # ascending: for each of them, the first row in place that comes after it


def row_order(rows: Array, followers: Array) -> RowOrder:
    """From the rows that are out of place, in their true order."""
    by_number = np.argsort(rows)
    return RowOrder(*map(frozen, (rows[by_number], (followers + np.arange(len(rows)))[by_number], followers)))


BY_NUMBER = row_order(NO_ROWS, NO_ROWS)


def ranks_of(order: RowOrder, rows: Array) -> Array:
    """Numbers that rise in the rows' order."""
    if not len(order.rows):
        return rows
    places = np.minimum(np.searchsorted(order.rows, rows), len(order.rows) - 1)
    in_place = rows + np.searchsorted(order.followers, rows, "right")
    return np.where(order.rows[places] == rows, order.ranks[places], in_place)


def in_key_order(order: RowOrder, ascending: Array) -> Array:
    return ascending[np.argsort(ranks_of(order, ascending), kind="stable")] if len(order.rows) else ascending


@inlined
def rank_of(order: RowOrder, row: int) -> int:
    place = place_of(order.rows, row)
    is_listed = place < len(order.rows) and order.rows[place] == row
    return int(order.ranks[place] if is_listed else row + place_of(order.followers, row + 1))
