"""Graphs derived from a snapshot's. They keep its row numbers, and add hidden copies of tables after them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.aliases import Json
from tuplerank.arrays import Array, Contents, frozen
from tuplerank.graph.matrices import Matrix, inverse, link_counts, one_way, scaled
from tuplerank.graph.snapshot import Snapshot
from tuplerank.graph.surrogates import Extended, extend
from tuplerank.schema.model import Returning
from tuplerank.schema.routes import direction_ends, shortest_routes
from tuplerank.walk.links import Links, Pairs, assemble, step_pairs, step_shares, table_of


class Flow(NamedTuple):
    """What one direction passes on: the damping to the power `damped`, times the sum of some rates if it has any."""

    name: str
    damped: int
    rates: Sequence[int] = ()  # places in the flattened rates


class Graph(NamedTuple):
    links: Links
    flows: Sequence[Flow | None]  # by direction
    copies: Sequence[int] = ()  # the real table behind each hidden one
    hops: int = 1  # see Transition
    via_starts: Sequence[Array] = ()  # a via, a row that its surrogates lead to, and the share; by via

    def flow(self, rates: Array, damping: float) -> Array:
        by_step = np.zeros(len(self.flows))
        for step, each in zip(self.links.relation_steps.flat, self.flows, strict=True):
            if each:
                by_step[step] = damping**each.damped * (rates.flat[list(each.rates)].sum() if each.rates else 1)
        return by_step

    def real_rows(self, rows: Array) -> Array:
        first_row, tables = self.links.first_row, table_of(self.links, rows)
        real = np.array([*range(len(first_row) - 1 - len(self.copies)), *self.copies])[tables]
        found: Array = rows - first_row[tables] + first_row[real]
        return found

    def contents(self) -> Contents:
        arrays = self.links.arrays() | {f"via{n}": array for n, array in enumerate(self.via_starts)}
        return {"flows": self.flows, "copies": self.copies, "hops": self.hops}, arrays

    @classmethod
    def from_contents(cls, header: dict[str, Json], arrays: dict[str, Array]) -> "Graph":
        stored, flows = list(map(frozen, arrays.values())), [each and Flow(*each) for each in header["flows"]]
        count = len(Links._fields) - 1
        return cls(Links.from_arrays(stored[:count]), flows, header["copies"], header["hops"], stored[count:])


class _Builder:
    def __init__(self, snapshot: Snapshot) -> None:
        self.sizes = np.diff(snapshot.links.first_row).tolist()
        self.relations: list[Pairs] = []
        self.flows: list[Flow | None] = []
        self.copies: list[int] = []

    def hidden(self, table: int) -> int:
        self.sizes.append(self.sizes[table])
        self.copies.append(table)
        return len(self.sizes) - 1

    def add(self, source: int, target: int, shares: Matrix, flow: Flow) -> None:
        self.relations.append(one_way(source, target, shares))
        self.flows += [flow, None]

    def add_returning(self, returning: Returning, extended: Extended, flow: Flow) -> int:
        members, shared = returning.members, self.hidden(returning.via)
        self.add(members, members, extended.direct, flow)
        self.add(members, shared, extended.to_shared, flow)
        self.add(shared, members, extended.from_shared, Flow(returning.name, 0))
        return shared

    def graph(self, hops: int) -> Graph:
        return Graph(assemble(self.sizes, self.relations), self.flows, self.copies, hops)


def plain_graph(snapshot: Snapshot) -> Graph:
    directions = range(2 * len(snapshot.schema.relations))
    return Graph(snapshot.links, [Flow(snapshot.schema.step_name(each), 1, [each]) for each in directions])


def extended_graph(snapshot: Snapshot, in_use: Sequence[int]) -> Graph:
    """Every relation, and some returning relations as one more step from member to member."""
    schema, links, builder = snapshot.schema, snapshot.links, _Builder(snapshot)
    builder.flows += plain_graph(snapshot).flows
    for relation, (forward, _) in zip(schema.relations, links.relation_steps.tolist(), strict=True):
        (start, end), (sources, targets) = schema.ends(relation), step_pairs(links, forward)
        targets -= links.first_row[end]
        shares = step_shares(links, forward), 1 / np.bincount(targets)[targets]
        builder.relations.append(Pairs(start, end, sources - links.first_row[start], targets, *shares))
    for number in in_use:
        returning, place = schema.returning[number], 2 * (len(schema.relations) + number)
        builder.add_returning(returning, extend(links, returning), Flow(returning.name, 1, [place, place + 1]))
    return builder.graph(hops=2)


def returning_graph(snapshot: Snapshot, returning: Returning) -> Graph:
    """The paper's Algorithm 1. A via row scores the sum of its surrogates."""
    builder, extended = _Builder(snapshot), extend(snapshot.links, returning)
    shared = builder.add_returning(returning, extended, Flow(returning.name, 2))
    builder.add(returning.members, returning.via, extended.to_via, Flow(returning.name, 1))
    graph, direct, vias = builder.graph(hops=3), extended.via_direct.tocoo(), np.arange(builder.sizes[shared])
    first_row = graph.links.first_row
    starts = np.concatenate([direct.row, vias]) + first_row[returning.via]
    rows = np.concatenate([direct.col + first_row[returning.members], vias + first_row[shared]])
    order = np.argsort(starts, kind="stable")
    return graph._replace(
        via_starts=[starts[order], rows[order], np.append(direct.data, extended.via_to_shared)[order]]
    )


def cycle_graph(snapshot: Snapshot, tables: Sequence[int]) -> Graph:
    """The paper's Algorithm 2: round the tables, damped once in each round.

    Between two tables, a row passes on its authority by the number of shortest routes. These are never listed:
    each link of a route gets a share by the number of routes that go on from it.
    """
    schema, builder, hops = snapshot.schema, _Builder(snapshot), 0
    ends = direction_ends(schema)
    for leg, (source, target) in enumerate(zip(tables, [*tables[1:], tables[0]], strict=True)):
        routes, firsts = shortest_routes(schema, source, target), []
        for route in routes:
            table, onward = target, np.ones(builder.sizes[target])
            for index, direction in reversed(list(enumerate(route))):
                counts = link_counts(snapshot.links, direction)
                counts.data *= onward[counts.indices]
                onward, name = counts.sum(axis=1), schema.step_name(direction)
                if index:
                    before = builder.hidden(ends[direction][0])
                    builder.add(before, table, scaled(counts, inverse(onward)), Flow(name, 0))
                    table = before
            firsts.append((table, counts, onward, name))
        per_route = inverse(np.sum([onward for _, _, onward, _ in firsts], axis=0))
        for table, counts, _, name in firsts:
            builder.add(source, table, scaled(counts, per_route), Flow(name, int(leg == 0)))
        hops += len(routes[0])
    return builder.graph(hops)
