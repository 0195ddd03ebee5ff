"""Forward push (Andersen, Chung and Lang, 2006) from a local frontier.

Every kernel keeps r = x + (I - M)^-1 p with p >= 0, where M is the damped transition matrix.
Sets of rows are bitmaps with one summary byte for each 512 rows, so they are read in storage order.
Rows are visited from last to first: new rows refer to old ones, so one pass follows a whole chain of references.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import kernel, leading_zeros, place_of, signed, trailing_zeros, unsigned
from tuplerank.walk.links import Links, span, target_at

BLOCK_BITS = 9  # a block's bitmap is one cache line
WORDS_PER_BLOCK = 8  # of 64 bits
BATCH = 512  # rows; enough for their cache misses to overlap
LINK_BATCH = 1024  # their places and amounts stay in the first-level cache
UNROLLED = 8  # few rows have more links in one step


class State(NamedTuple):
    x: Array
    p: Array
    touched: Array  # bitmap of the rows where x or p may be positive
    touched_blocks: Array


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
def push(links: Links, flow: Array, cost: Array, state: State, pending: Array, threshold: float) -> int:
    """Push until no row has p > threshold * cost, and return the work done. `pending` is zero before and after."""
    first_row, (_, p, touched, touched_blocks) = links.first_row, state
    pending_blocks = touched_blocks.copy()
    for block in range(len(touched_blocks)):
        if touched_blocks[block]:
            for word in range(block * WORDS_PER_BLOCK, (block + 1) * WORDS_PER_BLOCK):
                pending[word] = touched[word]
    rows, buffers = np.empty(BATCH + (1 << BLOCK_BITS), np.uint32), new_buffers()
    work, before = 0, -1
    while work > before:
        before, count = work, 0
        table_start = first_row[-1]
        for block in range(len(pending_blocks) - 1, -2, -1):
            # A batch ends with its table, so that the next table passes on at once what it has received.
            crossing = (block + 1) << BLOCK_BITS <= table_start
            if count and (count >= BATCH or crossing or block < 0):
                chosen = 0
                for row in rows[:count]:
                    rows[chosen] = row
                    chosen += p[row] > threshold * cost[row]
                work += push_rows(links, flow, state, rows[:chosen], pending, pending_blocks, buffers)
                count = 0
            if crossing and block >= 0:
                table_start = first_row[place_of(first_row, (block << BLOCK_BITS) + 1) - 1]
            if block < 0 or not pending_blocks[block]:
                continue
            pending_blocks[block] = 0
            touched_blocks[block] = 1
            for word in range((block + 1) * WORDS_PER_BLOCK - 1, block * WORDS_PER_BLOCK - 1, -1):
                bits = pending[word]
                pending[word] = 0
                touched[word] |= bits
                while bits:
                    bit = 63 - leading_zeros(bits)
                    bits ^= 1 << bit
                    rows[unsigned(count)] = word * 64 + bit
                    count += 1
    return work


@kernel
def new_buffers() -> tuple[Array, Array, Array, Array, Array]:
    rows, links = BATCH + (1 << BLOCK_BITS), LINK_BATCH + UNROLLED
    return (
        np.empty(rows),
        np.empty(rows, np.uint32),
        np.empty(rows, np.uint32),
        np.empty(links, np.uint32),
        np.empty(links),
    )


@kernel
def push_rows(
    links: Links, flow: Array, state: State, rows: Array, marks: Array, marked_blocks: Array, buffers: tuple[Array, ...]
) -> int:
    """Push a batch of rows, given in descending order, and mark the rows that receive.

    Each stage is a loop with no branch that depends on the data, so the processor overlaps its cache misses.
    """
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, shares, _, edits = links
    edit_marks, edited, edit_starts, edit_targets = edits
    x, p, _, _ = state
    masses, firsts, lasts, places, amounts = buffers
    for index, row in enumerate(rows):
        masses[index], p[row] = p[row], 0.0
        x[row] += masses[index]
    work, done, count, table = len(rows), 0, 0, len(first_row) - 2
    while done < len(rows):
        while rows[done] < first_row[table]:
            table -= 1
        end = len(rows)
        while rows[end - 1] < first_row[table]:
            end -= 1
        for step in range(first_step[table], first_step[table + 1]):
            if flow[step] == 0.0:
                continue
            base, width, rate = slot_base[step], stride[step], flow[step]
            for index in range(unsigned(done), unsigned(end)):
                slot = base + rows[index] * width
                firsts[index], lasts[index] = starts[unsigned(slot)], starts[unsigned(slot + 1)]
            for index in range(done, end if len(edited) else done):
                firsts[index], lasts[index] = span(starts, edit_marks, edited, edit_starts, base + rows[index] * width)
            for index in range(unsigned(done), unsigned(end)):
                first, size = signed(firsts[index]), signed(lasts[index]) - signed(firsts[index])
                amount = masses[index] * rate / (1 if len(shares) else max(size, 1))
                work += size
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
        done = end
    _deliver(targets, edit_targets, shares, places[:count], amounts, p, marks, marked_blocks)
    return work


@kernel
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
    for index, target in enumerate(places):
        p[target] += amounts[index]
        marks[unsigned(target >> 6)] |= 1 << (target & 63)
        blocks[unsigned(target >> BLOCK_BITS)] = 1


def touch_all(state: State, rows: int) -> None:
    state.touched[: rows >> 6] = -1
    state.touched[rows >> 6] = (1 << (rows & 63)) - 1
    state.touched_blocks[: (rows >> BLOCK_BITS) + 1] = 1


@kernel
def measure(first_row: Array, cost: Array, state: State, by_table: Array) -> tuple[float, int]:
    """The largest p / cost and the number of touched rows. `by_table` receives the residual of each table."""
    _, p, touched, touched_blocks = state
    by_table[:] = 0.0
    ratio, total, count, table = 0.0, 0.0, 0, 0
    for block in range(len(touched_blocks)):
        if not touched_blocks[block]:
            continue
        for word in range(block * WORDS_PER_BLOCK, (block + 1) * WORDS_PER_BLOCK):
            bits = touched[word]
            while bits:
                row = word * 64 + trailing_zeros(bits)
                bits &= bits - 1
                while row >= first_row[table + 1]:
                    by_table[table], total = total, 0.0
                    table += 1
                total += p[row]
                ratio = max(ratio, p[row] / cost[row])
                count += 1
    if count:
        by_table[table] = total
    return ratio, count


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
            while bits:
                row = word * 64 + trailing_zeros(bits)
                bits &= bits - 1
                x[row] = p[row] = 0.0
