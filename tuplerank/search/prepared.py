"""What the queries on one snapshot share."""

from functools import cached_property
from typing import Any

import numpy as np

from tuplerank.db.offload import side_by_side
from tuplerank.graph.folder import Folder
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import relevance
from tuplerank.search.plan import OBJECTRANK_DAMPING
from tuplerank.search.terms import Names
from tuplerank.search.traits import RowTraits, row_traits
from tuplerank.walk.ceiling import Ceiling
from tuplerank.walk.jit import Array, frozen
from tuplerank.walk.transition import Transition, step_rates

KEPT_TRANSITIONS = 6


class Prepared:
    """Each part is computed when first needed. Two threads may both compute one, which does no harm."""

    def __init__(self, snapshot: Snapshot, folder: Folder | None) -> None:
        self.snapshot = snapshot
        self.queries: dict[Any, Any] = {}
        self._folder = folder
        self._transitions: dict[Any, Transition] = {}
        self._traits: RowTraits | None = None

    @cached_property
    def names(self) -> Names:
        return Names(self.snapshot)

    def warm(self, rates: Array, earlier: "tuple[Prepared, Array] | None") -> None:
        """Prepare what no query should pay for. `earlier` is the previous snapshot's, and where its rows moved."""

        def prepare(damping: float) -> Transition:
            guess = None
            if earlier and (ceiling := earlier[0]._known_ceiling(rates, damping)):
                guess = np.zeros(self.snapshot.row_count + 1, np.float32)
                guess[earlier[1]] = ceiling.slack  # rows that are gone land in the spare last place
            return self.transition(rates, damping, standing=True, guess=None if guess is None else guess[:-1])

        side_by_side(lambda: prepare(OBJECTRANK_DAMPING), lambda: (self.traits(), prepare(relevance.DAMPING)))

    def traits(self) -> RowTraits:
        if self._traits is None:
            stored = self._load("traits")
            self._traits = RowTraits(*map(frozen, stored or row_traits(self.snapshot)))
            if not stored:
                self._save("traits", self._traits)
        return self._traits

    def transition(self, rates: Array, damping: float, *, standing: bool, guess: Array | None = None) -> Transition:
        """Its ceiling takes one global solve, which is saved for rates that hold beyond one call."""
        key = (rates.tobytes(), float(damping))
        if (transition := self._transitions.get(key)) is None:
            links, ceiling = self.snapshot.links, self._known_ceiling(rates, damping)
            transition = Transition(links, damping * step_rates(links, rates), damping, ceiling or guess)
            if standing and not ceiling:
                self._save([rates.tolist(), float(damping)], transition.ceiling)
            self._transitions = dict([*self._transitions.items(), (key, transition)][-KEPT_TRANSITIONS:])
        return transition

    def _known_ceiling(self, rates: Array, damping: float) -> Ceiling | None:
        if transition := self._transitions.get((rates.tobytes(), float(damping))):
            return transition.ceiling
        stored = self._load([rates.tolist(), float(damping)])
        return Ceiling(*stored) if stored else None

    def _load(self, name: object) -> list[Array] | None:
        contents = self._folder.load_prepared(self.snapshot, name) if self._folder else None
        return list(contents[1].values()) if contents else None

    def _save(self, name: object, arrays: Ceiling | RowTraits) -> None:
        if self._folder:
            self._folder.save_prepared(self.snapshot, name, ({}, arrays._asdict()))
