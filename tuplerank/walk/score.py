"""From a walk's values to scores, and the scan for rows that can still reach the top k."""

import math
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES, Array
from tuplerank.walk.ceiling import Ceiling, band_top
from tuplerank.walk.jit import inlined, kernel, place_of, signed, trailing_zeros
from tuplerank.walk.push import WORDS_PER_BLOCK, State
from tuplerank.walk.sparse import NO_EXCEPTIONS, Overlaid, Sparse, index_in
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


def boosts_of(scoring: Scoring, rows: Array, tables: Array) -> Array:
    boosts: Array = scoring.table_boosts[tables] + look_up(scoring.listed_rows, scoring.listed_boosts, rows)
    if len(scoring.row_boosts):
        own = Overlaid(scoring.row_boosts, scoring.row_boost_edits).take(np.minimum(rows, len(scoring.row_boosts) - 1))
        boosts += np.where(rows < len(scoring.row_boosts), own - np.float64(scoring.highest_row_boost), 0)
    return boosts


def caps_of(scoring: Scoring, rows: Array) -> Array:
    return look_up(scoring.capped_rows, scoring.caps, rows, np.inf)


def look_up(keys: Array, values: Array, wanted: Array, absent: float = 0.0) -> Array:
    """The values at the wanted keys. The keys are ascending."""
    if not len(keys):
        return np.full(len(wanted), absent)
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, values[places], absent)


@inlined
def _log(value: float) -> float:
    return math.log(value) if value >= ZERO else -math.inf


@inlined
def _rough_log(value: float) -> float:
    """An upper bound on the logarithm from the bits of the float, at a tenth of its cost."""
    return (float(np.float64(value).view(np.int64)) / 2.0**52 - 1023) * math.log(2) + ROUGH_LOG_ERROR


@kernel
def score_bounds(low: Array, high: Array, boosts: Array, caps: Array) -> tuple[Array, Array]:
    """Lower and upper log scores, from each row's bounds in the walk."""
    lower, upper = np.empty(len(low)), np.empty(len(low))
    for index in range(len(low)):
        least, most = min(low[index], caps[index]), min(high[index], caps[index])
        lower[index] = boosts[index] + _log(least)
        # Bounds that differ by rounding alone count as equal, which ends every refinement.
        upper[index] = lower[index] if most <= least * (1 + SETTLED) else boosts[index] + _log(most)
    return lower, upper


@kernel
def tighten(
    rows: Array, tables: Array, state: State, remainder: Remainder, slack: Array, low: Array, high: Array
) -> None:
    """Narrow each row's bounds with the smaller of the table bound and the ceiling bound."""
    x, p, _, _ = state
    ratio, table_caps = remainder
    for index, row in enumerate(rows):
        value = x[row] + p[row]
        low[index] = max(low[index], value)
        high[index] = min(high[index], value + min(ratio * slack[row], table_caps[tables[index]]))


@inlined
def _row_boost(boosts: Array, marks: Array, edited: Array, edited_boosts: Array, highest: float, row: int) -> float:
    boost = 0.0
    if row < len(boosts):
        index = index_in(marks, edited, row)
        boost = (boosts[row] if index < 0 else edited_boosts[index]) - highest
    return boost


@inlined
def _replace_least(heap: Array, value: float) -> None:
    place = 0
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap) and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= value:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = value


@inlined
def _keep_above(rows: Array, uppers: Array, count: int, cutoff: float) -> int:
    kept = 0
    for index in range(count):
        if uppers[index] >= cutoff:
            rows[kept], uppers[kept] = rows[index], uppers[index]
            kept += 1
    return kept


@kernel
def scan(
    first_row: Array,
    ceiling: Ceiling,
    state: State,
    remainder: Remainder,
    scoring: Scoring,
    k: int,
    margin: float,
    stretch: float,
    outliers: Array,
    rows: Array,
) -> int:
    """Put in `rows` each row that may come within `margin` of the kth best. Return their number; -1 if too many.

    One of the `outliers` may be put there twice.
    """
    x, p, touched, touched_blocks = state
    ratio, table_caps = remainder
    _, slack, by_slack = ceiling
    table_boosts, row_boosts, listed_rows, listed_boosts, capped_rows, caps, edits, highest = scoring
    marks, edited, edited_boosts = edits
    uppers = np.empty(len(rows))
    best = np.full(k, -1e300)
    count = table = listed = capped = 0

    for block in range(len(touched_blocks)):
        for word in range(block * WORDS_PER_BLOCK, (block + touched_blocks[block]) * WORDS_PER_BLOCK):
            bits = touched[word]
            while bits:
                row = word * 64 + trailing_zeros(bits)
                bits &= bits - 1
                while row >= first_row[table + 1]:
                    table += 1
                boost = table_boosts[table] + _row_boost(row_boosts, marks, edited, edited_boosts, highest, row)
                while listed < len(listed_rows) and listed_rows[listed] < row:
                    listed += 1
                if listed < len(listed_rows) and listed_rows[listed] == row:
                    boost += listed_boosts[listed]
                low = x[row] + p[row]
                high = low + min(ratio * slack[row], table_caps[table])
                if boost + _rough_log(high) < best[0] - margin:
                    continue
                while capped < len(capped_rows) and capped_rows[capped] < row:
                    capped += 1
                if capped < len(capped_rows) and capped_rows[capped] == row:
                    low, high = min(low, caps[capped]), min(high, caps[capped])
                upper = boost + _log(high)
                if upper < best[0] - margin:
                    continue
                lower = boost + _log(low)
                if lower > best[0]:
                    _replace_least(best, lower)
                if count == len(rows):
                    count = _keep_above(rows, uppers, count, best[0] - margin)
                    if count * 4 > len(rows) * 3:
                        return -1
                rows[count], uppers[count] = row, upper
                count += 1

    cutoff = best[0] - margin
    count = _keep_above(rows, uppers, count, cutoff)
    highest_table_boost = -np.inf
    for boost in table_boosts:
        highest_table_boost = max(highest_table_boost, boost)
    least_slack = math.exp(cutoff - highest_table_boost) / max(ratio, 1e-300) * (1 - 1e-9)
    for row in outliers:
        if slack[row] >= least_slack and not touched[row >> 6] >> (row & 63) & 1:
            table = place_of(first_row, row + 1) - 1
            upper = table_boosts[table] + _log(min(ratio * slack[row], table_caps[table]))
            if upper + _row_boost(row_boosts, marks, edited, edited_boosts, highest, row) >= cutoff:
                if count == len(rows):
                    return -1
                rows[count] = row
                count += 1
    for table in range(len(first_row) - 1):
        # Rows that the walk has not touched, until their slack is too small to matter.
        for place in range(first_row[table], first_row[table + 1]):
            row = signed(by_slack[place])
            if table_boosts[table] + _log(min(ratio * stretch * band_top(slack[row]), table_caps[table])) < cutoff:
                break
            if touched[row >> 6] >> (row & 63) & 1:
                continue
            upper = table_boosts[table] + _log(min(ratio * slack[row], table_caps[table]))
            if upper + _row_boost(row_boosts, marks, edited, edited_boosts, highest, row) < cutoff:
                continue
            if count == len(rows):
                return -1
            rows[count] = row
            count += 1
    return count
