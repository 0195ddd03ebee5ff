"""The order of results, and the proof that bounds have settled it.

Log scores are cut into grades just under one part in a million wide. Rows go by grade, then by table and key.
That order depends on the true scores alone, so every k, page and method agrees on it.
"""

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import kernel, subroutine

GRADE = 0.99e-6  # with rounding, still under the one part in a million that counts as a tie
GRADE_OFFSET = 0.318309886  # keeps round scores such as 1 off the edge of a grade
LOWEST_LOG = -1000.0  # below that of any float, and its grade still fits 32 bits


@kernel
def standings(log_scores: Array, rows: Array) -> Array:
    """One integer for each row; the larger comes first."""
    keys = np.empty(len(rows), np.int64)
    for index in range(len(rows)):
        grade = np.int64(np.floor(max(log_scores[index], LOWEST_LOG) / GRADE + GRADE_OFFSET))
        keys[index] = (grade << 32) - rows[index]
    return keys


@subroutine
def replace_least(heap: Array, value: float) -> None:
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


@subroutine
def contested(worst: Array, best: Array, twins: Array, k: int) -> Array:
    """Mark the rows whose place in the top k is in doubt. They come sorted by their worst standing, best first."""
    marks = np.zeros(len(worst), np.bool_)
    # The highest standing that a later row could have, and the highest among rows that are not that row's twins.
    rival = other_rival = -(1 << 62)
    rival_twin = -1
    for index in range(len(worst) - 1, -1, -1):
        if index < k and (rival if twins[index] != rival_twin else other_rival) > worst[index]:
            marks[index] = True
        if best[index] > rival:
            if twins[index] != rival_twin:
                other_rival = rival
            rival, rival_twin = best[index], twins[index]
        elif twins[index] != rival_twin:
            other_rival = max(other_rival, best[index])
    # The same from above: the nearest earlier row of the top k that is no twin.
    above = other_above = -1
    for index in range(len(worst)):
        nearest = above if above >= 0 and twins[above] != twins[index] else other_above
        if nearest >= 0 and best[index] > worst[nearest]:
            marks[index] = True
        if index < k:
            above, other_above = index, nearest
    return marks
