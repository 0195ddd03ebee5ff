"""The ceiling bound: any slack with slack >= M (cost + slack) limits what each row has still to receive."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.walk.jit import inlined, kernel, signed
from tuplerank.walk.links import Links
from tuplerank.walk.sweep import sweep

BAND_BITS = 20  # a band is an eighth of an octave of single-precision values
GROUP_BITS = 4  # rows are checked again by sixteens, whose slacks fill a cache line
BANDS = 1 << (31 - BAND_BITS)


class Ceiling(NamedTuple):
    """If p <= t * cost everywhere, then row v has at most t * slack[v] still to come."""

    cost: Array
    slack: Array
    by_slack: Array  # each table's rows, by falling band of slack
    beyond: Array  # at least M slack: what is left of the slack once the residual one link away has been counted


def solve_ceiling(links: Links, flow: Array, cost: Array, headroom: float, guess: Array | None = None) -> Ceiling:
    """Each slack is set `headroom` above what it must be, so that mending a guess after a change stays local."""
    slack = np.zeros(len(cost), np.float32) if guess is None else guess
    received = np.zeros(len(cost))
    sweep(links, flow, np.zeros(len(cost)), np.add(cost, slack, dtype=np.float64), received)
    _raise_slack(links, flow, received, slack, headroom)
    by_slack = _by_band(links.first_row, slack.view(np.int32))
    return Ceiling(*map(frozen, (cost, slack, by_slack, slack_beyond(links, flow, slack))))


def slack_beyond(links: Links, flow: Array, slack: Array) -> Array:
    beyond = np.zeros(len(slack))
    sweep(links, flow, np.zeros(len(slack)), slack.astype(np.float64), beyond)
    return np.where(beyond > 0, np.maximum(beyond * (1 + 1e-6), 1e-37), 0).astype(np.float32)  # rounded up


@kernel
def push_costs(links: Links, flow: Array) -> Array:
    """One more than the number of links that a push of each row follows."""
    first_row, starts = links.first_row, links.starts
    cost = np.ones(first_row[-1], np.float32)
    for table in range(len(first_row) - 1):
        for step in range(links.first_step[table], links.first_step[table + 1]):
            base, stride = links.slot_base[step], links.stride[step]
            for row in range(first_row[table], first_row[table + 1] if flow[step] else 0):
                cost[row] += starts[base + row * stride + 1] - starts[base + row * stride]
    return cost


@inlined
def band_top(slack: float) -> float:
    """At least the slack of every row in the same band."""
    bits = signed(np.float32(slack).view(np.int32))
    return float(np.int32(bits | ((1 << BAND_BITS) - 1)).view(np.float32))


@kernel
def _raise_slack(links: Links, flow: Array, received: Array, slack: Array, headroom: float) -> None:
    """`received` is M (cost + slack), before and after."""
    first_row, first_step, slot_base, stride = links.first_row, links.first_step, links.slot_base, links.stride
    starts, targets, shares = links.starts, links.targets, links.shares
    unchecked, raised = np.ones((len(slack) >> GROUP_BITS) + 1, np.bool_), True
    while raised:
        raised, table = False, len(first_row) - 2
        for group in range(len(unchecked) - 1, -1, -1):
            if not unchecked[group]:
                continue
            unchecked[group] = False
            for row in range(min((group + 1) << GROUP_BITS, len(slack)) - 1, (group << GROUP_BITS) - 1, -1):
                if received[row] * (1 + 1e-9) <= slack[row]:
                    continue
                before, slack[row] = np.float64(slack[row]), max(received[row] * (1 + headroom), 1e-37)
                mass, raised = slack[row] - before, True
                while row < first_row[table]:
                    table -= 1
                for step in range(first_step[table], first_step[table + 1]):
                    slot = slot_base[step] + row * stride[step]
                    first, last = starts[slot], starts[slot + 1]
                    share = mass * flow[step] / max(last - first, 1)
                    for link in range(first, last if flow[step] else first):
                        received[targets[link]] += mass * flow[step] * shares[link] if len(shares) else share
                        unchecked[targets[link] >> GROUP_BITS] = True
    # A guess may be too high where links have gone. Lowering it only lowers what others receive.
    for row in range(len(slack)):
        slack[row] = min(slack[row], max(received[row] * (1 + 2 * headroom), 1e-37 * (received[row] > 0)))


@kernel
def _by_band(first_row: Array, slack_bits: Array) -> Array:
    ordered = np.empty(len(slack_bits), np.uint32)
    for table in range(len(first_row) - 1):
        cursors = np.zeros(BANDS + 1, np.int64)
        for row in range(first_row[table], first_row[table + 1]):
            cursors[BANDS - (slack_bits[row] >> BAND_BITS)] += 1
        cursors = first_row[table] + np.cumsum(cursors)
        for row in range(first_row[table], first_row[table + 1]):
            band = BANDS - 1 - (slack_bits[row] >> BAND_BITS)
            ordered[cursors[band]] = row
            cursors[band] += 1
    return ordered
