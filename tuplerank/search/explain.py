"""Why a row has its score: what each word brings it, and the heaviest chains of rows that carry that."""

import heapq
import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES
from tuplerank.db.offload import compute
from tuplerank.results import Chain, Explanation, Hit, Step, WordShare
from tuplerank.search.plan import Part, Plan, Route, Walker
from tuplerank.search.rows import Rows
from tuplerank.walk.links import link_counts, link_places, table_of, targets_at
from tuplerank.walk.score import Scoring
from tuplerank.walk.topk import top_k
from tuplerank.walk.transition import Inbound
from tuplerank.walk.walk import Walk, start_walk

PRECISION = 1e-4  # shares are shown in whole percent
MOST_EXPANSIONS = 2000  # keeps the search for chains to a fraction of a second
WIDEST_EXPANSION = 50  # so that one hub does not use up the search
LEAST_SHARE = 0.005  # a lighter chain would show as 0%
SPARE_CHAINS = 5  # for each wanted chain, since those through hidden rows are dropped


def explain_hit(plan: Plan, rows: Rows, hit: Hit, chains: int) -> Explanation:
    row = int(rows.locate([hit])[0])
    if (
        plan.has_a_start
        and len(family := rows.owners.with_parts(np.array([row]), rows.owners.subtypes & set(plan.folding))) > 1
    ):
        with plan.walk() as walk:  # the hit has the score of the best row that stands for it
            row = int(next(iter(compute(top_k, walk, plan.scoring, 1, among=family).rows), row))
    parts, values, routes = compute(list, plan.parts()) if plan.has_a_start else [], [], []
    alone = Scoring(plan.walker.table_boosts(), NO_VALUES, NO_ROWS, NO_VALUES)
    for part in parts:
        with start_walk(plan.walker.transition, part.base_set) as walk:
            top = compute(top_k, walk, alone, 1, among=np.array([row]), precision=PRECISION)
            values.append(float(top.lower[0]) if len(top.rows) else 0.0)
            found = islice(_heaviest_routes(walk, row, values[-1] * LEAST_SHARE), chains * SPARE_CHAINS)
            routes.append(_from_origins(part, compute(list, found)) if values[-1] else [])

    words = []
    for part, value, found_routes in zip(parts, values, routes, strict=True):
        readable = (_chain(plan.walker, rows, route, min(mass / value, 1.0)) for mass, route in found_routes)
        share = value and value / sum(values)
        words.append(WordShare(part.name, share, value, tuple(islice(filter(None, readable), chains))))
    return Explanation(hit, tuple(words))


def _from_origins(part: Part, routes: list[tuple[float, Route]]) -> list[tuple[float, Route]]:
    """A route is shown from the row that holds the word. One that would visit a row twice says nothing new."""
    masses: dict[Route, float] = {}
    for mass, route in routes:
        for share, before in part.origins(route[0][0]):
            if len(dict(whole := (*before, *route))) == len(whole):
                masses[whole] = masses.get(whole, 0) + mass * share
    return sorted(((mass, route) for route, mass in masses.items()), key=lambda each: -each[0])


def _heaviest_routes(walk: Walk, row: int, least: float) -> Iterator[tuple[float, Route]]:
    """Best-first search backward from the row. A route can carry at most the walk's value at its first row."""
    transition, base = walk.transition, walk.base_set
    links, x, p = transition.links, walk.state.x, walk.state.p
    direction_of_step = np.argsort(links.relation_steps.ravel())
    order = count()
    queue: list[tuple[float, int, bool, float, Route]] = [(-math.inf, next(order), False, 1.0, ((row, -1),))]
    for _ in range(MOST_EXPANSIONS):
        if not queue or -queue[0][0] < least:
            return
        bound, _, complete, carried, route = heapq.heappop(queue)
        if complete:
            yield -bound, route
            continue
        head = route[0][0]
        place = np.searchsorted(base.rows, head)
        if place < len(base.rows) and base.rows[place] == head:
            restart = (1 - transition.damping) * float(base.masses[place])
            heapq.heappush(queue, (-carried * restart, next(order), True, carried, route))
        table = int(table_of(links, np.array([head]))[0])
        for step in range(links.first_step[table], links.first_step[table + 1]):
            back, places = links.opposite[step], link_places(links, step, np.array([head]))[1]
            sources, numbers = np.unique(targets := targets_at(links, places), return_inverse=True)
            each = links.shares_back[places] if len(links.shares) else 1 / link_counts(links, back, targets)
            shares = carried * transition.flow[back] * np.bincount(numbers, each, len(sources))
            most = shares * (x[sources] + p[sources] + walk.remainder.ratio * transition.ceiling.slack[sources])
            for index in np.argsort(-most, kind="stable")[:WIDEST_EXPANSION].tolist():
                source = int(sources[index])
                if most[index] >= least and all(source != earlier for earlier, _ in route):
                    longer = ((source, int(direction_of_step[back])), *route)
                    heapq.heappush(queue, (-float(most[index]), next(order), False, float(shares[index]), longer))


def _chain(walker: Walker, rows: Rows, route: Route, share: float) -> Chain | None:
    numbers, directions = [row for row, _ in route], [direction for _, direction in route[:-1]]
    if isinstance(walker.transition, Inbound):  # the authority flows from the hit
        numbers, directions = numbers[::-1], [direction ^ 1 for direction in reversed(directions)]
    flows = [None, *(walker.graph.flows[direction] for direction in directions)]
    steps = []
    for found, flow in zip(rows.read(walker.graph.real_rows(np.array(numbers))), flows, strict=True):
        if found is None:
            return None
        steps.append(Step(found.table, found.key, found.label, flow.name if flow else None))
    return Chain(tuple(steps), share)
