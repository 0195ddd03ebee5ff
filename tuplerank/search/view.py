"""What the queries on one snapshot share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tuplerank.arrays import Array, Contents, frozen
from tuplerank.graph import layers
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.names import Names
from tuplerank.search.plan import OBJECTRANK_DAMPING, Walker
from tuplerank.search.priors import Priors, find_priors
from tuplerank.snapshots.keep.directory import Directory
from tuplerank.walk.ceiling import Ceiling
from tuplerank.walk.partner import both
from tuplerank.walk.transition import Inbound, Transition

KEPT_WALKERS = 6
KEPT_GRAPHS = 3
Shape = tuple[Any, ...]  # a kind of graph, and what selects it


class View:
    """Each part is computed when first needed. Two threads may both compute one, which does no harm."""

    def __init__(self, snapshot: Snapshot, folder: Directory | None) -> None:
        self.snapshot = snapshot
        self.queries: dict[Any, Any] = {}
        self._folder = folder
        self._walkers: dict[Any, Walker] = {}
        self._graphs: dict[Shape, layers.Graph] = {}
        self._priors: Priors | None = None

    @cached_property
    def names(self) -> Names:
        return Names(self.snapshot.schema, self.snapshot.text.languages)

    def warm(self, rates: Array, earlier: "tuple[View, Array] | None") -> None:
        """Prepare what no query should pay for. `earlier` is the previous snapshot's, and where its rows moved."""
        shape = self.rated_shape(rates)

        def prepare(damping: float) -> Walker:
            guess = None
            if earlier and shape == ("rated",) and (ceiling := earlier[0]._ceiling(_key(shape, rates, damping, False))):
                guess = np.zeros(self.snapshot.row_count + 1, np.float32)
                guess[earlier[1]] = ceiling.slack  # rows that are gone land in the spare last place
            return self.walker(rates, damping, standing=True, guess=None if guess is None else guess[:-1])

        self.graph(shape)
        if earlier:  # mending two ceilings takes about as long as the priors; solving one takes longer
            both(lambda: (prepare(OBJECTRANK_DAMPING), prepare(formula.DAMPING)), self.priors)
        else:
            both(lambda: prepare(OBJECTRANK_DAMPING), lambda: (self.priors(), prepare(formula.DAMPING)))

    def priors(self) -> Priors:
        if self._priors is None:
            _, arrays = self._kept(("priors", formula.VERSION), lambda: ({}, find_priors(self.snapshot)._asdict()))
            self._priors = Priors(*map(frozen, arrays.values()))
        return self._priors

    def walker(
        self,
        rates: Array,
        damping: float,
        shape: Shape | None = None,
        *,
        standing: bool,
        inbound: bool = False,
        guess: Array | None = None,
    ) -> Walker:
        """Its ceiling takes one global solve, which is saved for rates that hold beyond one call."""
        shape = shape or self.rated_shape(rates)
        key = _key(shape, rates, damping, inbound)
        if (walker := self._walkers.get(key)) is None:
            graph, ceiling = self.graph(shape), self._ceiling(key)
            kind = Inbound if inbound else Transition
            walker = Walker(graph, kind(graph.links, graph.flow(rates, damping), damping, ceiling or guess, graph.hops))
            if standing and not ceiling and self._folder:
                self._folder.save_prepared(self.snapshot, key, ({}, walker.transition.ceiling._asdict()))
            self._walkers = dict([*self._walkers.items(), (key, walker)][-KEPT_WALKERS:])
        return walker

    def graph(self, shape: Shape) -> layers.Graph:
        if shape == ("rated",):
            return layers.plain_graph(self.snapshot)
        if (graph := self._graphs.get(shape)) is None:
            graph = layers.Graph.from_contents(*self._kept(shape, lambda: self._derive(*shape).contents()))
            self._graphs = dict([*self._graphs.items(), (shape, graph)][-KEPT_GRAPHS:])
        return graph

    def _derive(self, kind: str, *chosen: Any) -> layers.Graph:
        if kind == "returning":
            returning = next(each for each in self.snapshot.schema.returning if (each.name,) == chosen)
            return layers.returning_graph(self.snapshot, returning)
        return (layers.cycle_graph if kind == "cycle" else layers.extended_graph)(self.snapshot, chosen)

    def rated_shape(self, rates: Array) -> Shape:
        """Only the returning relations that have a rate are built."""
        return ("rated", *np.flatnonzero(rates[len(self.snapshot.schema.relations) :].any(axis=1)).tolist())

    def _ceiling(self, key: Any) -> Ceiling | None:
        if walker := self._walkers.get(key):
            return walker.transition.ceiling
        stored = self._folder.load_prepared(self.snapshot, key) if self._folder else None
        return Ceiling(**stored[1]) if stored else None

    def _kept(self, key: Any, make: Callable[[], Contents]) -> Contents:
        if self._folder and (stored := self._folder.load_prepared(self.snapshot, key)):
            return stored
        made = make()
        if self._folder:
            self._folder.save_prepared(self.snapshot, key, made)
        return made


def _key(shape: Shape, rates: Array, damping: float, inbound: bool) -> Any:
    return shape, rates.tobytes().hex() if shape[0] == "rated" else "", float(damping), inbound
