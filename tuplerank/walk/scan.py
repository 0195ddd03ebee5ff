"""Finding the rows that can still reach the top k, while reading as few rows as the bounds allow."""

import math
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.walk.ceiling import Ceiling, band_top
from tuplerank.walk.jit import inlined, kernel, place_of, signed, subroutine, trailing_zeros, unsigned
from tuplerank.walk.order import GRADE, replace_least
from tuplerank.walk.push import WORDS_PER_BLOCK, State
from tuplerank.walk.score import Scoring, log_of, rough_log
from tuplerank.walk.sparse import index_in
from tuplerank.walk.walk import Remainder, Walk

NO_FLOOR = -1e300  # finite, so that a barred row is still below it
MARGIN = 2 * GRADE  # a row so near the kth may share its grade
BATCH = 256  # rows whose values are fetched before any is judged, so that their cache misses overlap
LOOKS_PER_PLACE = 8  # a scan that would read more untouched rows gives up, since a push would save more than it costs
OF_BASE_SET, ANY_OTHER, UNTOUCHED, OUTLIER = range(4)  # which rows of a batch count


class _Graph(NamedTuple):
    first_row: Array
    ceiling: Ceiling
    stretch: float
    outliers: Array


class _Sieve(NamedTuple):
    best: Array  # a heap of the highest lower bounds
    may_rise: bool
    rows: Array
    uppers: Array
    batch: Array
    fetched: Array  # for the batch: the listed boost, the value, the slack and the row's own boost


def scan(
    walk: Walk, scoring: Scoring, k: int, room: int, floor: float = NO_FLOOR, *, now: bool = False
) -> Array | None:
    """Each row whose log score may reach the floor and, unless k is 0, the kth best. None if there is not the room.

    With `now`, rows are judged by what they have so far, as if no more were to come.
    """
    transition, remainder = walk.transition, walk.remainder
    graph = _Graph(transition.links.first_row, transition.ceiling, transition.stretch, transition.outliers)
    best, remainder = np.full(max(k, 1), floor), remainder._replace(ratio=0.0, deficit=0.0) if now else remainder
    sieve = _Sieve(best, k > 0, np.empty(room, np.int64), np.empty(room), np.empty(2 * BATCH, np.int64), _buffers())
    base = frozen(walk.base_set.rows)
    count = _scan(graph, walk.state, remainder, walk.at_first, scoring, base, walk.touched, sieve)
    if count < 0:
        return None
    return np.unique(sieve.rows[:count]) if len(transition.outliers) else sieve.rows[:count]


def _buffers() -> Array:
    return np.zeros((4, 2 * BATCH))


@kernel
def _scan(
    graph: _Graph,
    state: State,
    remainder: Remainder,
    at_first: Remainder,
    scoring: Scoring,
    base: Array,
    touched_count: int,
    sieve: _Sieve,
) -> int:
    first_row, (_, slack, by_slack, _), _, outliers = graph
    _, _, touched, touched_blocks = state
    table_boosts, listed_rows, listed_boosts = scoring.table_boosts, scoring.listed_rows, scoring.listed_boosts
    best, _, rows, uppers, batch, fetched = sieve
    tables, count, listed = len(table_boosts), 0, 0

    for table in range(tables):
        first, last = place_of(base, first_row[table]), place_of(base, first_row[table + 1])
        for begin in range(first, last if table_boosts[table] > -np.inf else first, BATCH):
            size = min(BATCH, last - begin)
            for index in range(size):
                row = batch[index] = base[begin + index]
                while listed < len(listed_rows) and listed_rows[unsigned(listed)] < row:
                    listed += 1
                is_listed = listed < len(listed_rows) and listed_rows[unsigned(listed)] == row
                fetched[0, index] = listed_boosts[unsigned(listed)] if is_listed else 0.0
            count = _sift(slack, state, remainder, scoring, base, sieve, table, size, OF_BASE_SET, count)
    fetched[0] = 0.0

    # No other row ever gets more than the first remainder allows. If that leaves few, the touched need no reading.
    ends, kind = _ends(graph, at_first, table_boosts, best[0] - MARGIN), ANY_OTHER
    if (ends - first_row[:-1]).sum() > touched_count - len(base):
        for table in range(tables):
            size, first, last = 0, first_row[table], first_row[table + 1]
            for word in range(first >> 6, (last + 63) >> 6 if table_boosts[table] > -np.inf else 0):
                bits = touched[unsigned(word)] if touched_blocks[unsigned(word) // WORDS_PER_BLOCK] else 0
                while bits:
                    row = batch[unsigned(size)] = word * 64 + trailing_zeros(bits)
                    bits &= signed(bits - 1)
                    size += first <= row < last
                if size >= BATCH:
                    count, size = _sift(slack, state, remainder, scoring, base, sieve, table, size, kind, count), 0
            count = _sift(slack, state, remainder, scoring, base, sieve, table, size, kind, count)
        ends, kind = _ends(graph, remainder, table_boosts, best[0] - MARGIN), UNTOUCHED
        if (ends - first_row[:-1]).sum() > LOOKS_PER_PLACE * len(rows):
            return -1
    for table in range(tables):
        for begin in range(first_row[table], ends[table], BATCH):
            size = min(BATCH, ends[table] - begin)
            for index in range(size):
                batch[index] = by_slack[begin + index]
            count = _sift(slack, state, remainder, scoring, base, sieve, table, size, kind, count)

    least_slack = math.exp(best[0] - MARGIN - table_boosts.max()) / max(at_first.ratio, 1e-300) * (1 - 1e-9)
    size = table = 0
    for row in outliers:
        if slack[row] >= least_slack:
            if size == BATCH or not first_row[table] <= row < first_row[table + 1]:
                count = _sift(slack, state, remainder, scoring, base, sieve, table, size, OUTLIER, count)
                size, table = 0, place_of(first_row, row + 1) - 1
            batch[size], size = row, size + 1
    count = _sift(slack, state, remainder, scoring, base, sieve, table, size, OUTLIER, count)
    return count if count < 0 else _keep_above(rows, uppers, count, best[0] - MARGIN)


@subroutine
def _ends(graph: _Graph, remainder: Remainder, table_boosts: Array, cutoff: float) -> Array:
    """By table, the place in `by_slack` from which the remainder lifts no row to the cutoff."""
    first_row, (_, slack, by_slack, _), stretch, _ = graph
    ratio, table_caps, _ = remainder
    ends = np.empty(len(table_boosts), np.int64)
    for table in range(len(ends)):
        low, high, step = first_row[table], first_row[table + 1], 1
        while low < high:  # the end is usually near the start
            place = min(low + step - 1, (low + high) // 2)
            most = min(ratio * stretch * band_top(slack[by_slack[place]]), table_caps[table])
            low, high = (low, place) if table_boosts[table] + log_of(most) < cutoff else (place + 1, high)
            step = min(step * 2, 1 << 32)
        ends[table] = low
    return ends


@subroutine
def _sift(
    slack: Array,
    state: State,
    remainder: Remainder,
    scoring: Scoring,
    base: Array,
    sieve: _Sieve,
    table: int,
    size: int,
    kind: int,
    count: int,
) -> int:
    """Adds those of a batch that pass to the `count` found so far. It gives -1 from when they are too many."""
    if count < 0 or not size:
        return count
    x, p, touched, _ = state
    table_boosts, row_boosts, listed_rows, listed_boosts, capped_rows, caps, edits, highest = scoring
    marks, edited, edited_boosts = edits
    best, may_rise, rows, uppers, batch, fetched = sieve
    ratio, table_cap, table_boost = remainder.ratio, remainder.table_caps[table], table_boosts[table]
    for index in range(size):
        row = unsigned(batch[index])
        is_touched = touched[row >> unsigned(6)] >> (signed(row) & 63) & 1
        fetched[1, index] = (x[row * unsigned(is_touched)] + p[row * unsigned(is_touched)]) * is_touched
        fetched[2, index] = slack[row]
        fetched[3, index] = row_boosts[row] - highest if signed(row) < len(row_boosts) else 0.0
    for index in range(size if len(edited) else 0):
        edit = index_in(marks, edited, batch[index])
        if edit >= 0:
            fetched[3, index] = edited_boosts[edit] - highest

    for index in range(size):
        boost = table_boost + fetched[0, index] + fetched[3, index]
        high = fetched[1, index] + min(ratio * fetched[2, index], table_cap)
        if boost + rough_log(high) < best[0] - MARGIN:
            continue
        row, low = batch[index], fetched[1, index] - remainder.deficit * fetched[2, index]
        if kind != OF_BASE_SET:
            if _index_of(base, row) >= 0 or (kind == UNTOUCHED and touched[row >> 6] >> (row & 63) & 1):
                continue
            place = _index_of(listed_rows, row)
            boost += listed_boosts[place] if place >= 0 else 0.0
        place = _index_of(capped_rows, row)
        if place >= 0:
            low, high = min(low, caps[place]), min(high, caps[place])
        upper = boost + log_of(high)
        if upper < best[0] - MARGIN:
            continue
        if may_rise and kind != OUTLIER and boost + rough_log(low) > best[0]:  # an outlier may have been counted
            replace_least(best, max(boost + log_of(low), best[0]))
        if count == len(rows):
            count = _keep_above(rows, uppers, count, best[0] - MARGIN)
            if count * 4 > len(rows) * 3:
                return -1
        rows[count], uppers[count] = row, upper
        count += 1
    return count


@inlined
def _index_of(ascending: Array, value: int) -> int:
    place = place_of(ascending, value)
    return place if place < len(ascending) and ascending[place] == value else -1


@subroutine
def _keep_above(rows: Array, uppers: Array, count: int, cutoff: float) -> int:
    kept = 0
    for index in range(count):
        if uppers[index] >= cutoff:
            rows[kept], uppers[kept] = rows[index], uppers[index]
            kept += 1
    return kept
