"""From a walk's values to scores."""

import math
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES, Array, frozen
from tuplerank.walk.jit import inlined, kernel, place_of
from tuplerank.walk.push import State
from tuplerank.walk.sparse import NO_EXCEPTIONS, Sparse, index_in
from tuplerank.walk.walk import Remainder

ZERO = 0.9e-12  # a walk that brings a row less has not reached it; it lies off the round numbers that scores hit
SETTLED = 1e-13  # relative; what a few hundred additions lose by rounding
ROUGH_LOG_ERROR = 0.06  # the most by which a straight line falls short of the logarithm within an octave


class Scoring(NamedTuple):
    """log score = the boosts + log min(r, cap), so bounds on the walk are bounds on it. A boost of -inf bars a row."""

    table_boosts: Array
    row_boosts: Array  # by row; rows past its end have none
    listed_rows: Array  # ascending
    listed_boosts: Array  # above 0 only for rows of a base set
    capped_rows: Array = NO_ROWS  # ascending
    caps: Array = NO_VALUES  # the most of a row's r that counts; above ZERO
    row_boost_edits: Sparse = NO_EXCEPTIONS
    highest_row_boost: float = 0.0  # none is higher, and it is taken off them all

    def for_kernels(self) -> "Scoring":
        """With the one set of types that they are compiled for."""
        table_boosts, row_boosts, *listed = map(frozen, self[:6])
        row_boosts = row_boosts if len(row_boosts) else _NO_BOOSTS
        return Scoring._make([table_boosts, row_boosts, *listed, *self[6:]])


_NO_BOOSTS = frozen(np.zeros(0, np.float32))


@kernel
def boosts_of(scoring: Scoring, rows: Array, tables: Array) -> Array:
    table_boosts, row_boosts, listed_rows, listed_boosts, _, _, (marks, edited, edited_boosts), highest = scoring
    boosts = _look_up(listed_rows, listed_boosts, rows, 0.0)
    for index, row in enumerate(rows):
        boosts[index] += table_boosts[tables[index]]
        if row < len(row_boosts):
            edit = index_in(marks, edited, row)
            boosts[index] += (row_boosts[row] if edit < 0 else edited_boosts[edit]) - highest
    return boosts


def caps_of(scoring: Scoring, rows: Array) -> Array:
    return look_up(scoring.capped_rows, scoring.caps, rows, np.inf)


def look_up(keys: Array, values: Array, wanted: Array, absent: float = 0.0) -> Array:
    """The values at the wanted keys. The keys are ascending."""
    return _look_up(frozen(keys), frozen(values), wanted, absent) if len(keys) else np.full(len(wanted), absent)


@kernel
def _look_up(keys: Array, values: Array, wanted: Array, absent: float) -> Array:
    found = np.full(len(wanted), absent)
    for index in range(len(wanted) if len(keys) else 0):
        place = place_of(keys, wanted[index])
        if place < len(keys) and keys[place] == wanted[index]:
            found[index] = values[place]
    return found


@inlined
def log_of(value: float) -> float:
    return math.log(value) if value >= ZERO else -math.inf


@inlined
def rough_log(value: float) -> float:
    """An upper bound on the logarithm from the bits of the float, at a tenth of its cost."""
    return (float(np.float64(value).view(np.int64)) / 2.0**52 - 1023) * math.log(2) + ROUGH_LOG_ERROR


@kernel
def score_bounds(low: Array, high: Array, boosts: Array, caps: Array) -> tuple[Array, Array]:
    """Lower and upper log scores, from each row's bounds in the walk."""
    lower, upper = np.empty(len(low)), np.empty(len(low))
    for index in range(len(low)):
        least, most = min(low[index], caps[index]), min(high[index], caps[index])
        lower[index] = boosts[index] + log_of(least)
        # Bounds that differ by rounding alone count as equal, which ends every refinement.
        upper[index] = lower[index] if most <= least * (1 + SETTLED) else boosts[index] + log_of(most)
    return lower, upper


@kernel
def tighten(
    rows: Array, tables: Array, state: State, remainder: Remainder, slack: Array, low: Array, high: Array
) -> None:
    """Narrow each row's bounds with the smaller of the table bound and the ceiling bound."""
    x, p, _, _ = state
    ratio, table_caps, deficit = remainder
    for index, row in enumerate(rows):
        value = x[row] + p[row]
        low[index] = max(low[index], value - deficit * slack[row])
        high[index] = min(high[index], value + min(ratio * slack[row], table_caps[tables[index]]))
