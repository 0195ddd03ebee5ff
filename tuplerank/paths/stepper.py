"""Taking the steps of a path on one snapshot."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from tuplerank.arrays import NO_ROWS, Array
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.routes import Route, direction_ends
from tuplerank.walk.constrained import Frontier, advance, arrive, frontier_at, link_codes, step_work
from tuplerank.walk.links import link_places, neighbours

ENTRY_BYTES = 12  # a row's number and its value
MOST_ENTRIES = 20_000_000  # in one frontier, when many rows walk at once
MOST_WORK = 2_000_000_000  # links followed, which takes in the order of a minute


class Stepper:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.links = snapshot, snapshot.links
        self.ends = direction_ends(snapshot.schema)
        self.barred: Collection[int] = ()  # directions that discovery may not take
        self.work = 0  # links followed so far
        self._steps: list[int] = snapshot.links.relation_steps.ravel().tolist()
        self._sizes = [len(keys) for keys in snapshot.keys]
        self._hidden: dict[int, Array] = {}
        self._scratch = np.zeros(snapshot.capacity)

    def hide(self, sources: Array, targets: Array, tables: tuple[int, int]) -> None:
        """Take away every direct link between the rows of each pair, in both directions."""
        codes = link_codes(sources, targets)
        for direction in (n for n, ends in enumerate(self.ends) if ends == tables):
            counts, places = link_places(self.links, self._steps[direction], np.unique(sources))
            found = np.intersect1d(link_codes(np.repeat(np.unique(sources), counts), self.links.targets[places]), codes)
            for each, hidden in (direction, found), (direction ^ 1, link_codes(found & 0xFFFFFFFF, found >> 32)):
                self._hidden[each] = np.union1d(self._hidden.get(each, NO_ROWS), hidden)

    def linked_as_hidden(self, row: int, tables: tuple[int, int]) -> Array:
        """The row's direct links in any relation that holds an example. They are partners too, though not given."""
        steps = [self._steps[each] for each, codes in self._hidden.items() if len(codes) and self.ends[each] == tables]
        return np.concatenate([NO_ROWS, *(neighbours(self.links, step, np.array([row])) for step in steps)])

    def cost(self, frontier: Frontier, direction: int) -> tuple[int, int]:
        """The links that a step follows, and the most entries that it can leave."""
        work = step_work(self.links, self._steps[direction], frontier.rows)
        return work, min(work, (len(frontier.starts) - 1) * self._sizes[self.ends[direction][1]])

    def advance(self, frontier: Frontier, direction: int, *, spread: bool = True) -> Frontier:
        work, room = self.cost(frontier, direction)
        self.work += work
        hidden = self._hidden.get(direction, NO_ROWS)
        return advance(self.links, self._steps[direction], hidden, frontier, spread, room, self._scratch)

    def arrive(self, frontier: Frontier, direction: int, wanted: Frontier) -> tuple[Array, Array]:
        self.work += len(frontier.rows) + step_work(self.links, self._steps[direction ^ 1], wanted.rows)
        return arrive(
            self.links, self._steps[direction], self._hidden.get(direction, NO_ROWS), frontier, wanted, self._scratch
        )

    def walk(self, row: int, routes: Sequence[Route], *, spread: bool = True) -> list[Frontier]:
        """From one row. Shared prefixes are walked once."""
        known: dict[Route, Frontier] = {(): frontier_at(np.array([row]))}
        for route in routes:
            for length in range(1, len(route) + 1):
                if route[:length] not in known:
                    known[route[:length]] = self.advance(known[route[: length - 1]], route[length - 1], spread=spread)
        return [known[route] for route in routes]

    def count_from(self, frontier: Frontier, route: Route) -> Iterator[Frontier]:
        """Path counts for many walkers, a few at a time so that memory stays bounded."""
        walkers = len(frontier.starts) - 1
        if not route:
            yield frontier
        elif walkers > 1 and self.cost(frontier, route[0])[1] > MOST_ENTRIES:
            for first, last in (0, walkers // 2), (walkers // 2, walkers):
                part = slice(frontier.starts[first], frontier.starts[last])
                half = Frontier(
                    frontier.starts[first : last + 1] - part.start, frontier.rows[part], frontier.values[part]
                )
                yield from self.count_from(half, route)
        elif self.work > MOST_WORK:
            raise TupleRankError(
                f"The path needs over {MOST_WORK:,} steps. Choose one through fewer hubs, or another measure."
            )
        else:
            yield from self.count_from(self.advance(frontier, route[0], spread=False), route[1:])
