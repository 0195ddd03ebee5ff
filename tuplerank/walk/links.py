"""The links of a typed graph, kept apart from the rates that weigh them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.walk.jit import Array, frozen, kernel


class Links(NamedTuple):
    """Rows are numbered table by table. A step is one direction of a relation; steps are grouped by source table.

    Each row has one slot for each step that leaves its table, and a slot lists its targets in ascending order.
    A repeated link is listed again, so no weights are stored.
    """

    first_row: Array  # by table, with the total last
    first_step: Array  # by table, with the total last
    slot_base: Array  # by step: the slot of row u is slot_base[step] + u * stride[step]
    stride: Array  # by step
    step_target: Array  # by step: the table that it leads to
    opposite: Array  # by step: the same relation the other way
    relation_steps: Array  # by relation: its forward and its backward step
    starts: Array  # by slot, into targets
    targets: Array


class Pairs(NamedTuple):
    """One relation's links, as positions within its two tables."""

    source_table: int
    target_table: int
    sources: Array
    targets: Array


def assemble(table_sizes: Sequence[int], relations: Sequence[Pairs]) -> Links:
    sizes = np.array(table_sizes, np.int64)
    ends = np.array([relation[:2] for relation in relations], np.int64).reshape(-1)
    by_table = np.argsort(ends, kind="stable")
    step_of_end = np.argsort(by_table)
    step_source = ends[by_table]
    steps_by_table = np.bincount(ends, minlength=len(sizes))
    first_row, first_step, first_slot = offsets(sizes), offsets(steps_by_table), offsets(sizes * steps_by_table)
    stride = steps_by_table[step_source]
    place = np.arange(len(ends)) - first_step[step_source]
    slot_base = first_slot[step_source] + place - first_row[step_source] * stride

    directed = []
    for relation, (forward, backward) in zip(relations, step_of_end.reshape(-1, 2), strict=True):
        sources = (relation.sources + first_row[relation.source_table]).astype(np.int64)
        targets = (relation.targets + first_row[relation.target_table]).astype(np.int64)
        # Sorted pairs make the arrays independent of the order in which the database returned them.
        packed = np.sort(sources << 32 | targets)
        sources, targets = (packed >> 32).astype(np.uint32), packed.astype(np.uint32)
        directed += [(forward, sources, targets), (backward, targets, sources)]

    starts = np.zeros(first_slot[-1] + 2, np.uint32)
    for step, sources, _ in directed:
        _count(starts[2:], slot_base[step], stride[step], sources)
    np.cumsum(starts, out=starts)
    all_targets = np.empty(starts[-1], np.uint32)
    for step, sources, targets in directed:
        _place(starts[1:], slot_base[step], stride[step], sources, targets, all_targets)
    layout = (first_row, first_step, slot_base, stride, ends[by_table ^ 1], step_of_end[by_table ^ 1])
    return Links(*map(frozen, (*layout, step_of_end.reshape(-1, 2), starts[:-1], all_targets)))


def offsets(counts: Array) -> Array:
    """Where each of several runs starts, with the total last."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])


def table_of(links: Links, rows: Array) -> Array:
    return np.searchsorted(links.first_row, rows, "right") - 1


def step_source(links: Links, step: int) -> int:
    return int(links.step_target[links.opposite[step]])


def degrees(links: Links, step: int) -> Array:
    """How many links each row of the step's source table has in it."""
    table, stride = step_source(links, step), links.stride[step]
    first, last = links.slot_base[step] + links.first_row[table : table + 2] * stride
    counts: Array = links.starts[first + 1 : last + 1 : stride] - links.starts[first:last:stride]
    return counts.astype(np.int64)


def step_pairs(links: Links, step: int) -> tuple[Array, Array]:
    """The source and target rows of every link of a step."""
    table, counts = step_source(links, step), degrees(links, step)
    rows = np.arange(links.first_row[table], links.first_row[table + 1])
    starts = links.starts[links.slot_base[step] + rows * links.stride[step]].astype(np.int64)
    return np.repeat(rows, counts), links.targets[spans(starts, counts)].astype(np.int64)


def spans(starts: Array, counts: Array) -> Array:
    """The positions in several ranges, one range after another."""
    ends = np.cumsum(counts)
    positions: Array = np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)
    return positions


@kernel
def _count(counts: Array, base: int, stride: int, sources: Array) -> None:
    for row in sources:
        counts[base + row * stride] += 1


@kernel
def _place(cursors: Array, base: int, stride: int, sources: Array, targets: Array, placed: Array) -> None:
    for link in range(len(sources)):
        slot = base + sources[link] * stride
        placed[cursors[slot]] = targets[link]
        cursors[slot] += 1
