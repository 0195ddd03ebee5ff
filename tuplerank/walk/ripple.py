"""Ripple (Zhang, Jiang, Chen, Sun and Han, 2015): grow a vicinity around the query, and iterate only inside it.

Here the estimate is kept as x + p, so a boundary row holds its value in p. The largest p, which the vicinity's own
iterations leave on the boundary, bounds every error. That is the paper's Lemma 4 with its maximum over the boundary.
"""

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import kernel, signed, trailing_zeros
from tuplerank.walk.links import Links
from tuplerank.walk.push import BLOCK_BITS, WORDS_PER_BLOCK, State

GROWTH = 2  # a round expands at least this many times fewer rows than are inside already, so rounds stay few


@kernel
def ripple(links: Links, flow: Array, state: State, touched_count: int, s: int, t: int) -> int:
    """Expand the `s` boundary rows with the largest values, iterate `t` times, and return the work done."""
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, shares, _, _ = links
    x, p, touched, touched_blocks = state
    rows, values = np.empty(touched_count, np.int64), np.empty(touched_count)
    count = boundary = 0
    for block in range(len(touched_blocks)):
        for word in range(block * WORDS_PER_BLOCK, (block + touched_blocks[block]) * WORDS_PER_BLOCK):
            bits = touched[word]
            while bits:
                rows[count] = word * 64 + trailing_zeros(bits)
                bits &= signed(bits - 1)
                if x[rows[count]] == 0.0:
                    values[boundary] = p[rows[count]]
                    boundary += 1
                count += 1
    staying = boundary - max(s, (count - boundary) // GROWTH)
    least = np.partition(values[:boundary], staying)[staying] if staying > 0 else 0.0
    inside = 0
    for row in rows:
        if x[row] > 0.0 or p[row] >= least:
            rows[inside] = row
            inside += 1

    work = count // 4
    for _ in range(t):
        table = len(first_row) - 2
        for row in rows[:inside][::-1]:
            mass = p[row]
            if mass == 0.0 or mass < least / 2:  # it is not what holds the bound up
                continue
            p[row] = 0.0
            x[row] += mass
            while row < first_row[table]:
                table -= 1
            for step in range(first_step[table], first_step[table + 1]):
                slot = slot_base[step] + row * stride[step]
                for link in range(starts[slot], starts[slot + 1] if flow[step] else starts[slot]):
                    target = targets[link]
                    p[target] += mass * flow[step] * shares[link]
                    touched[target >> 6] |= 1 << (target & 63)
                    touched_blocks[target >> BLOCK_BITS] = 1
                    work += 1
    return work
