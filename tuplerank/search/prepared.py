"""What the queries on one snapshot share."""

from functools import cached_property
from typing import Any

from tuplerank.graph.folder import Folder
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search.rows import KeyQuery
from tuplerank.search.terms import Names
from tuplerank.search.traits import RowTraits, row_traits
from tuplerank.walk.jit import Array, frozen
from tuplerank.walk.transition import Ceiling, Transition, step_rates
from tuplerank.walk.walks import WorkspacePool

KEPT_TRANSITIONS = 6


class Prepared:
    """Each part is computed when first needed. Two threads may both compute one, which does no harm."""

    def __init__(self, snapshot: Snapshot, folder: Folder | None) -> None:
        self.snapshot = snapshot
        self.pool = WorkspacePool()
        self.queries: dict[Any, KeyQuery] = {}
        self._folder = folder
        self._transitions: dict[tuple[bytes, float], Transition] = {}
        self._traits: RowTraits | None = None

    @cached_property
    def names(self) -> Names:
        return Names(self.snapshot)

    def traits(self) -> RowTraits:
        if self._traits is None:
            stored = self._load("traits")
            self._traits = RowTraits(*map(frozen, stored or row_traits(self.snapshot)))
            if not stored:
                self._save("traits", self._traits)
        return self._traits

    def transition(self, rates: Array, damping: float, *, standing: bool) -> Transition:
        """Its ceiling takes one global solve, which is saved for rates that hold beyond one call."""
        key = (rates.tobytes(), float(damping))
        if (transition := self._transitions.get(key)) is None:
            links, name = self.snapshot.links, [rates.tolist(), float(damping)]
            stored = self._load(name)
            transition = Transition(links, step_rates(links, rates), damping, Ceiling(*stored) if stored else None)
            if standing and not stored:
                self._save(name, transition.ceiling)
            self._transitions = dict([*self._transitions.items(), (key, transition)][-KEPT_TRANSITIONS:])
        return transition

    def _load(self, name: object) -> list[Array] | None:
        contents = self._folder.load_prepared(self.snapshot, name) if self._folder else None
        return list(contents[1].values()) if contents else None

    def _save(self, name: object, arrays: Ceiling | RowTraits) -> None:
        if self._folder:
            self._folder.save_prepared(self.snapshot, name, ({}, arrays._asdict()))
