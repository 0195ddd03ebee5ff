"""A new snapshot from an old one and the present state of some rows. It equals a fresh build, array for array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arrays import Array, offsets
from tuplerank.graph.keys import Keys
from tuplerank.graph.snapshot import Snapshot, as_boost_values, as_node_weights
from tuplerank.schema.rates import shapes_of
from tuplerank.snapshots.apply.joining import rejoined
from tuplerank.text.index import TextIndex
from tuplerank.text.indexer import Indexer
from tuplerank.text.reindex import reindex
from tuplerank.walk.links import Links, link_places
from tuplerank.walk.partner import both
from tuplerank.walk.relink import relink


class LinkChanges(NamedTuple):
    """The links of the rows in `starts` and in `ends` are replaced by `pairs`."""

    starts: list[Key]
    ends: list[Key]
    pairs: list[tuple[Key, Key]]
    placed: tuple[Array, Array] | None = None  # in place of `pairs`, as places among the new keys


@dataclass
class Patch:
    rows: dict[int, dict[Key, Sequence[Any] | None]] = field(
        default_factory=dict
    )  # by table: a row's values, or None if gone
    links: dict[int, LinkChanges] = field(default_factory=dict)  # by relation


def apply_patch(old: Snapshot, patch: Patch) -> tuple[Snapshot, Array]:
    """The new snapshot, and each old row's number in it, or -1."""
    keys, moves, rewritten = [], [], []
    for table, stored in enumerate(old.keys):
        changes = patch.rows.get(table, {})
        places = stored.places_of(list(changes))
        gone = np.array([texts is None for texts in changes.values()], bool)
        added = [key for key, place, absent in zip(changes, places, gone, strict=True) if place < 0 and not absent]
        edited, moved = stored.edited(np.sort(places[gone & (places >= 0)]), added)
        keys.append(edited)
        moves.append(moved)
        rewritten.append(places[places >= 0] + old.links.first_row[table])
    first_row = offsets(np.array([len(each) for each in keys]))
    for table, moved in enumerate(moves):
        np.add(moved, first_row[table], out=moved, where=moved >= 0)
    moved = np.concatenate(moves)
    with_text = moved.astype(np.int32)
    with_text[np.concatenate(rewritten)] = -1

    loose = list(old.loose)
    links, text = both(
        lambda: _new_links(old, patch.links, keys, first_row, moved, loose),
        lambda: _new_text(old, patch, keys, first_row, with_text),
    )
    new = replace(old, keys=keys, links=links, shapes=shapes_of(links), text=text, loose=loose)
    entities = old.schema.entities
    if any(entity.node_weight for entity in entities):
        new.node_weights = _moved(old.node_weights, moved, np.ones(new.row_count))
    if any(entity.boost for entity in entities):
        new.boost_values = _moved(old.boost_values, moved, np.full(new.row_count, -np.inf))
    for table, changes in patch.rows.items():
        if (entity := entities[table]).node_weight or entity.boost:
            present = {key: values for key, values in changes.items() if values is not None}
            rows = keys[table].places_of(list(present)) + first_row[table]
            if entity.node_weight:
                new.node_weights[rows] = as_node_weights([values[-1] for values in present.values()])
            if entity.boost:
                new.boost_values[rows] = as_boost_values([values[len(entity.text)] for values in present.values()])
    return new, moved


def _moved(old: Array, moved: Array, new: Array) -> Array:
    new[moved[moved >= 0]] = old[moved >= 0]
    return new


def _new_text(old: Snapshot, patch: Patch, keys: list[Keys], first_row: Array, moved: Array) -> TextIndex:
    indexer = Indexer(old.text.languages)
    for table, changes in patch.rows.items():
        present = {key: texts for key, texts in changes.items() if texts is not None}
        columns = list(zip(*present.values(), strict=True))
        for column, values in enumerate(columns[: len(old.schema.entities[table].text)]):
            indexer.add(column, 0, values)
        indexer.end_table(keys[table].places_of(list(present)) + first_row[table])
    return reindex(old.text, moved, indexer.finish())


def _new_links(
    old: Snapshot,
    changes: Mapping[int, LinkChanges],
    keys: list[Keys],
    first_row: Array,
    moved: Array,
    loose: list[bool],
) -> Links:
    """Marks in `loose` each relation that may now hold a dangling link."""
    reread, added, gone = [], [], np.flatnonzero(moved < 0)
    for number, relation in enumerate(old.schema.relations):
        change, tables = changes.get(number, LinkChanges([], [], [])), old.schema.ends(relation)
        steps, dropped = old.links.relation_steps[number].tolist(), []
        for step, table, replaced in zip(steps, tables, change[:2], strict=True):
            places = old.keys[table].places_of(replaced)
            dropped.append(places[places >= 0] + old.links.first_row[table])
            reread.append((step, dropped[-1]))
        start, end = change.placed or (
            keys[table].places_of([pair[side] for pair in change.pairs]) for side, table in enumerate(tables)
        )
        present = (start >= 0) & (end >= 0)
        added.append((steps[0], start[present] + first_row[tables[0]], end[present] + first_row[tables[1]]))

        if relation.parts:
            continue
        # A link that loses a row and was not read again is still in the database.
        loose[number] |= not present.all()
        for side in (0, 1) if relation.is_table else (1,):
            first, last = old.links.first_row[tables[side] : tables[side] + 2]
            lost = gone[(gone >= first) & (gone < last)]
            counts, places = link_places(old.links, steps[side], lost)
            starts = old.links.targets[places] if side else np.repeat(lost, counts)
            loose[number] |= not np.isin(starts, dropped[0]).all()
    changed = [number for number, change in changes.items() if change.starts or change.ends]
    return rejoined(relink(old.links, [len(each) for each in keys], moved, reread, added), old.schema, changed)
