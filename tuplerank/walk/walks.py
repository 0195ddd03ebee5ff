"""Several walks on one graph, each refined on demand."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tuplerank.walk import push
from tuplerank.walk.jit import Array
from tuplerank.walk.partner import both
from tuplerank.walk.ripple import ripple
from tuplerank.walk.sweep import sweep
from tuplerank.walk.transition import Transition

THRESHOLD_FALL = 4.0
NEGLIGIBLE = 1e-40
POWER_TOLERANCE = 1e-12
IDLE_WORKSPACES = 4
SHARED_PUSH = 100_000  # links, from which a second core pays


class BaseSet(NamedTuple):
    """Where a walk restarts: distinct rows in ascending order, and the mass q of each."""

    rows: Array
    masses: Array


class Method(NamedTuple):
    name: str = "schemarank"
    s: int = 0  # Ripple's rows to expand, or the links to look ahead
    t: int = 0  # Ripple's iterations
    threshold: float = 0.0  # of the look-ahead


class Remainder(NamedTuple):
    """By walk, what bounds the authority that has yet to arrive."""

    ratio: Array  # the largest p / cost
    table_caps: Array  # the most that each table can still receive


class Workspace:
    """Zeroed arrays as long as the graph. Reusing them keeps a local query's cost local."""

    def __init__(self, walks: int, rows: int) -> None:
        self.rows = rows
        self.state = push.new_state(walks, rows)
        self.pending = np.zeros((2, self.state.touched.shape[1]), np.int64)  # by core
        self.spare = np.zeros((2, rows))
        self.local_index = np.zeros((2, rows), np.int32)


class Walks:
    """Solves r = d A r + (1 - d) q for each base set, as far as it is asked to."""

    def __init__(
        self, transition: Transition, base_sets: Sequence[BaseSet], workspace: Workspace, method: Method
    ) -> None:
        count, tables = len(base_sets), len(transition.table_gain)
        self.transition = transition
        self.base_sets = base_sets
        self.workspace, self.method = workspace, method
        self.state = push.State(*(array[:count] for array in workspace.state))
        self.remainder = Remainder(np.zeros(count), np.zeros((count, tables)))
        self.work = [0] * count
        self.touched = [0] * count
        self._each = [push.State(*(array[walk] for array in self.state)) for walk in range(count)]
        for walk, (rows, masses) in enumerate(base_sets):
            push.seed(self._each[walk], rows, masses * (1 - transition.damping))
            self._measure(walk)

    def unfinished(self, walk: int) -> bool:
        return bool(self.remainder.ratio[walk] > NEGLIGIBLE)

    def advance_within(self, walks: Sequence[int], budget: int) -> None:
        """A broad walk waits until the budget has grown to its size."""

        def is_due(walk: int) -> bool:
            return self.unfinished(walk) and self.work[walk] + self.touched[walk] < budget

        def run(some: Sequence[int], core: int) -> None:
            for walk in some:
                while is_due(walk):
                    self.advance(walk, core)

        due = list(filter(is_due, walks))
        both(lambda: run(due[::2], 0), lambda: run(due[1::2], 1), worthwhile=len(due) > 1 and budget > SHARED_PUSH)

    def advance(self, walk: int, core: int = 0) -> None:
        """Lower the walk's threshold by local push, or sweep once it has reached much of the graph."""
        transition, state = self.transition, self._each[walk]
        method, touched = self.method, self.touched[walk]
        if method.name == "squeeze" or touched * 2 > transition.rows:
            sweep(transition.links, transition.flow, state.x, state.p, state.p, self.workspace.spare[core])
            push.touch_all(state, transition.rows)
            self.work[walk] += transition.sweep_work // 2
        elif method.name == "ripple":
            self.work[walk] += ripple(transition.links, transition.flow, state, touched, method.s, method.t)
        else:
            threshold = self.remainder.ratio[walk] / THRESHOLD_FALL
            cost, pending = transition.ceiling.cost, self.workspace.pending[core]
            self.work[walk] += push.push(transition.links, transition.flow, cost, state, pending, threshold)
        self._measure(walk)

    def iterate(self, walks: Sequence[int], checkpoint: Callable[[], None]) -> None:
        """Plain power iteration, until the change is a trillionth of what it was."""
        for walk in walks:
            transition, state = self.transition, self._each[walk]
            p = state.p[: transition.rows]
            following, enough = np.zeros_like(p), p.sum() * POWER_TOLERANCE
            push.touch_all(state, transition.rows)
            while p.sum() > enough:
                checkpoint()
                sweep(transition.links, transition.flow, state.x, p, following, self.workspace.spare[0])
                p[:], following[:] = following, 0.0
            self._measure(walk)

    def clear(self) -> None:
        for state in self._each:
            push.clear(state)

    def _measure(self, walk: int) -> None:
        transition, residual = self.transition, np.empty(len(self.transition.table_gain))
        ratio, touched = push.measure(transition.links.first_row, transition.ceiling.cost, self._each[walk], residual)
        self.touched[walk] = touched
        self.work[walk] += touched // 4 + 64
        self.remainder.ratio[walk] = ratio
        self.remainder.table_caps[walk] = transition.table_gain @ residual


_idle: list[Workspace] = []  # no lock guards it, so a fork cannot inherit a held one


@contextmanager
def start_walks(transition: Transition, base_sets: Sequence[BaseSet], method: Method | None = None) -> Iterator[Walks]:
    try:
        workspace = _idle.pop()
    except IndexError:
        workspace = None
    if workspace is None or len(workspace.state.x) < len(base_sets) or workspace.rows < transition.rows:
        # The spare rows let it outlast a refresh.
        workspace = Workspace(len(base_sets), transition.rows + transition.rows // 16)
    walks = Walks(transition, base_sets, workspace, method or Method())
    yield walks
    # After an exception the workspace may be half written, so it is dropped.
    walks.clear()
    if len(_idle) < IDLE_WORKSPACES:
        _idle.append(workspace)
