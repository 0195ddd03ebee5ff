"""Links, rates and damping together, with what the two upper bounds need."""

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tuplerank.walk.jit import Array, frozen
from tuplerank.walk.links import Links, degrees, step_pairs, step_source
from tuplerank.walk.push import sweep

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CEILING_EXCESS = 0.05


class Ceiling(NamedTuple):
    """If p <= t * cost everywhere, then row v has at most t * slack[v] still to come."""

    cost: Array
    slack: Array
    by_slack: Array  # each table's rows, largest slack first


class Transition:
    def __init__(self, links: Links, step_rates: Array, damping: float, ceiling: Ceiling | None = None) -> None:
        self.links = links
        self.damping = damping
        self.flow = frozen(step_rates * damping)
        self.rows = int(links.first_row[-1])
        self.ceiling = Ceiling(*map(frozen, ceiling or _solve_ceiling(links, self.flow)))
        self.sweep_work = self.rows + len(links.targets)

        tables = len(links.first_row) - 1
        coarse = np.zeros((tables, tables))
        np.add.at(coarse, (links.step_target, links.step_target[links.opposite]), self.flow)
        # SchemaRank's coarse walk: from the residual by table to what each table can still receive.
        self.table_gain: Array = np.maximum(np.linalg.solve(np.eye(tables) - coarse, coarse), 0.0)


def step_rates(links: Links, relation_rates: Array) -> Array:
    """Rates by step, from (forward, backward) by relation."""
    rates = np.zeros(len(links.opposite))
    rates[links.relation_steps] = np.reshape(relation_rates, (-1, 2))
    return rates


def sparse_matrix(links: Links, rates: Array) -> "csr_array":
    """A, where A[v, u] is the share of u's authority that goes to v."""
    from scipy.sparse import csr_array

    size = int(links.first_row[-1])
    matrix = csr_array((size, size))
    for step in np.flatnonzero(rates).tolist():
        sources, targets = step_pairs(links, step)
        counts = degrees(links, step)
        shares = rates[step] / np.repeat(counts, counts)
        matrix += csr_array((shares, (targets.astype(np.int32), sources.astype(np.int32))), shape=matrix.shape)
    return matrix


def _solve_ceiling(links: Links, flow: Array) -> Ceiling:
    cost = np.ones(links.first_row[-1], np.float32)
    for step in np.flatnonzero(flow).tolist():
        table = step_source(links, step)
        cost[links.first_row[table] : links.first_row[table + 1]] += degrees(links, step)

    # Push keeps x - M x = cost - p. Once p <= excess * cost, g = x / (1 - excess) has g >= cost + M g.
    x, p = np.zeros(len(cost)), cost.astype(np.float64)
    while (excess := float(np.max(p / cost, initial=0.0))) > CEILING_EXCESS:
        sweep(links, flow, x, p, p)
    received = np.zeros(len(cost))
    sweep(links, flow, p, x / (1 - excess), received)
    slack = (received * (1 + 1e-6)).astype(np.float32)  # the margin covers rounding to single precision

    by_slack = np.empty(len(cost), np.uint32)
    for first, last in pairwise(links.first_row):
        by_slack[first:last] = first + np.argsort(-slack[first:last])
    return Ceiling(cost, slack, by_slack)
