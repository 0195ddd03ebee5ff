"""Relations as sparse matrices of link counts, with rows and columns numbered within their tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tuplerank.arrays import Array, offsets
from tuplerank.errors import TupleRankError
from tuplerank.walk.links import Links, Pairs, degrees, neighbours, step_pairs, step_source

MOST_ENTRIES = 200_000_000  # 2.4 GB as a sparse matrix
Matrix = Any  # a SciPy csr_array; SciPy is imported only where it is used


def matrix(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    from scipy.sparse import csr_array

    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def link_counts(links: Links, direction: int) -> Matrix:
    from scipy.sparse import csr_array

    step, sizes = links.relation_steps.flat[direction], np.diff(links.first_row)
    source, target = step_source(links, step), links.step_target[step]
    columns = (step_pairs(links, step)[1] - links.first_row[target]).astype(np.int32)
    counts = csr_array((np.ones(len(columns)), columns, offsets(degrees(links, step))), (sizes[source], sizes[target]))
    counts.sum_duplicates()
    return counts


def route_counts(links: Links, route: Sequence[int], what: str) -> Matrix:
    counts = link_counts(links, route[0])
    for direction in route[1:]:
        counts = product(counts, link_counts(links, direction), what)
    return counts


def product(left: Matrix, right: Matrix, what: str) -> Matrix:
    """It is refused before it is begun, if it may be too large."""
    if (size := int(np.diff(right.indptr)[left.indices].sum())) > MOST_ENTRIES:
        raise TupleRankError(f"{what} needs {size:,} links, over the limit of {MOST_ENTRIES:,}. Choose a narrower one.")
    return left @ right


def scaled(counts: Matrix, by_row: Array) -> Matrix:
    result = counts.copy()
    result.data *= np.repeat(by_row, np.diff(counts.indptr))
    return result


def inverse(values: Array) -> Array:
    """With 0 for 0."""
    result: Array = np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)
    return result


def one_way(source_table: int, target_table: int, shares: Matrix) -> Pairs:
    entries = shares.tocoo()
    kept = entries.data > 0
    rows, columns, values = entries.row[kept], entries.col[kept], entries.data[kept]
    return Pairs(source_table, target_table, rows, columns, values, np.zeros(len(values)))


def reached(links: Links, route: Sequence[int], rows: Array) -> Array:
    """The distinct rows that a route leads to, from those of some rows that stand at its start."""
    steps = [links.relation_steps.flat[direction] for direction in route]
    first, last = links.first_row[step_source(links, steps[0]) :][:2]
    rows = rows[(rows >= first) & (rows < last)]
    for step in steps:
        rows = np.unique(neighbours(links, step, rows))
    return rows
