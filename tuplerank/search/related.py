"""`related`: outbound or inbound, on the whole graph, a returning relation or a cycle of tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, spans
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError, unknown
from tuplerank.graph.matrices import reached
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.model import Returning
from tuplerank.schema.routes import Route, reverse, shortest_routes
from tuplerank.search.options import check_choice, several
from tuplerank.search.plan import OBJECTRANK_DAMPING, Plan, single_walk
from tuplerank.search.queries import Context
from tuplerank.search.rows import Rows
from tuplerank.search.start import starting_rows
from tuplerank.walk.links import table_of
from tuplerank.walk.walk import BaseSet


@dataclass(frozen=True)
class Related:
    start: Any
    direction: str = "outbound"
    returning: str | None = None
    walk: Any = None
    include_start: bool = False
    exclude_known: bool = False

    def __post_init__(self) -> None:
        check_choice("direction", self.direction, ("outbound", "inbound"))
        if (self.direction == "inbound") + (self.returning is not None) + (self.walk is not None) > 1:
            raise TupleRankError("An inbound query, a returning relation and a walk each choose the graph; give one.")

    @property
    def needs_a_base(self) -> bool:
        """These derive a graph from all the links."""
        return self.direction == "inbound" or self.returning is not None or self.walk is not None

    def plan(self, context: Context) -> Plan:
        snapshot, grants = context.view.snapshot, context.rows.grants
        rows, weights = starting_rows(context.rows, self.start)
        tables = set(table_of(snapshot.links, rows).tolist())
        shape: tuple[Any, ...] | None = None
        named: Sequence[int] = ()
        routes = [each.partner_route for each in snapshot.schema.returning]
        if self.returning is not None:
            returning = self._returning(snapshot, tables)
            shape, to_via = ("returning", returning.name), returning.to_event + returning.to_via
            routes = [returning.partner_route, to_via, reverse(to_via)]
            grants.require_links(routes)
            named = returning.members, returning.via
        elif self.walk is not None:
            cycle = self._cycle(context, tables)
            shape, named = ("cycle", *cycle), cycle
            for leg in pairwise([*cycle, cycle[0]]):
                grants.require_links(shortest_routes(snapshot.schema, *leg))
            routes += [route for table in cycle[1:] for route in shortest_routes(snapshot.schema, cycle[0], table)]

        owners = context.rows.owners
        # A subtype's row is its parent's, unless the query is about its own table.
        folding = owners.subtypes - {*named, *(tables if self.include_start else ())}
        barred = NO_ROWS if self.include_start else np.union1d(rows, owners.of(rows, folding))
        if self.exclude_known:
            barred = np.union1d(barred, np.setdiff1d(compute(known_rows, context.rows, rows, routes), rows))
            barred = np.union1d(barred, np.setdiff1d(owners.of(barred, folding), rows))
        restarts = weights > 0
        if scope := context.restrictions.scope:
            restarts &= scope.passing(rows)
        walker = context.walker(
            OBJECTRANK_DAMPING, shape, inbound=self.direction == "inbound", waking=snapshot.schema.dormant & tables
        )
        plan = single_walk(walker, rows[restarts], weights[restarts], "start", barred)
        plan.named, plan.folding = named, folding
        if plan.has_a_start and walker.graph.via_starts:
            plan.base_set = _through_surrogates(plan.base_set, walker.graph.via_starts, walker.transition.damping)
        if self.direction == "inbound" and len(snapshot.values.node_weights.base):
            boosts, largest = compute(lambda: snapshot.log_node_weights)
            plan.scoring = plan.scoring._replace(row_boosts=boosts, table_boosts=plan.scoring.table_boosts + largest)
        return plan

    def _returning(self, snapshot: Snapshot, tables: set[int]) -> Returning:
        by_name = {each.name: each for each in snapshot.schema.returning}
        if not isinstance(self.returning, str) or self.returning not in by_name:
            raise unknown("returning relation", self.returning, by_name)
        returning, entities = by_name[self.returning], snapshot.schema.entities
        if not tables <= {returning.members, returning.via}:
            names = entities[returning.members].name, entities[returning.via].name
            raise TupleRankError(f"{returning.name!r} starts from rows of {names[0]!r} or {names[1]!r}; give those.")
        return returning

    def _cycle(self, context: Context, tables: set[int]) -> list[int]:
        """Turned so that it begins at the starting rows."""
        cycle = [context.rows.table_number(table) for table in several(self.walk)]
        cycle = cycle[:-1] if len(cycle) > 2 and cycle[0] == cycle[-1] else cycle
        if len(cycle) < 2 or len(set(cycle)) < len(cycle):
            raise TupleRankError("A walk needs two or more different tables; list them in the order to visit them.")
        if len(tables) > 1 or not tables <= set(cycle):
            raise TupleRankError("A walk starts from rows of one of its own tables; give such rows.")
        first = cycle.index(min(tables, default=cycle[0]))
        return cycle[first:] + cycle[:first]


def known_rows(seen: Rows, rows: Array, routes: list[Route]) -> Array:
    """Those that some rows link to directly, or by one of the routes."""
    direct = [(direction,) for direction in range(2 * len(seen.schema.relations))]
    allowed = filter(seen.grants.may_follow, [*direct, *routes])
    return np.unique(np.concatenate([NO_ROWS, *(reached(seen.snapshot.links, route, rows) for route in allowed)]))


def _through_surrogates(base: BaseSet, via_starts: Sequence[Array], damping: float) -> BaseSet:
    """A restart at a via is one at its surrogates. They are summed out, so their first step is taken here."""
    vias, rows, shares = via_starts
    first, last = (np.searchsorted(vias, base.rows, side) for side in ("left", "right"))
    places = spans(first, last - first)
    masses = np.concatenate([base.masses, damping * shares[places] * np.repeat(base.masses, last - first)])
    distinct, numbers = np.unique(np.concatenate([base.rows, rows[places]]), return_inverse=True)
    return BaseSet(distinct, np.bincount(numbers, masses))
