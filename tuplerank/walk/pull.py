"""Backward push from a few contested rows (Lofgren, Banerjee and Goel, 2016), with certain bounds.

With G = (I - M)^-1, pushing backward from v keeps G[v, :] = y + z G. So
r[v] = x[v] + (y + z) . p + z . (G p - p), and the last term, the only unknown, is a product of two small residuals.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import kernel, prefetch, signed, unsigned
from tuplerank.walk.links import Links, span, target_at
from tuplerank.walk.push import State
from tuplerank.walk.walk import Remainder

THRESHOLD_FALL = 3.0  # in each pass; more overshoots, and less takes more passes


class Contested(NamedTuple):
    rows: Array
    tables: Array
    enough: Array  # of z . slack, at which a row's push may stop


@kernel
def pull(
    links: Links,
    flow: Array,
    slack: Array,
    state: State,
    remainder: Remainder,
    local_index: Array,
    contested: Contested,
    budget: int,
) -> tuple[Array, Array, int]:
    """Bounds by row, and the work done, which is at most `budget` for each row. `local_index` is left zero."""
    _, first_step, slot_base, stride, step_target, opposite, _, starts, targets, _, shares_back, edits = links
    marks, edited, edit_starts, edit_targets = edits
    x, p, _, _ = state
    ratio, table_caps = remainder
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
        own_slack[1] = worth[1] = slack[rows[index]]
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
                prefetch(slack, source)
                prefetch(p, source)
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
                    own_slack[place] = worth[place] = slack[source]
                    y[place] = z[place] = 0.0
                z[place] += amounts[each] * share

        total_work += work
        largest[:] = 0.0
        for at in range(1, count + 1):
            local_index[node[at]] = 0
            largest[table[at]] = max(largest[table[at]], z[at])
        value, table_bound = x[rows[index]], 0.0
        for at in range(1, count + 1):
            value += (y[at] + z[at]) * p[node[at]]
        for each in range(len(largest)):
            table_bound += largest[each] * table_caps[each]
        low[index], high[index] = value, value + min(ratio * unknown, table_bound)
    return low, high, total_work
