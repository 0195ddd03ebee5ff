"""A walk on a graph, refined on demand."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk import push
from tuplerank.walk.relaxation import Relaxation
from tuplerank.walk.ripple import ripple
from tuplerank.walk.sweep import sweep
from tuplerank.walk.transition import Transition

LINKS_PER_ROW = 4  # a guess at the work of pushing one, by which a large push waits for its budget
FALL_BETWEEN_MEASURES = 1e-4  # of the ratio; so the error allowed in the tables' totals never outweighs them
NEGLIGIBLE = 1e-40  # no slack lifts such a residual to a score that counts
SWEEPS_AT_ONCE = 2  # that overshoot; checking the bounds after each would cost more than a needless sweep
POWER_TOLERANCE = 1e-12  # below any score that counts
IDLE_WORKSPACES = 4  # each takes 44 bytes a row; more threads than this allocate their own


class BaseSet(NamedTuple):
    """Where a walk restarts: distinct rows in ascending order, and the mass q of each."""

    rows: Array
    masses: Array

    @staticmethod
    def summed(parts: Iterable[tuple[Array, Array]]) -> "BaseSet":
        """From rows and masses in any order, with repeats."""
        rows, masses = map(np.concatenate, zip((np.zeros(0, np.int64), np.zeros(0)), *parts, strict=True))
        order = np.flatnonzero(masses)
        order = order[np.argsort(rows[order], kind="stable")]
        first = np.flatnonzero(np.diff(rows[order], prepend=-1))
        return BaseSet(rows[order[first]], np.add.reduceat(masses[order], first))


class Method(NamedTuple):
    name: str = "schemarank"
    s: int = 0  # Ripple's rows to expand, or the links to look ahead
    t: int = 0  # Ripple's iterations
    threshold: float = 0.0  # of the look-ahead


class Remainder(NamedTuple):
    """What bounds the authority that has yet to arrive."""

    ratio: float  # the largest p / cost
    table_caps: Array  # the most that each table can still receive
    deficit: float = 0.0  # the largest -p / cost, where sweeps have overshot

    @property
    def spread(self) -> float:
        """The width of a row's bounds, for each unit of its slack."""
        return self.ratio + self.deficit


class Workspace:
    """Zeroed arrays as long as the graph. Reusing them keeps a local query's cost local."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.state = push.new_state(rows)
        self.pending = np.zeros(len(self.state.touched), np.int64)
        self.frontier = np.empty(rows + 2 * push.BATCH + 1, np.uint32), np.empty(rows + 2 * push.BATCH + 1)
        self.spare = np.zeros(rows)
        self.local_index = np.zeros((2, rows), np.int32)  # by core


class Walk:
    """Solves r = d A r + (1 - d) q, as far as it is asked to."""

    def __init__(self, transition: Transition, base_set: BaseSet, workspace: Workspace, method: Method) -> None:
        self.transition, self.base_set = transition, base_set
        self.workspace, self.method, self.state = workspace, method, workspace.state
        self.touched, self._relaxation = 0, Relaxation()
        self.work, self._frontier = 0, push.Frontier(*workspace.frontier, np.zeros(len(transition.table_gain)))
        push.seed(self.state, base_set.rows, base_set.masses * (1 - transition.damping))
        self._measure()
        self.at_first = self.remainder  # it also bounds all that a row outside the base set ever gets

    @property
    def is_unfinished(self) -> bool:
        return self.remainder.spread > NEGLIGIBLE

    def advance_within(self, budget: int) -> None:
        """A large step waits until the budget has grown to its size."""
        while self.is_unfinished and self.work + self.next_work < budget:
            self.advance()

    def advance(self) -> None:
        """Lower the threshold by local push, or sweep once the walk has reached much of the graph."""
        transition, state, method = self.transition, self.state, self.method
        if self.sweeps:
            self._sweep(1.0)
        elif method.name == "ripple":
            self.work += ripple(transition.links, transition.flow, state, self.touched, method.s, method.t)
        else:
            parts = transition.ceiling.cost, state, self.workspace.pending, self._frontier, self._outlook
            work, new, outlook = push.push(transition.links, transition.flow, *parts)
            self.work, self.touched = self.work + work + outlook.size // 32 + 64, self.touched + new
            if outlook.ratio > self._measured * FALL_BETWEEN_MEASURES and not len(transition.links.shares):
                self._expect(outlook)
                return
        self._measure()

    def overshoot(self) -> None:
        """Sweep with over-relaxation. Afterwards x + p may lie above r, so only the bounds are of use."""
        for _ in range(1 if self._relaxation.share == 1 else SWEEPS_AT_ONCE):
            before = self._frontier.by_table.sum()
            self._sweep(self._relaxation.share)
            self._measure()
            self._relaxation.note(before, self._frontier.by_table.sum())

    def resume(self, x: Array, p: Array) -> None:
        """Go on from where another method has got to."""
        rows = self.touched = self.transition.rows
        self.state.x[:rows], self.state.p[:rows] = x, p
        push.touch_all(self.state, rows)
        self.work += self.transition.sweep_work
        self._measure()

    def iterate(self, checkpoint: Callable[[], None]) -> None:
        """Plain power iteration, until the change is a trillionth of what it was."""
        transition, state = self.transition, self.state
        p = state.p[: transition.rows]
        following, enough = np.zeros_like(p), p.sum() * POWER_TOLERANCE
        push.touch_all(state, transition.rows)
        self.touched = transition.rows
        while p.sum() > enough:
            checkpoint()
            sweep(transition.links, transition.flow, state.x, p, following, self.workspace.spare)
            p[:], following[:] = following, 0.0
        self._measure()

    @property
    def sweeps(self) -> bool:
        return self.method.name == "squeeze" or self.touched * 2 > self.transition.rows

    @property
    def next_work(self) -> int:
        return self.touched if self.sweeps or self.method.name == "ripple" else self._outlook.due * LINKS_PER_ROW

    def _sweep(self, share: float) -> None:
        transition, (x, p, _, _) = self.transition, self.state
        sweep(transition.links, transition.flow, x, p, p, self.workspace.spare, share)
        push.touch_all(self.state, transition.rows)
        self.work, self.touched = self.work + transition.sweep_work // 2, transition.rows

    def _measure(self) -> None:
        first_row, cost = self.transition.links.first_row, self.transition.ceiling.cost
        deficit = 0.0
        if self.touched == self.transition.rows:
            outlook, deficit = push.measure_all(first_row, cost, self.state.p, self._frontier.by_table)
        else:
            self.touched, outlook = push.measure(first_row, cost, self.state, self._frontier)
        self.work, self._measured = self.work + self.touched // 4 + 64, outlook.ratio
        self._expect(outlook, deficit)

    def _expect(self, outlook: push.Outlook, deficit: float = 0.0) -> None:
        self._outlook = outlook
        self.remainder = Remainder(outlook.ratio, self.transition.table_gain @ self._frontier.by_table, deficit)


_idle: list[Workspace] = []  # no lock guards it, so a fork cannot inherit a held one


@contextmanager
def start_walk(transition: Transition, base_set: BaseSet, method: Method | None = None) -> Iterator[Walk]:
    try:
        workspace = _idle.pop()
    except IndexError:
        workspace = None
    if workspace is None or workspace.rows < transition.rows:
        workspace = Workspace(transition.rows + transition.rows // 16)  # the spare rows let it outlast a refresh
    yield Walk(transition, base_set, workspace, method or Method())
    # After an exception the workspace may be half written, so it is dropped.
    push.clear(workspace.state)
    if len(_idle) < IDLE_WORKSPACES:
        _idle.append(workspace)
