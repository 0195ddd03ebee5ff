"""Backward push from a few contested rows (Lofgren, Banerjee and Goel, 2016), with certain bounds.

With G = (I - M)^-1, pushing backward from v keeps G[v, :] = y + z G. So
r[v] = x[v] + (y + z) . p + z . (G p - p), and the last term, the only unknown, is a product of two small residuals.
Its part that comes over one link, z . M p, is then added too. That is cheap, since a bitmap shows that most p are 0.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.ceiling import Ceiling
from tuplerank.walk.jit import inlined, kernel, prefetch, signed, subroutine, unsigned
from tuplerank.walk.links import Links, span, target_at
from tuplerank.walk.push import State
from tuplerank.walk.walk import Remainder

THRESHOLD_FALL = 3.0  # in each pass; more overshoots, and less takes more passes
LOOKS_PER_LINK = 32  # at the bitmap, for the cost of following one link
FOUND_AT_ONCE = 64  # touched rows whose values are on their way from memory together
LEAST_LOOKS = 4096  # that a row may take whatever its budget, so that hubs are narrowed too


class Contested(NamedTuple):
    rows: Array
    tables: Array
    enough: Array  # of z . slack, at which a row's push may stop


@kernel
def pull(
    links: Links,
    flow: Array,
    ceiling: Ceiling,
    state: State,
    remainder: Remainder,
    local_index: Array,
    contested: Contested,
    budget: int,
) -> tuple[Array, Array, int]:
    """Bounds by row, and the work done, which is at most `budget` for each row. `local_index` is left zero."""
    _, first_step, slot_base, stride, step_target, opposite, _, starts, targets, _, shares_back, edits = links
    marks, edited, edit_starts, edit_targets = edits
    (x, p, touched, _), (_, slack, _, beyond) = state, ceiling
    ratio, table_caps, deficit = remainder
    rows, row_tables, enough = contested
    low, high = np.empty(len(rows)), np.empty(len(rows))
    # The rows reached from one contested row, numbered from 1. `worth` is a row's slack for each link to follow.
    node, table = np.empty(budget + 2, np.uint32), np.empty(budget + 2, np.uint32)
    y, z, own_slack, worth = np.empty(budget + 2), np.empty(budget + 2), np.empty(budget + 2), np.empty(budget + 2)
    # The rows pushed in one pass, and the links that they follow.
    chosen, sources, steps = (
        np.empty(budget + 2, np.uint32),
        np.empty(budget + 1, np.uint32),
        np.empty(budget + 1, np.uint32),
    )
    places, amounts = np.empty(budget + 1, np.uint32), np.empty(budget + 1)
    largest, total_work = np.empty(len(first_step) - 1), 0

    for index in range(len(rows)):
        node[1], table[1], y[1], z[1] = rows[index], row_tables[index], 0.0, 1.0
        own_slack[1] = worth[1] = min(beyond[rows[index]], slack[rows[index]])
        local_index[rows[index]] = 1
        count, work, threshold = 1, 0, np.inf
        while True:
            unknown = best = 0.0
            for at in range(1, count + 1):
                unknown += z[at] * own_slack[at]
                best = max(best, z[at] * worth[at])
            if unknown <= enough[index] or work >= budget or best < 1e-30:
                break
            threshold = min(threshold, best / 2) if best > threshold else best / THRESHOLD_FALL
            picked = followed = 0
            for at in range(1, count + 1):
                chosen[unsigned(picked)] = at
                picked += z[at] * worth[at] > threshold
            work += 1 + count // 32

            for at in chosen[:picked]:
                row, inbound = signed(node[at]), 1
                leaving = range(first_step[table[at]], first_step[table[at] + 1])
                for step in leaving:
                    first, last = span(starts, marks, edited, edit_starts, slot_base[step] + row * stride[step])
                    inbound += (last - first) * (flow[opposite[step]] > 0.0)
                worth[at] = own_slack[at] / inbound if work + inbound <= budget else 0.0
                if z[at] * worth[at] <= threshold:
                    continue
                work += inbound
                for step in leaving:
                    first, last = span(starts, marks, edited, edit_starts, slot_base[step] + row * stride[step])
                    back = opposite[step]
                    for link in range(first, last if flow[back] else first):
                        places[followed], steps[followed], amounts[followed] = link, back, z[at] * flow[back]
                        followed += 1
                y[at], z[at] = y[at] + z[at], 0.0

            # In separate loops with no branches, the cache misses of many links overlap.
            for each in range(followed):
                source = sources[each] = target_at(targets, edit_targets, signed(places[each]))
                prefetch(local_index, source)
                prefetch(beyond, source)
                prefetch(p, source * (touched[source >> 6] >> (source & 63) & 1))
                prefetch(starts, slot_base[steps[each]] + source * stride[steps[each]])
            for each in range(followed):
                source = sources[each]
                slot = slot_base[steps[each]] + source * stride[steps[each]]
                first, last = span(starts, marks, edited, edit_starts, slot)
                share = shares_back[places[each]] if len(shares_back) else 1 / (last - first)
                place = local_index[source]
                if place == 0:
                    count += 1
                    place = local_index[source] = count
                    node[place], table[place] = source, step_target[opposite[steps[each]]]
                    own_slack[place] = worth[place] = beyond[source] if beyond[source] < np.inf else slack[source]
                    y[place] = z[place] = 0.0
                z[place] += amounts[each] * share

        largest[:] = 0.0
        for at in range(1, count + 1):
            step = first_step[table[at]]
            if step < first_step[table[at] + 1]:
                prefetch(targets, starts[slot_base[step] + node[at] * stride[step]])
            local_index[node[at]] = 0
            largest[table[at]] = max(largest[table[at]], z[at])
        value, table_bound = x[rows[index]], 0.0
        for at in range(1, count + 1):
            is_touched = touched[node[at] >> 6] >> (node[at] & 63) & 1  # the bitmap is in the cache, and most p are 0
            value += (y[at] + z[at]) * p[node[at] * is_touched] * is_touched
        for each in range(len(largest)):
            table_bound += largest[each] * table_caps[each]
        most_looks = LEAST_LOOKS + budget * LOOKS_PER_LINK
        reached = node[1 : count + 1], table[1 : count + 1], z[1 : count + 1], own_slack[1 : count + 1]
        next_door, unknown, looks = _look_around(links, flow, slack, state, reached, most_looks / max(unknown, 1e-300))
        low[index] = value + next_door - deficit * unknown
        high[index] = value + min(next_door + ratio * unknown, table_bound)
        total_work += work + count // 2 + looks // LOOKS_PER_LINK
    return low, high, total_work


@subroutine
def _look_around(
    links: Links, flow: Array, slack: Array, state: State, reached: tuple[Array, ...], looks_per_slack: float
) -> tuple[float, float, int]:
    """z . M p, the slack that then stays unknown, and the looks taken. A row with too many links is passed over."""
    _, first_step, slot_base, stride, _, opposite, _, starts, targets, _, _, edits = links
    marks, edited, edit_starts, edit_targets = edits
    (_, p, touched, _), (node, table, z, beyond) = state, reached
    value, unknown, looks, count = 0.0, 0.0, 0, 0
    found, amounts = np.empty((FOUND_AT_ONCE, 3), np.int64), np.empty(FOUND_AT_ONCE)
    for at in range(len(node)):
        row, inbound, leaving = signed(node[at]), 0, range(first_step[table[at]], first_step[table[at] + 1])
        if z[at] == 0.0:
            continue
        for step in leaving:
            first, last = span(starts, marks, edited, edit_starts, slot_base[step] + row * stride[step])
            inbound += (last - first) * (flow[opposite[step]] > 0.0)
        if inbound > LOOKS_PER_LINK and inbound > z[at] * slack[row] * looks_per_slack:
            unknown += z[at] * slack[row]
            continue
        unknown, looks = unknown + z[at] * beyond[at], looks + inbound
        for step in leaving:
            first, last = span(starts, marks, edited, edit_starts, slot_base[step] + row * stride[step])
            back = opposite[step]
            for link in range(first, last if flow[back] else first):
                source = target_at(targets, edit_targets, link)
                if touched[unsigned(source >> 6)] >> (source & 63) & 1:
                    slot = slot_base[back] + source * stride[back]
                    prefetch(starts, slot)
                    prefetch(p, source)
                    found[count, 0], found[count, 1], found[count, 2] = source, slot, link
                    amounts[count], count, looks = z[at] * flow[back], count + 1, looks + LOOKS_PER_LINK // 4
                    if count == FOUND_AT_ONCE:
                        value, count = value + _passed(links, p, found, amounts, count), 0
    return value + _passed(links, p, found, amounts, count), unknown, looks


@inlined
def _passed(links: Links, p: Array, found: Array, amounts: Array, count: int) -> float:
    """Over some links, each with its source and its slot there."""
    starts, shares_back, (marks, edited, edit_starts, _), total = links.starts, links.shares_back, links.edits, 0.0
    for each in range(count):
        first, last = span(starts, marks, edited, edit_starts, found[each, 1])
        share = shares_back[found[each, 2]] if len(shares_back) else 1 / (last - first)
        total += amounts[each] * p[found[each, 0]] * share
    return total
