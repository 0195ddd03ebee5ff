"""What a query gets: one snapshot, and what all queries on it share."""

import os
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from tuplerank.arrays import Array, Contents, frozen
from tuplerank.graph import layers
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.model import Schema
from tuplerank.search import formula
from tuplerank.search.names import Names
from tuplerank.search.plan import OBJECTRANK_DAMPING, Walker
from tuplerank.search.priors import BasePriors, Priors, base_priors, find_priors
from tuplerank.text.stemming import Languages
from tuplerank.walk.ceiling import Ceiling
from tuplerank.walk.mending import CeilingMender
from tuplerank.walk.partner import both
from tuplerank.walk.transition import Inbound, Transition

KEPT_WALKERS = 6  # the usual two, and a few of a caller's own; each holds 12 bytes for every row
KEPT_GRAPHS = 3  # each may be as large as the snapshot's links

Shape = tuple[Any, ...]  # a kind of graph, and what selects it
PLAIN: Shape = ("rated",)


class ArrayCache(Protocol):
    """Keeps what is slow to work out from one base, for other processes."""

    def load(self, key: object) -> Contents | None: ...

    def save(self, key: object, contents: Contents) -> None: ...


class SchemaParts:
    """What depends on the schema alone, and so outlasts a snapshot."""

    def __init__(self, schema: Schema, languages: Languages) -> None:
        self.schema, self._languages = schema, languages
        self.statements: dict[Hashable, Any] = {}  # of many types; each user knows its own keys

    @cached_property
    def names(self) -> Names:
        return Names(self.schema, self._languages)


class View:
    """Its answers never change. Each part is computed when first needed; two threads may both do that, harmlessly.

    The view of a snapshot with edits has that of its `base`, and walks only the plain graph, outbound.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        cache: ArrayCache | None = None,
        earlier: "View | None" = None,
        base: "View | None" = None,
    ) -> None:
        self.snapshot, self.base, self._cache = snapshot, base, cache
        is_alike = earlier and (
            earlier.snapshot.schema is snapshot.schema or earlier.snapshot.schema == snapshot.schema
        )
        self.parts: SchemaParts = (
            earlier.parts if earlier and is_alike else SchemaParts(snapshot.schema, snapshot.text.languages)
        )
        self._walkers: dict[Hashable, Walker] = {}
        self._menders: dict[Hashable, CeilingMender] = {}
        self._graphs: dict[Shape, layers.Graph] = {}
        self._base_priors: BasePriors | None = None
        self._priors: Priors | None = None

    def followed_by(self, snapshot: Snapshot) -> "View":
        """For other edits of the same base, or for another base."""
        base = self.base or self
        if snapshot.base is None:
            return View(snapshot, earlier=self)
        return View(snapshot, earlier=self, base=base if snapshot.base is base.snapshot else View(snapshot.base))

    def warm(self, rates: Array, earlier: "tuple[View, Array] | None" = None) -> None:
        """Of a base: prepare what no query should pay for. `earlier` was merged into it, and its rows have moved."""
        shape = self.rated_shape(rates)

        def prepare(damping: float) -> Walker:
            guess, key = None, _key(shape, rates, damping, False)
            ceiling = earlier[0]._ceiling(key) if earlier and shape == PLAIN else None
            if earlier and ceiling:
                guess = np.zeros(self.snapshot.capacity + 1, np.float32)
                guess[earlier[1]] = ceiling.slack  # rows that are gone land in the spare last place
            return self.walker(rates, damping, standing=True, guess=None if guess is None else guess[:-1])

        self.graph(shape)
        both(
            lambda: prepare(OBJECTRANK_DAMPING),
            lambda: (self.priors(), prepare(formula.DAMPING)),
            worthwhile=not earlier,  # a merge leaves the other core to the queries
        )

    def priors(self) -> Priors:
        if self._priors is None:
            self._priors = find_priors(self.snapshot, (self.base or self)._priors_of_base())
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
        """Its ceiling takes one global solve for each base, which is saved for rates that hold beyond one call."""
        shape = shape or self.rated_shape(rates)
        key = _key(shape, rates, damping, inbound)
        if (walker := self._walkers.get(key)) is not None:
            return walker
        graph = self.graph(shape)
        if self.base:
            assert not inbound
            transition = self.base.walker(rates, damping, shape, standing=standing).transition
            if graph.links is not transition.links:
                transition = self.base._mender(key, transition).transition(graph.links)
            walker = Walker(graph, transition.with_order(self.snapshot.order))
        else:
            kind, ceiling = Inbound if inbound else Transition, self._ceiling(key)
            walker = Walker(graph, kind(graph.links, graph.flow(rates, damping), damping, ceiling or guess, graph.hops))
            if standing and not ceiling and self._cache:
                self._cache.save(key, ({}, walker.transition.ceiling._asdict()))
        self._walkers = dict([*self._walkers.items(), (key, walker)][-KEPT_WALKERS:])
        return walker

    def graph(self, shape: Shape) -> layers.Graph:
        if shape == PLAIN and self.base:
            return self.base.graph(shape)._replace(links=self.snapshot.links)
        if shape == PLAIN:
            return self._plain_graph
        assert self.base is None
        if (graph := self._graphs.get(shape)) is None:
            graph = layers.Graph.from_contents(*self._kept(shape, lambda: self._derive(*shape).contents()))
            self._graphs = dict([*self._graphs.items(), (shape, graph)][-KEPT_GRAPHS:])
        return graph

    def rated_shape(self, rates: Array) -> Shape:
        """Only the returning relations that have a rate are built."""
        returning = rates[len(self.snapshot.schema.relations) :].tolist()
        return (*PLAIN, *(number for number, own in enumerate(returning) if any(own)))

    @cached_property
    def _plain_graph(self) -> layers.Graph:
        return layers.plain_graph(self.snapshot)

    def _priors_of_base(self) -> BasePriors:
        if self._base_priors is None:
            _, arrays = self._kept(("priors", formula.VERSION), lambda: ({}, base_priors(self.snapshot)._asdict()))
            self._base_priors = BasePriors(*map(frozen, arrays.values()))
        return self._base_priors

    def _mender(self, key: Hashable, transition: Transition) -> CeilingMender:
        key = key, os.getpid()  # a forked child may inherit one that is in use
        if (mender := self._menders.get(key)) is None:
            mender = CeilingMender(transition)
            self._menders = dict([*self._menders.items(), (key, mender)][-KEPT_WALKERS:])
        return mender

    def _derive(self, kind: str, *chosen: Any) -> layers.Graph:
        if kind == "returning":
            returning = next(each for each in self.snapshot.schema.returning if (each.name,) == chosen)
            return layers.returning_graph(self.snapshot, returning)
        return (layers.cycle_graph if kind == "cycle" else layers.extended_graph)(self.snapshot, chosen)

    def _ceiling(self, key: Hashable) -> Ceiling | None:
        if walker := self._walkers.get(key):
            return walker.transition.ceiling
        stored = self._cache.load(key) if self._cache else None
        return Ceiling(**stored[1]) if stored else None

    def _kept(self, key: object, make: Callable[[], Contents]) -> Contents:
        if self._cache and (stored := self._cache.load(key)):
            return stored
        made = make()
        if self._cache:
            self._cache.save(key, made)
        return made


def _key(shape: Shape, rates: Array, damping: float, inbound: bool) -> Hashable:
    return shape, rates.tobytes().hex() if shape[0] == "rated" else "", float(damping), inbound
