"""Which links a patch takes away and which it adds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, spans
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.rates import Shape
from tuplerank.snapshots.read.patch import LinkChanges
from tuplerank.walk.links import Links, link_counts, pairs_from
from tuplerank.walk.relink import LinkChange, edited_links

RowPairs = tuple[Array, Array]  # sources and targets


def relinked(old: Snapshot, new: Snapshot, reread: Mapping[int, LinkChanges], gone: Array) -> Snapshot:
    """`new` has the new keys, and gets their links. `gone` is ascending."""
    schema, lost, loose = old.schema, old.by_table(gone), list(old.loose)
    changes: dict[int, LinkChange] = {}
    for number in range(len(schema.relations)) if lost else reread:
        relation = schema.relations[number]
        if not relation.parts and (number in reread or lost.keys() & schema.ends(relation)):
            before, after, dangles = _compared(old, new, number, reread.get(number, LinkChanges([], [], [])), lost)
            loose[number] |= dangles
            changes |= _difference(old.links, number, before, after)
    links = edited_links(old.links, new.order, list(changes.values()))

    made: dict[int, LinkChange] = {}
    for number, relation in enumerate(schema.relations if changes else ()):
        parts = [schema.relation_numbers[name] for name in relation.parts]
        if touched := [changes[part][1] for part in parts if part in changes]:
            middle, steps = np.unique(np.concatenate(touched)), old.links.relation_steps[parts, 0]
            before, after = (joined(*(pairs_from(each, step, middle) for step in steps)) for each in (old.links, links))
            made |= _difference(old.links, number, before, after)
    links, changes = edited_links(links, new.order, list(made.values())), changes | made

    shapes = list(old.shapes)
    for number, change in changes.items():
        shapes[number] = _new_shape(shapes[number], old.links, links, change)
    edited = np.concatenate([old.edited_rows, *(rows for change in changes.values() for rows in change[1:3])])
    return replace(new, links=links, shapes=shapes, loose=loose, edited_rows=edited)


def joined(first: Sequence[Array], second: Sequence[Array]) -> RowPairs:
    """The links of a relation table whose rows are in the graph too.

    Each argument holds rows of the table and the rows that they refer to. The result pairs those of the same row.
    """
    rows, order = second[0], np.argsort(second[0], kind="stable")
    starts, ends = (np.searchsorted(rows[order], first[0], side) for side in ("left", "right"))
    return np.repeat(first[1], ends - starts), second[1][order[spans(starts, ends - starts)]]


def _compared(
    old: Snapshot, new: Snapshot, number: int, change: LinkChanges, lost: Mapping[int, Array]
) -> tuple[RowPairs, RowPairs, bool]:
    """The links that were read again or have lost a row, as they were and as they are; and whether any may dangle."""
    links, relation = old.links, old.schema.relations[number]
    tables, (forward, backward) = old.schema.ends(relation), links.relation_steps[number]
    reread, replaced = [], []
    for table, keys in zip(tables, (change.starts, change.ends), strict=True):
        places = old.keys[table].places_of(keys)
        reread.append(places[places >= 0] + links.first_row[table])
        replaced.append(np.union1d(reread[-1], lost.get(table, NO_ROWS)))
    sources, targets = pairs_from(links, forward, replaced[0])
    if len(replaced[1]):
        ends, starts = pairs_from(links, backward, replaced[1])
        others = ~np.isin(starts, replaced[0])
        sources, targets = np.append(sources, starts[others]), np.append(targets, ends[others])

    if change.placed:
        start, end = change.placed.starts, new.keys[tables[1]].places_of(change.placed.keys)[change.placed.ends]
    else:
        start, end = (new.keys[n].places_of([pair[side] for pair in change.pairs]) for side, n in enumerate(tables))
    present = (start >= 0) & (end >= 0)
    dangles = not present.all()
    if lost:  # a link that loses a row and was not read again is still in the database
        orphaned = np.isin(targets, lost.get(tables[1], NO_ROWS))
        orphaned |= np.isin(sources, lost.get(tables[0], NO_ROWS)) & relation.is_table
        dangles |= not np.isin(sources[orphaned], reread[0]).all()
    after = start[present] + links.first_row[tables[0]], end[present] + links.first_row[tables[1]]
    return (sources, targets), after, dangles


def _difference(links: Links, number: int, before: RowPairs, after: RowPairs) -> dict[int, LinkChange]:
    """By the relation's number, or empty if nothing differs."""
    old, new = (sources << 32 | targets for sources, targets in (before, after))
    codes, places = np.unique(np.concatenate([old, new]), return_inverse=True)
    gains = np.bincount(places[len(old) :], minlength=len(codes)) - np.bincount(
        places[: len(old)], minlength=len(codes)
    )
    codes, signs = (np.repeat(each, np.abs(gains)) for each in (codes, np.sign(gains)))
    return {number: (links.relation_steps[number, 0], codes >> 32, codes & 0xFFFFFFFF, signs)} if len(codes) else {}


def _new_shape(shape: Shape, old: Links, new: Links, change: LinkChange) -> Shape:
    step, sources, targets, signs = change
    if shape.lopsided is None:
        return Shape(shape.links + int(signs.sum()), None)
    rows, back = np.union1d(sources, targets), old.opposite[step]
    before, after = (int(np.sum(link_counts(each, step, rows) != link_counts(each, back, rows))) for each in (old, new))
    return Shape(shape.links + int(signs.sum()), shape.lopsided + after - before)
