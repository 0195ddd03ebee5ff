"""From the values of several walks to one score, and the scan for rows that can still reach the top k."""

import math
from typing import NamedTuple

import numpy as np

from tuplerank.walk.ceiling import Ceiling, band_top
from tuplerank.walk.jit import Array, inlined, kernel, signed, trailing_zeros
from tuplerank.walk.push import WORDS_PER_BLOCK, State
from tuplerank.walk.walks import Remainder

ZERO = 0.9e-12
SETTLED = 1e-13
ROUGH_LOG_ERROR = 0.06
NO_ROWS = np.zeros(0, np.int64)
NO_VALUES = np.zeros(0)


class Scoring(NamedTuple):
    """log score = the boosts + sum of exponent[i] * log max(r[i], floor * the row's largest r).

    The score rises with each r, so bounds on the walks are bounds on it. Boosts are logarithms; -inf bars a row.
    """

    exponents: Array  # by walk; they add up to 1
    floor: float
    table_boosts: Array
    row_boosts: Array  # by row, at most 0; rows past its end have none
    listed_rows: Array  # ascending
    listed_boosts: Array  # above 0 only for rows of a base set


def boosts_of(scoring: Scoring, rows: Array, tables: Array) -> Array:
    boosts: Array = scoring.table_boosts[tables] + look_up(scoring.listed_rows, scoring.listed_boosts, rows)
    if len(scoring.row_boosts):
        boosts += np.where(rows < len(scoring.row_boosts), scoring.row_boosts.take(rows, mode="clip"), 0)
    return boosts


def look_up(keys: Array, values: Array, wanted: Array) -> Array:
    """The values at the wanted keys, and 0 where a key is absent. The keys are ascending."""
    if not len(keys):
        return np.zeros(len(wanted))
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, values[places], 0.0)


@inlined
def _log_score(values: Array, exponents: Array, floor: float) -> float:
    best = 0.0
    for value in values:
        best = max(best, value)
    total = 0.0
    for walk in range(len(values)):
        total += exponents[walk] * math.log(max(values[walk], floor * best, 1e-300))
    return total if best >= ZERO else -math.inf


@inlined
def _rough_log_score(values: Array, exponents: Array, floor: float) -> float:
    """An upper bound on `_log_score` from the bits of the floats, at a tenth of its cost."""
    best = 0.0
    for value in values:
        best = max(best, value)
    total = 0.0
    for walk in range(len(values)):
        total += exponents[walk] * float(np.float64(max(values[walk], floor * best)).view(np.int64))
    return (total / 2.0**52 - 1023) * math.log(2) + ROUGH_LOG_ERROR


@kernel
def score_bounds(low: Array, high: Array, boosts: Array, exponents: Array, floor: float) -> tuple[Array, Array]:
    """Lower and upper log scores, from each row's bounds in each walk."""
    lower, upper = np.empty(len(low)), np.empty(len(low))
    values = np.empty(len(exponents))
    for index in range(len(low)):
        lower[index] = boosts[index] + _log_score(low[index], exponents, floor)
        for walk in range(len(values)):
            # Bounds that differ by rounding alone count as equal, which ends every refinement.
            settled = high[index, walk] <= low[index, walk] * (1 + SETTLED)
            values[walk] = low[index, walk] if settled else high[index, walk]
        upper[index] = boosts[index] + _log_score(values, exponents, floor)
    return lower, upper


@kernel
def tighten(
    rows: Array, tables: Array, state: State, remainder: Remainder, slack: Array, low: Array, high: Array
) -> None:
    """Narrow each row's bounds with the smaller of the table bound and the ceiling bound."""
    x, p, _, _ = state
    ratio, table_caps = remainder
    for index in range(len(rows)):
        row = rows[index]
        for walk in range(len(ratio)):
            value = x[walk, row] + p[walk, row]
            gain = min(ratio[walk] * slack[row], table_caps[walk, tables[index]])
            low[index, walk] = max(low[index, walk], value)
            high[index, walk] = min(high[index, walk], value + gain)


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
    rows: Array,
) -> int:
    """Put in `rows` each row that may come within `margin` of the kth best. Return their number; -1 if too many."""
    x, p, touched, touched_blocks = state
    ratio, table_caps = remainder
    _, slack, by_slack = ceiling
    exponents, floor, table_boosts, row_boosts, listed_rows, listed_boosts = scoring
    walks = len(ratio)
    low, high, uppers = np.empty(walks), np.empty(walks), np.empty(len(rows))
    best = np.full(k, -1e300)
    count = table = listed = 0

    for block in range(touched_blocks.shape[1]):
        reached = 0
        for walk in range(walks):
            reached |= touched_blocks[walk, block]
        for word in range(block * WORDS_PER_BLOCK, (block + reached) * WORDS_PER_BLOCK):
            bits = 0
            for walk in range(walks):
                bits |= touched[walk, word]
            while bits:
                bit = trailing_zeros(bits)
                bits &= bits - 1
                row = word * 64 + bit
                while row >= first_row[table + 1]:
                    table += 1
                boost = table_boosts[table] + (row_boosts[row] if row < len(row_boosts) else 0.0)
                while listed < len(listed_rows) and listed_rows[listed] < row:
                    listed += 1
                if listed < len(listed_rows) and listed_rows[listed] == row:
                    boost += listed_boosts[listed]
                for walk in range(walks):
                    low[walk] = x[walk, row] + p[walk, row] if touched[walk, word] >> bit & 1 else 0.0
                    high[walk] = low[walk] + min(ratio[walk] * slack[row], table_caps[walk, table])
                if boost + _rough_log_score(high, exponents, floor) < best[0] - margin:
                    continue
                upper = boost + _log_score(high, exponents, floor)
                if upper < best[0] - margin:
                    continue
                lower = boost + _log_score(low, exponents, floor)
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
    for table in range(len(first_row) - 1):
        # Rows that no walk has touched, until their slack is too small to matter.
        for place in range(first_row[table], first_row[table + 1]):
            row = signed(by_slack[place])
            bits = 0
            for walk in range(walks):
                bits |= touched[walk, row >> 6]
                high[walk] = min(ratio[walk] * band_top(slack[row]), table_caps[walk, table])
            upper = table_boosts[table] + _log_score(high, exponents, floor)
            if upper < cutoff:
                break
            if bits >> (row & 63) & 1 or (row < len(row_boosts) and upper + row_boosts[row] < cutoff):
                continue
            if count == len(rows):
                return -1
            rows[count] = row
            count += 1
    return count
