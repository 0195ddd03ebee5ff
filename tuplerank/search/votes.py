"""The best matches vote for the rows that they cite."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import brief_kernel, prefetch, unsigned
from tuplerank.walk.links import Links, span, target_at
from tuplerank.walk.order import replace_least


class Votes(NamedTuple):
    """One for each link of a relation table within one table, such as a citation, that leaves a good match."""

    voters: Array  # as places among the matches
    rows: Array
    steps: Array


@brief_kernel
def best_places(masses: Array, ranks: Array, most: int) -> Array:
    """Of the largest masses, in ascending order. Among equal ones the lower rank wins."""
    heap = np.zeros(most)
    for mass in masses:
        if mass > heap[0]:
            replace_least(heap, mass)
    least, above = heap[0], 0
    for mass in heap:
        above += mass > least
    tied = np.full(most - above, -(1 << 62))
    for place in range(len(masses)):
        if masses[place] == least and -ranks[place] > tied[0]:
            replace_least(tied, -ranks[place])
    places, count = np.empty(most, np.int64), 0
    for place in range(len(masses)):
        if masses[place] > least or (masses[place] == least and -ranks[place] >= tied[0]):
            places[count], count = place, count + 1
    return places[:count]


@brief_kernel
def cast_votes(links: Links, citing: Array, rows: Array, voters: Array) -> Votes:
    first_row, _, slot_base, stride, step_target, _, _, starts, targets, _, _, edits = links
    marks, edited, edit_starts, edit_targets = edits
    spans, size, count = np.zeros((len(citing), len(voters), 2), np.int64), 0, 0
    for number, step in enumerate(citing):
        table = step_target[step]
        for index, voter in enumerate(voters):
            if first_row[table] <= rows[voter] < first_row[table + 1]:
                first, last = span(starts, marks, edited, edit_starts, slot_base[step] + rows[voter] * stride[step])
                spans[number, index, 0], spans[number, index, 1], size = first, last, size + last - first
                prefetch(targets, first)
    votes = Votes(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64))
    for number, step in enumerate(citing):
        for index, voter in enumerate(voters):
            for link in range(spans[number, index, 0], spans[number, index, 1]):
                votes.voters[count], votes.rows[count] = voter, target_at(targets, edit_targets, link)
                votes.steps[count], count = step, count + 1
    return votes


@brief_kernel
def with_votes(rows: Array, masses: Array, voted_rows: Array, voted: Array) -> tuple[Array, Array]:
    """The rows that have any mass, and their sums. Both lists are ascending, and a voted row may repeat."""
    merged, sums = np.empty(len(rows) + len(voted), np.int64), np.empty(len(rows) + len(voted))
    own = vote = count = 0
    while own < len(rows) or vote < len(voted):
        if vote == len(voted) or (own < len(rows) and rows[unsigned(own)] <= voted_rows[unsigned(vote)]):
            row, mass, own = rows[unsigned(own)], masses[unsigned(own)], own + 1
        else:
            row, mass, vote = voted_rows[vote], voted[vote], vote + 1
        if count and merged[unsigned(count - 1)] == row:
            sums[count - 1] += mass
        elif mass:
            merged[unsigned(count)], sums[unsigned(count)], count = row, mass, count + 1
    return merged[:count], sums[:count]
