"""Forward push (Andersen, Chung and Lang, 2006), from a local frontier up to whole sweeps.

Every kernel keeps r = x + (I - M)^-1 p with p >= 0, where M is the damped transition matrix.
Sets of rows are bitmaps with one summary byte for each 512 rows, so they are read in storage order.
Rows are visited from last to first: new rows refer to old ones, so one pass follows a whole chain of references.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.walk.jit import Array, kernel, leading_zeros, trailing_zeros
from tuplerank.walk.links import Links

BLOCK_BITS = 9
WORDS_PER_BLOCK = 8


class State(NamedTuple):
    """One walk, or with a leading axis several."""

    x: Array
    p: Array
    touched: Array  # bitmap of the rows where x or p may be positive
    touched_blocks: Array


def new_state(walks: int, rows: int) -> State:
    blocks = (rows >> BLOCK_BITS) + 1
    return State(
        np.zeros((walks, blocks << BLOCK_BITS)),
        np.zeros((walks, blocks << BLOCK_BITS)),
        np.zeros((walks, blocks * WORDS_PER_BLOCK), np.int64),
        np.zeros((walks, blocks), np.uint8),
    )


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
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, shares, _ = links
    x, p, touched, touched_blocks = state
    pending_blocks = touched_blocks.copy()
    for block in range(len(touched_blocks)):
        if touched_blocks[block]:
            for word in range(block * WORDS_PER_BLOCK, (block + 1) * WORDS_PER_BLOCK):
                pending[word] = touched[word]
    work, table, moved = 0, 0, True
    while moved:
        moved = False
        for block in range(len(pending_blocks) - 1, -1, -1):
            if not pending_blocks[block]:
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
                    row = word * 64 + bit
                    mass = p[row]
                    if mass <= threshold * cost[row]:
                        continue
                    moved = True
                    p[row] = 0.0
                    x[row] += mass
                    work += int(cost[row])
                    while row < first_row[table]:
                        table -= 1
                    while row >= first_row[table + 1]:
                        table += 1
                    for step in range(first_step[table], first_step[table + 1]):
                        slot = slot_base[step] + row * stride[step]
                        first, last = starts[slot], starts[slot + 1]
                        if flow[step] == 0.0 or first == last:
                            continue
                        share = mass * flow[step] / (last - first)
                        for link in range(first, last):
                            target = targets[link]
                            p[target] += mass * flow[step] * shares[link] if len(shares) else share
                            pending[target >> 6] |= 1 << (target & 63)
                            pending_blocks[target >> BLOCK_BITS] = 1
    return work


@kernel
def sweep(links: Links, flow: Array, x: Array, p: Array, into: Array) -> None:
    """Push every row once. With `into` = p this is a Gauss-Seidel sweep; with a zero array, a power iteration."""
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, shares, _ = links
    for table in range(len(first_row) - 2, -1, -1):
        for row in range(first_row[table + 1] - 1, first_row[table] - 1, -1):
            mass = p[row]
            if mass == 0.0:
                continue
            p[row] = 0.0
            x[row] += mass
            for step in range(first_step[table], first_step[table + 1]):
                if flow[step] == 0.0:
                    continue
                slot = slot_base[step] + row * stride[step]
                first, last = starts[slot], starts[slot + 1]
                share = mass * flow[step] / max(last - first, 1)
                for link in range(first, last):
                    into[targets[link]] += mass * flow[step] * shares[link] if len(shares) else share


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
