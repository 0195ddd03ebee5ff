"""Backward push from a few contested rows (Lofgren, Banerjee and Goel, 2016), with certain bounds.

With G = (I - M)^-1, pushing backward from v keeps G[v, :] = y + z G. So
r[v] = x[v] + (y + z) . p + z . (G p - p), and the last term, the only unknown, is a product of two small residuals.
"""

import numpy as np

from tuplerank.walk.jit import Array, kernel, signed
from tuplerank.walk.links import Links
from tuplerank.walk.push import State
from tuplerank.walk.walks import Remainder

THRESHOLD_FALL = 4.0


@kernel
def pull(
    links: Links,
    flow: Array,
    slack: Array,
    state: State,
    remainder: Remainder,
    local_index: Array,
    rows: Array,
    row_tables: Array,
    budget: int,
) -> tuple[Array, Array]:
    """Bounds by row and walk, following at most `budget` links for each row. `local_index` is left zero."""
    _, first_step, slot_base, stride, step_target, opposite, _, starts, targets, _, shares_back = links
    x, p, _, _ = state
    ratio, table_caps = remainder
    low, high = np.empty((len(rows), len(ratio))), np.empty((len(rows), len(ratio)))
    # The rows reached from one contested row, numbered from 1.
    node, table = np.empty(budget + 2, np.int64), np.empty(budget + 2, np.int64)
    y, z, worth = np.empty(budget + 2), np.empty(budget + 2), np.empty(budget + 2)
    largest = np.empty(len(first_step) - 1)

    for index in range(len(rows)):
        node[1], table[1], y[1], z[1], worth[1] = rows[index], row_tables[index], 0.0, 1.0, slack[rows[index]]
        local_index[rows[index]] = 1
        count, work = 1, 0
        threshold = worth[1] / 2
        while work < budget and threshold > 1e-30:
            at, waiting = 0, 0.0
            while at < count and work < budget:
                at += 1
                if z[at] * worth[at] <= threshold:
                    waiting = max(waiting, z[at] * worth[at])
                    continue
                row, mass, inbound = node[at], z[at], 1
                steps = range(first_step[table[at]], first_step[table[at] + 1])
                for step in steps:
                    if flow[opposite[step]] > 0.0:
                        slot = slot_base[step] + row * stride[step]
                        inbound += signed(starts[slot + 1] - starts[slot])
                worth[at] = slack[row] / inbound if work + inbound <= budget else 0.0
                if mass * worth[at] <= threshold:
                    waiting = max(waiting, mass * worth[at])
                    continue
                work += inbound
                y[at] += mass
                z[at] = 0.0
                waiting = max(waiting, threshold)
                for step in steps:
                    back = opposite[step]
                    if flow[back] == 0.0:
                        continue
                    slot = slot_base[step] + row * stride[step]
                    for link in range(starts[slot], starts[slot + 1]):
                        source = targets[link]
                        place = local_index[source]
                        if place == 0:
                            count += 1
                            place = local_index[source] = count
                            node[place], table[place], worth[place] = source, step_target[step], slack[source]
                            y[place] = z[place] = 0.0
                        if len(shares_back):
                            z[place] += mass * flow[back] * shares_back[link]
                        else:
                            source_slot = slot_base[back] + source * stride[back]
                            z[place] += mass * flow[back] / (starts[source_slot + 1] - starts[source_slot])
            work += 1 + count // 16
            threshold = waiting / THRESHOLD_FALL

        unknown = 0.0
        largest[:] = 0.0
        for at in range(1, count + 1):
            local_index[node[at]] = 0
            unknown += z[at] * slack[node[at]]
            largest[table[at]] = max(largest[table[at]], z[at])
        for walk in range(len(ratio)):
            value, table_bound = x[walk, rows[index]], 0.0
            for at in range(1, count + 1):
                value += (y[at] + z[at]) * p[walk, node[at]]
            for each in range(len(largest)):
                table_bound += largest[each] * table_caps[walk, each]
            low[index, walk] = value
            high[index, walk] = value + min(ratio[walk] * unknown, table_bound)
    return low, high
