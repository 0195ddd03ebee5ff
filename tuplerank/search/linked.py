"""The rows that one row is linked to directly."""

import numpy as np

from tuplerank.arrays import Array
from tuplerank.schema.routes import direction_ends
from tuplerank.search.rows import Rows
from tuplerank.walk.links import neighbours, table_of
from tuplerank.walk.roworder import in_key_order


def linked_rows(rows: Rows, row: int) -> dict[int, Array]:
    """By direction, in the order of their keys. Bookkeeping and links that the caller may not read are left out."""
    links, start = rows.snapshot.links, np.array([row])
    table = int(table_of(links, start)[0])
    silent, found = rows.schema.silent(rows.schema.dormant & {table}), {}
    for direction, (source, _) in enumerate(direction_ends(rows.schema)):
        if source == table and direction // 2 not in silent and rows.grants.may_follow((direction,)):
            found[direction] = np.unique(neighbours(links, links.relation_steps.ravel()[direction], start))
    return {direction: in_key_order(rows.snapshot.order, own) for direction, own in found.items() if len(own)}
