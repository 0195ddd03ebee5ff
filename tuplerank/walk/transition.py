"""Links, rates and damping together, with what the two upper bounds need."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, frozen
from tuplerank.walk.ceiling import Ceiling, push_costs, solve_ceiling
from tuplerank.walk.jit import kernel
from tuplerank.walk.links import Links, step_pairs, step_shares, transposed
from tuplerank.walk.roworder import BY_NUMBER, RowOrder

if TYPE_CHECKING:
    from scipy.sparse import csr_array

HEADROOM = 0.1  # of 1 - damping
UNBOUNDED = 1e100  # finite, so that zero times it is zero


class Transition:
    """M, the damped transition matrix: a step passes on its `flow` of a row's authority, shared among its links.

    `hops` is the most steps that a walk takes between two that are damped, counting one of them.
    `prepared` is a ceiling for this very matrix, or the slack of a similar one to start from.
    """

    # These differ only once links have been edited: see mending.py.
    order: RowOrder = BY_NUMBER
    stretch = 1.0  # no slack has grown by more than this since `by_slack` was sorted,
    outliers = frozen(NO_ROWS)  # but for these rows'

    def __init__(
        self, links: Links, flow: Array, damping: float, prepared: Ceiling | Array | None = None, hops: int = 1
    ) -> None:
        self.links, self.flow, self.damping, self.hops = links, frozen(flow), damping, hops
        self.rows = int(links.first_row[-1])
        self.sweep_work = self.rows + len(links.targets)
        if not isinstance(prepared, Ceiling):
            prepared = solve_ceiling(links, self.flow, self._costs(), HEADROOM * (1 - damping) / hops, prepared)
        self.ceiling = Ceiling(*map(frozen, prepared))
        self.table_gain = self._table_gain(len(links.first_row) - 1)

    def with_order(self, order: RowOrder) -> Self:
        ordered = copy(self)
        ordered.order = order
        return ordered

    @cached_property
    def heaviest_links(self) -> Array:
        """By row, the largest entry of M that leads to it."""
        return _heaviest(self.links, self.flow)

    def _costs(self) -> Array:
        return push_costs(self.links, self.flow)

    def _table_gain(self, tables: int) -> Array:
        """SchemaRank's coarse walk: from the residual by table to what each table can still receive."""
        if self.hops > 1:  # several steps may share one rate, so only the total is known
            return np.full((tables, tables), self.hops / (1 - self.damping))
        coarse = np.zeros((tables, tables))
        np.add.at(coarse, (self.links.step_target, self.links.step_target[self.links.opposite]), self.flow)
        gain: Array = np.maximum(np.linalg.solve(np.eye(tables) - coarse, coarse), 0.0)
        return gain


class Inbound(Transition):
    """The transpose of a transition. It keeps no total, but never raises the largest value."""

    def __init__(
        self, links: Links, flow: Array, damping: float, prepared: Ceiling | Array | None = None, hops: int = 1
    ) -> None:
        super().__init__(transposed(links), flow[links.opposite], damping, prepared, hops)

    def _costs(self) -> Array:
        return np.ones(self.rows, np.float32)

    def _table_gain(self, tables: int) -> Array:
        return np.full((tables, tables), UNBOUNDED)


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
        sources, targets = (rows.astype(np.int32) for rows in step_pairs(links, step))
        matrix += csr_array((rates[step] * step_shares(links, step), (targets, sources)), shape=matrix.shape)
    return matrix


@kernel
def _heaviest(links: Links, flow: Array) -> Array:
    """Links between the same two rows add up, in whichever relations they are."""
    first_row, first_step, slot_base, stride, _, _, _, starts, targets, shares, _, _ = links
    heaviest, entries = np.zeros(first_row[-1]), np.zeros(first_row[-1])
    for table in range(len(first_row) - 1):
        steps = range(first_step[table], first_step[table + 1])
        for row in range(first_row[table], first_row[table + 1]):
            for step in steps:
                slot = slot_base[step] + row * stride[step]
                first, last = starts[slot], starts[slot + 1]
                for link in range(first, last):
                    entries[targets[link]] += flow[step] * (shares[link] if len(shares) else 1 / (last - first))
            for step in steps:
                slot = slot_base[step] + row * stride[step]
                for target in targets[starts[slot] : starts[slot + 1]]:
                    heaviest[target], entries[target] = max(heaviest[target], entries[target]), 0.0
    return heaviest
