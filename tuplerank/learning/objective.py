"""A smooth nDCG of some queries, and its gradient through the walk (after Backstrom and Leskovec, 2011).

A row's rank is one more than the rows above it. Counting those with a sigmoid makes the rank smooth (Qin, Liu and Li,
2010). One solve with the transposed matrix then gives the gradient for all the rates at once.
"""

from collections.abc import Sequence

import numpy as np

from tuplerank.arrays import Array, offsets
from tuplerank.db.deadline import checkpoint
from tuplerank.graph.matrices import Matrix
from tuplerank.learning.vicinity import OUTSIDE, Vicinity

SETTLED = 1e-7  # relative; the line search compares values that differ by far more
MOST_ITERATIONS = 200  # at damping 0.85, half as many settle it


class Objective:
    """The vicinities side by side, as one system. A factor multiplies what one step carries; the last is always 1."""

    def __init__(self, vicinities: Sequence[Vicinity], softness: float) -> None:
        first = offsets(np.array([each.size for each in vicinities]))
        self._size, self._softness = int(first[-1]), softness
        self._queries = list(zip(vicinities, first.tolist(), strict=False))
        targets, sources, steps, amounts = map(np.concatenate, zip(*(e.inflows for e in vicinities), strict=True))
        shift = np.repeat(first[:-1], [len(each.inflows.targets) for each in vicinities])
        targets, sources = targets + shift, np.where(sources == OUTSIDE, self._size, sources + shift)
        order = np.argsort(targets, kind="stable")
        self._targets, self._sources, self._steps, self._amounts = (
            a[order] for a in (targets, sources, steps, amounts)
        )
        self._starts = np.searchsorted(self._targets, np.arange(self._size + 2))
        self._values = np.ones(self._size + 1)  # the last is that of the outside, which stays 1

    def __call__(self, factors: Array) -> tuple[float, Array]:
        """The sum over the queries, and its derivative by each factor."""
        from scipy.sparse import csr_array

        checkpoint()
        entries = self._amounts * factors[self._steps], self._sources, self._starts
        matrix, outside = csr_array(entries, (self._size + 1,) * 2), np.zeros(self._size + 1)
        outside[-1] = 1
        values = self._values = np.maximum(_solve(matrix, outside, self._values), SETTLED)
        total, by_value = 0.0, np.zeros(len(values))
        for vicinity, first in self._queries:
            own = slice(first, first + len(vicinity.grades))
            scores = vicinity.log_scores + np.where(vicinity.is_capped, 0, np.log(values[own]))
            gain, by_score = smooth_gain(scores, vicinity.grades, self._softness)
            total, by_value[own] = total + gain, np.where(vicinity.is_capped, 0, by_score / values[own])
        influence = _solve(matrix.T, by_value, by_value)
        by_entry = influence[self._targets] * self._amounts * values[self._sources]
        return total, np.bincount(self._steps % len(factors), by_entry, len(factors))


def smooth_gain(scores: Array, grades: Array, softness: float) -> tuple[float, Array]:
    """The discounted gain, and its derivative by each log score. Scores within `softness` are nearly level."""
    right = np.flatnonzero(grades)
    above = (1 + np.tanh((scores - scores[right, None]) / (2 * softness))) / 2
    ranks = 0.5 + above.sum(axis=1)  # a row is half above itself
    gains = grades[right] / np.log2(ranks + 1)
    slopes = (-gains / (np.log(ranks + 1) * (ranks + 1)))[:, None] * above * (1 - above) / softness
    by_score = slopes.sum(axis=0)
    by_score[right] -= slopes.sum(axis=1)
    return float(gains.sum()), by_score


def _solve(matrix: Matrix, constant: Array, guess: Array) -> Array:
    """x = matrix x + constant."""
    for _ in range(MOST_ITERATIONS):
        guess, earlier = matrix @ guess + constant, guess
        if np.abs(guess - earlier).max() <= SETTLED * np.abs(constant).max():
            break
    return guess
