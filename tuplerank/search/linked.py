"""The rows that one row is linked to directly."""

import numpy as np

from tuplerank.arrays import Array
from tuplerank.graph.matrices import reached
from tuplerank.schema.routes import direction_ends
from tuplerank.search.rows import Rows
from tuplerank.walk.links import table_of
from tuplerank.walk.roworder import in_key_order


def open_directions(rows: Rows, row: int) -> list[int]:
    """Those that leave its table, without bookkeeping and links that the caller may not read."""
    table = int(table_of(rows.snapshot.links, np.array([row]))[0])
    silent = rows.schema.silent(rows.schema.dormant & {table})
    leaving = (direction for direction, (source, _) in enumerate(direction_ends(rows.schema)) if source == table)
    return [each for each in leaving if each // 2 not in silent and rows.grants.may_follow((each,))]


def linked_rows(rows: Rows, row: int, direction: int) -> Array:
    """In the order of their keys."""
    return in_key_order(rows.snapshot.order, reached(rows.snapshot.links, (direction,), np.array([row])))
