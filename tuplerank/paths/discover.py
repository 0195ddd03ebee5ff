"""Best-first search of the meta-path dependency tree (Wang, 2019), within budgets.

A node is a path, and holds where each example's first row may be after it. Its priority is the paper's equation 5.
A node that joins an example is a result, and is still extended.
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.paths.examples import Examples
from tuplerank.paths.stepper import ENTRY_BYTES, Stepper
from tuplerank.schema.routes import Route
from tuplerank.walk.constrained import Frontier, frontier_at

DECAY = 0.6  # for each step, so that of two paths that explain as much the shorter is tried first
CANDIDATES = 10  # for each path of the model, since the first that join an example are seldom the most telling
SPARE_SHARE = 20  # those beyond the model's size get a twentieth of the work, which leaves plenty for near negatives
STEP_SHARE = 4  # no one step may take more than a quarter of the work


class Budget(NamedTuple):
    paths: int  # of the model
    length: int
    work: int  # links followed
    memory: int  # bytes of frontiers


class Found(NamedTuple):
    paths: dict[Route, Array]  # each one's value for every pair
    cut_short: bool  # by the work or the memory


def search_tree(stepper: Stepper, examples: Examples, budget: Budget, checkpoint: Callable[[], None]) -> Found:
    positive, target = examples.positive, examples.tables[1]
    heaviest = np.maximum.reduceat(examples.pairs.values, examples.pairs.starts[:-1])
    importance = heaviest / np.bincount(examples.walkers, positive) / heaviest.sum()
    onward = _useful_directions(stepper, target, budget.length)
    nobody = Frontier(np.zeros(len(importance) + 1, np.int64), examples.pairs.rows[:0], examples.pairs.values[:0])

    # A child is judged from its parent's frontier, and gets one of its own only when its turn comes.
    queue: list[tuple[float, Route, Array | None]] = [(0.0, (), None)]
    held: dict[Route, Frontier] = {}
    waiting: dict[Route, int] = {}  # how many children still need a held frontier
    paths: dict[Route, Array] = {}
    cut_short = False
    while queue and len(paths) < budget.paths * (CANDIDATES if stepper.work * SPARE_SHARE < budget.work else 1):
        checkpoint()
        _, route, values = heapq.heappop(queue)
        if values is not None:
            paths[route] = values
        frontier = None if route else frontier_at(examples.sources)
        if route and len(route) < budget.length:
            work, entries = stepper.cost(held[route[:-1]], route[-1])
            memory = (entries + sum(len(each.rows) for each in held.values())) * ENTRY_BYTES
            if stepper.work + work > budget.work or work > budget.work / STEP_SHARE or memory > budget.memory:
                cut_short = True
            else:
                frontier = stepper.advance(held[route[:-1]], route[-1])
            waiting[route[:-1]] -= 1
            if not waiting[route[:-1]]:
                del held[route[:-1]]
        if frontier is None:
            continue

        at, length = stepper.ends[route[-1]][1] if route else examples.tables[0], len(route) + 1
        for direction in onward[at, budget.length - length]:
            if stepper.work > budget.work:
                cut_short = True
                break
            arrives = stepper.ends[direction][1] == target
            values, totals = stepper.arrive(frontier, direction, examples.pairs if arrives else nobody)
            joins = arrives and bool(values[positive].any())
            if joins or (totals.any() and length < budget.length):
                priority = importance @ totals * DECAY**length + joins
                heapq.heappush(queue, (-priority, (*route, direction), values if joins else None))
                if length < budget.length:
                    held[route], waiting[route] = frontier, waiting.get(route, 0) + 1
    return Found(paths, cut_short)


def _useful_directions(stepper: Stepper, target: int, length: int) -> dict[tuple[int, int], list[int]]:
    """By table and steps to spare: the directions after which the target table can still be reached."""
    tables, near = range(len(stepper.snapshot.keys)), {target}
    useful: dict[tuple[int, int], list[int]] = {(table, spare): [] for table in tables for spare in range(length)}
    for spare in range(length):
        for direction, (source, reached) in enumerate(stepper.ends):
            if reached in near and direction not in stepper.barred:
                useful[source, spare].append(direction)
        near |= {table for table in tables if useful[table, spare]}
    return useful
