"""Example pairs, with the negative pairs that they are learned against."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.walk.constrained import Frontier
from tuplerank.walk.links import table_of

NEGATIVES_PER_PAIR = 4  # more would cost time in proportion, and steady the fit less and less
FEWEST_NEGATIVES = 100  # so that with few pairs, a path that joins many rows by chance still shows it


class Examples(NamedTuple):
    tables: tuple[int, int]
    sources: Array  # the distinct first rows, each of which is one walker
    walkers: Array  # by pair
    pairs: Frontier  # each walker's second rows, with the pair's weight; 0 marks a negative

    @property
    def positive(self) -> Array:
        return self.pairs.values > 0


def with_negatives(snapshot: Snapshot, sources: Array, targets: Array, weights: Array) -> Examples:
    """A negative joins an example's first row to a row drawn evenly, with a fixed seed, from the second rows' table."""
    tables = []
    for side, rows in ("first", sources), ("second", targets):
        found = np.unique(table_of(snapshot.links, rows)).tolist()
        if len(found) > 1:
            names = " and ".join(repr(snapshot.schema.entities[table].name) for table in found[:2])
            raise TupleRankError(f"The {side} rows of the pairs are in {names}; learn one relation at a time.")
        tables.append(found[0])
    codes, numbers = np.unique(sources << 32 | targets, return_inverse=True)
    weights, starts = np.bincount(numbers, weights), codes >> 32
    starts = np.repeat(starts, max(NEGATIVES_PER_PAIR, -(-FEWEST_NEGATIVES // len(codes))))
    lowest = int(snapshot.links.first_row[tables[1]])
    drawn = np.random.default_rng(0).integers(lowest, lowest + snapshot.sizes[tables[1]], len(starts))
    negatives = np.setdiff1d((starts << 32 | drawn)[starts != drawn], codes)
    codes, weights = np.append(codes, negatives), np.append(weights / weights.mean(), np.zeros(len(negatives)))
    order = np.argsort(codes)
    distinct, first, walkers = np.unique(codes[order] >> 32, return_index=True, return_inverse=True)
    pairs = Frontier(np.append(first, len(codes)), (codes[order] & 0xFFFFFFFF).astype(np.uint32), weights[order])
    return Examples((tables[0], tables[1]), distinct, walkers, pairs)
