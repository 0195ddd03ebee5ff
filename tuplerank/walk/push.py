"""Forward push (Andersen, Chung and Lang, 2006) from a local frontier.

Every kernel keeps r = x + (I - M)^-1 p, where M is the damped transition matrix. Pushes also keep p >= 0.
Sets of rows are bitmaps with one summary byte for each 512 rows, so they are read in storage order.
Rows are visited from last to first: new rows refer to old ones, so one pass follows a whole chain of references.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import (
    count_bits,
    kernel,
    leading_zeros,
    place_of,
    prefetch,
    signed,
    subroutine,
    trailing_zeros,
    unsigned,
)
from tuplerank.walk.links import Links, span, target_at

# A block's bitmap is one cache line, in words of 64 bits.
BLOCK_BITS = 9
WORDS_PER_BLOCK = 8
BATCH = 512  # rows; enough for their cache misses to overlap
LINK_BATCH = 1024  # their places and amounts stay in the first-level cache
UNROLLED = 8  # few rows have more links in one step
THRESHOLD_FALL = 4.0  # in each push; more overshoots, and less takes more rounds
SUM_ERROR = 1e-9  # relative; far above what the running totals of the residual can lose by rounding


class State(NamedTuple):
    x: Array
    p: Array
    touched: Array  # bitmap of the rows where x or p may be positive
    touched_blocks: Array


class Frontier(NamedTuple):
    """Every row that has some residual, so that a push need not look at all the touched ones. Rows may repeat."""

    rows: Array
    ratios: Array  # at least p / cost
    by_table: Array  # at least the table's residual


class Outlook(NamedTuple):
    size: int  # of the frontier, or -1 if it has overflowed
    ratio: float  # its largest
    due: int  # how many of its rows the next push would take


def new_state(rows: int) -> State:
    blocks = (rows >> BLOCK_BITS) + 1
    x, p = np.zeros(blocks << BLOCK_BITS), np.zeros(blocks << BLOCK_BITS)
    return State(x, p, np.zeros(blocks * WORDS_PER_BLOCK, np.int64), np.zeros(blocks, np.uint8))


@kernel
def seed(state: State, rows: Array, masses: Array) -> None:
    _, p, touched, touched_blocks = state
    for index in range(len(rows)):
        row = rows[index]
        p[row] += masses[index]
        touched[row >> 6] |= 1 << (row & 63)
        touched_blocks[row >> BLOCK_BITS] = 1


@kernel
def push(
    links: Links, flow: Array, cost: Array, state: State, pending: Array, frontier: Frontier, outlook: Outlook
) -> tuple[int, int, Outlook]:
    """Push until the ratio has fallen. Returns the work, and how many rows were new. `pending` is left zero."""
    first_row, (_, p, touched, touched_blocks), (listed, ratios, by_table) = links.first_row, state, frontier
    pending_blocks, threshold, size = np.zeros_like(touched_blocks), outlook.ratio / THRESHOLD_FALL, 0
    for index in range(outlook.size):
        row, ratio = signed(listed[index]), ratios[index]
        listed[unsigned(size)], ratios[unsigned(size)] = row, ratio
        size += ratio <= threshold
        if ratio > threshold:
            pending[unsigned(row >> 6)] |= 1 << (row & 63)
            pending_blocks[unsigned(row >> BLOCK_BITS)] = 1
    rows, buffers = np.empty(BATCH + (1 << BLOCK_BITS), np.uint32), new_buffers()
    work, before, new, is_whole = 0, -1, 0, True
    while work > before:
        before, count = work, 0
        table_start = first_row[-1]
        for block in range(len(pending_blocks) - 1, -2, -1):
            # A batch ends with its table, so that the next table passes on at once what it has received.
            crossing = (block + 1) << BLOCK_BITS <= table_start
            if count and (count >= BATCH or crossing or block < 0):
                if size + count >= len(listed):
                    size, is_whole = 0, False
                chosen, size = _choose(rows[:count], p, cost, threshold, buffers[0], listed, ratios, size)
                work += push_rows(links, flow, state, rows[:chosen], pending, pending_blocks, by_table, buffers)
                count = 0
            if crossing and block >= 0:
                table_start = first_row[place_of(first_row, (block << BLOCK_BITS) + 1) - 1]
            if block < 0 or not pending_blocks[block]:
                continue
            pending_blocks[block] = 0
            touched_blocks[block] = 1
            for word in range((block + 1) * WORDS_PER_BLOCK - 1, block * WORDS_PER_BLOCK - 1, -1):
                bits = pending[unsigned(word)]
                if bits:
                    new += count_bits(bits & ~touched[unsigned(word)])
                    pending[unsigned(word)] = 0
                    touched[unsigned(word)] |= bits
                while bits:
                    bit = 63 - leading_zeros(bits)
                    bits ^= 1 << bit
                    rows[unsigned(count)] = word * 64 + bit
                    count += 1
    return work, new, _outlook(ratios[:size]) if is_whole else Outlook(-1, 0.0, 0)


@subroutine
def _choose(
    rows: Array, p: Array, cost: Array, threshold: float, values: Array, listed: Array, ratios: Array, size: int
) -> tuple[int, int]:
    """Moves the rows that are due to the front, and adds the others to the frontier. Returns both new sizes.

    A cost is at least 1, so that of a row with little residual need not be fetched.
    """
    for index in range(len(rows)):
        values[index] = p[rows[index]]
    near = chosen = 0
    for index in range(len(rows)):
        row, value = rows[index], values[index]
        rows[unsigned(near)], values[unsigned(near)] = row, value
        listed[unsigned(size)], ratios[unsigned(size)] = row, value
        is_near = value * THRESHOLD_FALL > threshold
        near, size = near + is_near, size + (not is_near and value > 0.0)
    for index in range(near):
        values[index] /= cost[rows[index]]
    for index in range(near):
        row, ratio = rows[index], values[index]
        rows[unsigned(chosen)], listed[unsigned(size)], ratios[unsigned(size)] = row, row, ratio
        chosen, size = chosen + (ratio > threshold), size + (ratio <= threshold)
    return chosen, size


@subroutine
def _outlook(ratios: Array) -> Outlook:
    highest, due = 0, 0
    for bits in ratios.view(np.int64):  # floats of one sign are in the order of their bits, which can be vectorised
        highest = max(highest, bits)
    ratio = float(np.int64(highest).view(np.float64))
    for each in ratios:
        due += each > ratio / THRESHOLD_FALL
    return Outlook(len(ratios), ratio, due)


@subroutine
def new_buffers() -> tuple[Array, Array, Array, Array, Array]:
    rows, links = BATCH + (1 << BLOCK_BITS), LINK_BATCH + UNROLLED
    return (
        np.empty(rows),
        np.empty(rows, np.uint32),
        np.empty(rows, np.uint32),
        np.empty(links, np.uint32),
        np.empty(links),
    )


@subroutine
def push_rows(
    links: Links,
    flow: Array,
    state: State,
    rows: Array,
    marks: Array,
    marked_blocks: Array,
    by_table: Array,
    buffers: tuple[Array, ...],
) -> int:
    """Push a batch of rows, given in descending order, and mark the rows that receive.

    Each stage is a loop with no branch that depends on the data, so the processor overlaps its cache misses.
    `by_table` stays true only where the links of a slot share alike.
    """
    first_row, first_step, slot_base, stride, step_target, _, _, starts, targets, shares, _, edits = links
    edit_marks, edited, edit_starts, edit_targets = edits
    x, p, _, _ = state
    masses, firsts, lasts, places, amounts = buffers
    for index, row in enumerate(rows):
        masses[index], p[row] = p[row], 0.0
    work, done, count, table = len(rows), 0, 0, len(first_row) - 2
    while done < len(rows):
        while rows[done] < first_row[table]:
            table -= 1
        end = len(rows)
        while rows[end - 1] < first_row[table]:
            end -= 1
        by_table[table] -= _sum(masses[done:end]) * (1 - SUM_ERROR)
        for step in range(first_step[table], first_step[table + 1]):
            if flow[step] == 0.0:
                continue
            base, width, rate, passed = slot_base[step], stride[step], flow[step], 0.0
            for index in range(unsigned(done), unsigned(end)):
                slot = base + rows[index] * width
                firsts[index], lasts[index] = starts[unsigned(slot)], starts[unsigned(slot + 1)]
            for index in range(unsigned(done), unsigned(end)):
                prefetch(targets, firsts[index])
                prefetch(x, rows[index])
            for index in range(done, end if len(edited) else done):
                firsts[index], lasts[index] = span(starts, edit_marks, edited, edit_starts, base + rows[index] * width)
            for index in range(unsigned(done), unsigned(end)):
                first, size = signed(firsts[index]), signed(lasts[index]) - signed(firsts[index])
                amount = masses[index] * rate / (1 if len(shares) else max(size, 1))
                work, passed = work + size, passed + amount * size
                while True:  # most rows have few links, which one round writes whatever their number
                    for offset in range(UNROLLED):
                        places[unsigned(count + offset)], amounts[unsigned(count + offset)] = first + offset, amount
                    count += min(size, UNROLLED)
                    if count >= LINK_BATCH:
                        _deliver(targets, edit_targets, shares, places[:count], amounts, p, marks, marked_blocks)
                        count = 0
                    if size <= UNROLLED:
                        break
                    first, size = first + UNROLLED, size - UNROLLED
            by_table[step_target[step]] += passed * (1 + SUM_ERROR)
        done = end
    _deliver(targets, edit_targets, shares, places[:count], amounts, p, marks, marked_blocks)
    for index, row in enumerate(rows):
        x[row] += masses[index]
    return work


@subroutine
def _deliver(
    targets: Array,
    edit_targets: Array,
    shares: Array,
    places: Array,
    amounts: Array,
    p: Array,
    marks: Array,
    blocks: Array,
) -> None:
    for index in range(len(places) if len(shares) else 0):
        amounts[index] *= shares[places[index]]
    for index in range(len(places)):
        places[index] = target_at(targets, edit_targets, signed(places[index]))
        prefetch(p, places[index])
    for index, target in enumerate(places):
        p[target] += amounts[index]
        marks[unsigned(target >> 6)] |= 1 << (target & 63)
        blocks[unsigned(target >> BLOCK_BITS)] = 1


def touch_all(state: State, rows: int) -> None:
    state.touched[: rows >> 6] = -1
    state.touched[rows >> 6] = (1 << (rows & 63)) - 1
    state.touched_blocks[: (rows >> BLOCK_BITS) + 1] = 1


@kernel
def measure(first_row: Array, cost: Array, state: State, frontier: Frontier) -> tuple[int, Outlook]:
    """Makes the frontier afresh from the touched rows, and counts those."""
    (_, p, touched, touched_blocks), (rows, ratios, by_table) = state, frontier
    count = 0
    for block in range(len(touched_blocks)):
        for word in range(block * WORDS_PER_BLOCK, (block + touched_blocks[block]) * WORDS_PER_BLOCK):
            bits = touched[unsigned(word)]
            while bits:
                rows[unsigned(count)] = word * 64 + trailing_zeros(bits)
                bits &= signed(bits - 1)
                count += 1
    last = 0
    for table in range(len(by_table)):
        first, last, total = last, place_of(rows[:count], first_row[table + 1]), 0.0
        for index in range(unsigned(first), unsigned(last)):
            total += p[rows[index]]
            ratios[index] = p[rows[index]] / cost[rows[index]]
        by_table[table] = total
    return count, _outlook(ratios[:count])


@kernel
def measure_all(first_row: Array, cost: Array, p: Array, by_table: Array) -> tuple[Outlook, float]:
    """For a walk that sweeps, and so needs no frontier. Also returns the largest -p / cost."""
    highest = lowest = 0
    for table in range(len(by_table)):
        own, costs = p[first_row[table] : first_row[table + 1]], cost[first_row[table] : first_row[table + 1]]
        by_table[table] = _sum(own)
        for row in range(len(own)):
            bits = signed(np.float64(own[row] / costs[row]).view(np.int64))
            highest, lowest = max(highest, bits), max(lowest, bits ^ 1 << 63)
    outlook = Outlook(-1, float(np.int64(highest).view(np.float64)), first_row[-1])
    return outlook, float(np.int64(lowest).view(np.float64))


@subroutine
def _sum(values: Array) -> float:
    """Of their sizes. In four lanes, since one addition must otherwise wait for the last."""
    a = b = c = d = 0.0
    for at in range(len(values) // 4):
        a, b = a + abs(values[4 * at]), b + abs(values[4 * at + 1])
        c, d = c + abs(values[4 * at + 2]), d + abs(values[4 * at + 3])
    for value in values[len(values) // 4 * 4 :]:
        a += abs(value)
    return a + b + c + d


@kernel
def clear(state: State) -> None:
    x, p, touched, touched_blocks = state
    for block in range(len(touched_blocks)):
        if not touched_blocks[block]:
            continue
        touched_blocks[block] = 0
        for word in range(block * WORDS_PER_BLOCK, (block + 1) * WORDS_PER_BLOCK):
            bits = touched[word]
            touched[word] = 0
            if bits == -1:
                x[word * 64 : word * 64 + 64], p[word * 64 : word * 64 + 64], bits = 0.0, 0.0, 0
            while bits:
                row = word * 64 + trailing_zeros(bits)
                bits &= signed(bits - 1)
                x[row] = p[row] = 0.0
