"""Rows that tie exactly: those with the same inbound links, restart masses, boost and cap."""

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import brief_kernel, signed
from tuplerank.walk.links import Links, span, target_at

MOST_LINKS = 64  # larger rows seldom tie, and cost more to compare
_MULTIPLIER = 6364136223846793005  # of Knuth's MMIX generator


def first_twins(links: Links, flow: Array, rows: Array, tables: Array, traits: Array) -> Array:
    """For each row, the index of the row that stands for all its twins. `traits` holds all but the links."""
    digests = _digests(links, flow, rows, tables)
    return _group(links, flow, rows, tables, traits, np.lexsort((*traits.T, digests)), digests)


@brief_kernel
def _digests(links: Links, flow: Array, rows: Array, tables: Array) -> Array:
    _, first_step, slot_base, stride, _, opposite, _, starts, targets, _, _, edits = links
    marks, edited, edit_starts, edit_targets = edits
    digests = np.empty(len(rows), np.int64)
    for index in range(len(rows)):
        digest = tables[index]
        for step in range(first_step[tables[index]], first_step[tables[index] + 1]):
            if flow[opposite[step]] > 0.0:
                first, last = span(starts, marks, edited, edit_starts, slot_base[step] + rows[index] * stride[step])
                if last - first > MOST_LINKS:
                    digest ^= rows[index]
                    continue
                for link in range(first, last):
                    digest = signed(digest * _MULTIPLIER + target_at(targets, edit_targets, link) + (step << 32))
        digests[index] = digest
    return digests


@brief_kernel
def _group(links: Links, flow: Array, rows: Array, tables: Array, traits: Array, order: Array, digests: Array) -> Array:
    _, first_step, slot_base, stride, _, opposite, _, starts, targets, _, shares_back, edits = links
    marks, edited, edit_starts, edit_targets = edits
    first = np.arange(len(rows))
    for place in range(1, len(order)):
        one, other = order[place - 1], order[place]
        same = digests[one] == digests[other] and tables[one] == tables[other]
        for trait in range(traits.shape[1]):
            same = same and traits[one, trait] == traits[other, trait]
        # A digest proves nothing, so the links themselves are compared.
        for step in range(first_step[tables[one]], first_step[tables[one] + 1]):
            if same and flow[opposite[step]] > 0.0:
                a, a_end = span(starts, marks, edited, edit_starts, slot_base[step] + rows[one] * stride[step])
                b, b_end = span(starts, marks, edited, edit_starts, slot_base[step] + rows[other] * stride[step])
                same = a_end - a == b_end - b
                for link in range(a_end - a if same else 0):
                    same &= target_at(targets, edit_targets, a + link) == target_at(targets, edit_targets, b + link)
                    if len(shares_back):
                        same &= shares_back[a + link] == shares_back[b + link]
        if same:
            first[other] = first[one]
    return first
