"""The valid rates around the present ones, as a box of real numbers whose origin is the present."""

import numpy as np

from tuplerank.arrays import Array
from tuplerank.config import DIRECTIONS
from tuplerank.schema.model import Schema
from tuplerank.schema.rates import leaving_tables

WIDEST = 5.0  # as a logarithm; a rate 150 times smaller than the others has no say any more
DIGITS = 4  # of a learned rate


class RateSpace:
    """A point has one logarithm for each rate's share of its table's total, and then one for each table's total.

    A rate of 0 is a decision that the relation does not count, so it stays 0.
    """

    def __init__(self, schema: Schema, present: Array) -> None:
        self.names, self._present = [each.name for each in schema.rated], present
        self._free = np.flatnonzero(present)
        self._tables = np.unique(leaving_tables(schema).flat[self._free], return_inverse=True)[1]
        self._totals = np.bincount(self._tables, present.flat[self._free])
        self.origin = np.zeros(len(self._free) + len(self._totals))
        self.lowest = self.origin - WIDEST
        self.highest = np.append(np.full(len(self._free), WIDEST), np.maximum(-np.log(self._totals), 0))

    def rates(self, point: Array) -> Array:
        """Flattened."""
        rates, totals = np.zeros(self._present.size), self._totals * np.exp(point[len(self._free) :])
        rates[self._free] = self._shares(point) * totals[self._tables]
        return rates

    def gradient(self, point: Array, by_rate: Array) -> Array:
        by_log = (by_rate * self.rates(point))[self._free]
        by_total = np.bincount(self._tables, by_log)
        return np.append(by_log - self._shares(point) * by_total[self._tables], by_total)

    def weights(self, point: Array) -> dict[str, dict[str, float]]:
        """Rounded down, so that no table's rates come to more than 1."""
        rates = self._present.ravel().copy()
        if point.any():
            exact = self.rates(point)[self._free]
            unit = 10.0 ** (DIGITS - 1 - np.minimum(np.floor(np.log10(exact)), -1))
            rates[self._free] = np.floor(exact * unit + 1e-7) / unit
        by_name = zip(self.names, rates.reshape(-1, 2).tolist(), strict=True)
        return {name: dict(zip(DIRECTIONS, pair, strict=True)) for name, pair in by_name if any(pair)}

    def _shares(self, point: Array) -> Array:
        scaled = self._present.flat[self._free] * np.exp(point[: len(self._free)])
        shares: Array = scaled / np.bincount(self._tables, scaled)[self._tables]
        return shares
