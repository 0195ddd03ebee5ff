"""The links of a typed graph, kept apart from the rates that weigh them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, frozen, offsets, spans
from tuplerank.walk.jit import inlined, kernel, signed, unsigned
from tuplerank.walk.sparse import Sparse, index_in, indices_in, sparse


class LinkEdits(NamedTuple):
    """Slots whose lists replace those of the base. Their links are numbered on from the base's last."""

    marks: Array  # see Sparse
    slots: Array
    starts: Array
    targets: Array


NO_EDITS = LinkEdits(*sparse(NO_ROWS, NO_ROWS), frozen(np.zeros(0, np.uint32)))


class Links(NamedTuple):
    """Rows are numbered table by table. A step is one direction of a relation; steps are grouped by source table.

    Each row has one slot for each step that leaves its table, and a slot lists its targets in the order of their keys.
    A repeated link is listed again, so the links of a slot share alike and the arrays of shares are empty.
    Derived graphs fill them, and have no edits. Read `starts` and `targets` through `span` and `target_at`.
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
    shares: Array  # by link: its part of what the row passes on in this step
    shares_back: Array  # by link: the same for the link's other direction
    edits: LinkEdits = NO_EDITS

    def arrays(self) -> dict[str, Array]:
        """Of links that have no edits."""
        return {name: getattr(self, name) for name in self._fields[:-1]}

    @classmethod
    def from_arrays(cls, arrays: Sequence[Array]) -> "Links":
        return cls._make([*arrays, NO_EDITS])


class Pairs(NamedTuple):
    """One relation's links, as positions within its two tables."""

    source_table: int
    target_table: int
    sources: Array
    targets: Array
    forward_shares: Array | None = None  # give both for every relation, or for none
    backward_shares: Array | None = None


def empty_links(table_sizes: Sequence[int], relation_ends: Array) -> Links:
    """The layout alone."""
    sizes, ends = np.array(table_sizes, np.int64), relation_ends.reshape(-1)
    by_table = np.argsort(ends, kind="stable")
    step_of_end = np.argsort(by_table)
    step_source = ends[by_table]
    steps_by_table = np.bincount(ends, minlength=len(sizes))
    first_row, first_step, first_slot = offsets(sizes), offsets(steps_by_table), offsets(sizes * steps_by_table)
    stride = steps_by_table[step_source]
    place = np.arange(len(ends)) - first_step[step_source]
    slot_base = first_slot[step_source] + place - first_row[step_source] * stride
    layout = (first_row, first_step, slot_base, stride, ends[by_table ^ 1], step_of_end[by_table ^ 1])
    no_links, no_shares = np.zeros(0, np.uint32), np.zeros(0)
    return Links.from_arrays(
        [*map(frozen, (*layout, step_of_end.reshape(-1, 2), no_links, no_links, no_shares, no_shares))]
    )


def assemble(table_sizes: Sequence[int], relations: Sequence[Pairs]) -> Links:
    links = empty_links(table_sizes, np.array([relation[:2] for relation in relations], np.int64))
    weighted = any(relation.forward_shares is not None for relation in relations)
    directed: list[Any] = []
    for relation, (forward, backward) in zip(relations, links.relation_steps, strict=True):
        packed = (relation.sources + links.first_row[relation.source_table]).astype(np.int64, copy=False) << 32
        packed |= relation.targets + links.first_row[relation.target_table]
        # Sorted pairs make the arrays independent of the order in which the database returned them.
        order = np.argsort(packed) if weighted else None
        packed = np.sort(packed) if order is None else packed[order]
        shares = [links.shares if each is None else frozen(each[order]) for each in relation[4:]]
        sources, targets = (packed >> 32).astype(np.uint32), packed.astype(np.uint32)
        directed += [(forward, sources, targets, *shares), (backward, targets, sources, *shares[::-1])]

    starts = np.zeros(np.sum(np.diff(links.first_row) * np.diff(links.first_step)) + 2, np.uint32)
    for step, sources, *_ in directed:
        _count(starts[2:], links.slot_base[step], links.stride[step], sources)
    np.cumsum(starts, out=starts)
    placed = np.empty(starts[-1], np.uint32), np.empty(starts[-1] * weighted), np.empty(starts[-1] * weighted)
    for step, sources, *values in directed:
        _place(starts[1:], links.slot_base[step], links.stride[step], sources, tuple(values), placed)
    return Links.from_arrays([*links[:7], *map(frozen, (starts[:-1], *placed))])


def transposed(links: Links) -> Links:
    """Each link carries what its other direction did."""
    if len(links.shares):
        return links._replace(shares=links.shares_back, shares_back=links.shares)
    shares_back, shares = map(frozen, _even_shares(links))
    return links._replace(shares=shares, shares_back=shares_back)


def table_of(links: Links, rows: Array) -> Array:
    return links.first_row.searchsorted(rows, "right") - 1


def step_source(links: Links, step: int) -> int:
    return int(links.step_target[links.opposite[step]])


def degrees(links: Links, step: int) -> Array:
    """How many links each row of the step's source table has in it."""
    table, stride = step_source(links, step), links.stride[step]
    first, last = links.slot_base[step] + links.first_row[table : table + 2] * stride
    counts: Array = links.starts[first + 1 : last + 1 : stride] - links.starts[first:last:stride]
    assert not len(links.edits.slots)
    return counts.astype(np.int64)


def step_pairs(links: Links, step: int) -> tuple[Array, Array]:
    """The source and target rows of every link of a step."""
    table = step_source(links, step)
    return pairs_from(links, step, np.arange(links.first_row[table], links.first_row[table + 1]))


def step_shares(links: Links, step: int) -> Array:
    """In the order of `step_pairs`."""
    table = step_source(links, step)
    counts, places = link_places(links, step, np.arange(links.first_row[table], links.first_row[table + 1]))
    shares: Array = links.shares[places] if len(links.shares) else 1 / np.repeat(counts, counts)
    return shares


def link_places(links: Links, step: int, rows: Array) -> tuple[Array, Array]:
    """How many links each of some rows has in a step, and where they all stand, for `targets_at`."""
    starts, counts = _spans_of(links, step, rows)
    return counts, spans(starts, counts)


def link_counts(links: Links, step: int, rows: Array) -> Array:
    return _spans_of(links, step, rows)[1]


def _spans_of(links: Links, step: int, rows: Array) -> tuple[Array, Array]:
    slots = links.slot_base[step] + rows * links.stride[step]
    starts = links.starts[slots].astype(np.int64)
    counts = links.starts[slots + 1] - starts
    if len(links.edits.slots):
        indices = indices_in(Sparse(*links.edits[:3]), slots)
        edited, indices = np.flatnonzero(indices >= 0), indices[indices >= 0]
        starts[edited] = links.edits.starts[indices]
        counts[edited] = links.edits.starts[indices + 1] - starts[edited]
    return starts, counts


def neighbours(links: Links, step: int, rows: Array) -> Array:
    """With repeats."""
    return targets_at(links, link_places(links, step, rows)[1])


def targets_at(links: Links, places: Array) -> Array:
    edited = places >= len(links.targets)
    if not edited.any():
        return links.targets[places].astype(np.int64)
    targets = np.empty(len(places), np.int64)
    targets[~edited] = links.targets[places[~edited]]
    targets[edited] = links.edits.targets[places[edited] - len(links.targets)]
    return targets


def pairs_from(links: Links, step: int, rows: Array) -> tuple[Array, Array]:
    """The source and the target of each link that leaves some rows."""
    counts, places = link_places(links, step, rows)
    return np.repeat(rows, counts), targets_at(links, places)


def slot_owners(links: Links, slots: Array) -> tuple[Array, Array]:
    """The row and the step of each slot."""
    steps = np.diff(links.first_step)
    first_slot = offsets(np.diff(links.first_row) * steps)
    tables = np.searchsorted(first_slot, slots, "right") - 1
    places, own = np.divmod(slots - first_slot[tables], steps[tables])
    return links.first_row[tables] + places, links.first_step[tables] + own


@inlined
def span(starts: Array, marks: Array, edited: Array, edit_starts: Array, slot: int) -> tuple[int, int]:
    """The first link of a slot, and the one after its last."""
    first, last = signed(starts[unsigned(slot)]), signed(starts[unsigned(slot + 1)])
    index = index_in(marks, edited, slot)
    if index >= 0:
        first, last = edit_starts[index], edit_starts[index + 1]
    return first, last


@inlined
def target_at(targets: Array, edit_targets: Array, link: int) -> int:
    return signed(targets[unsigned(link)] if link < len(targets) else edit_targets[unsigned(link - len(targets))])


@kernel
def _count(counts: Array, base: int, stride: int, sources: Array) -> None:
    for row in sources:
        counts[base + row * stride] += 1


@kernel
def _place(
    cursors: Array, base: int, stride: int, sources: Array, values: tuple[Array, ...], placed: tuple[Array, ...]
) -> None:
    targets, shares, shares_back = values
    placed_targets, placed_shares, placed_back = placed
    for link in range(len(sources)):
        slot = base + sources[link] * stride
        placed_targets[cursors[slot]] = targets[link]
        if len(shares):
            placed_shares[cursors[slot]], placed_back[cursors[slot]] = shares[link], shares_back[link]
        cursors[slot] += 1


@kernel
def _even_shares(links: Links) -> tuple[Array, Array]:
    first_row, slot_base, stride, starts, targets = (
        links.first_row,
        links.slot_base,
        links.stride,
        links.starts,
        links.targets,
    )
    shares, shares_back = np.empty(len(targets)), np.empty(len(targets))
    for step, back in enumerate(links.opposite):
        table = links.step_target[back]
        for row in range(first_row[table], first_row[table + 1]):
            slot = slot_base[step] + row * stride[step]
            for link in range(starts[slot], starts[slot + 1]):
                theirs = slot_base[back] + targets[link] * stride[back]
                shares[link] = 1 / (starts[slot + 1] - starts[slot])
                shares_back[link] = 1 / (starts[theirs + 1] - starts[theirs])
    return shares, shares_back
