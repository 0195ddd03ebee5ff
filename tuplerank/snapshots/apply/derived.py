"""Filling the derived tables, whose rows exist only as far as other rows link to them."""

from collections.abc import Iterable

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arrays import Array
from tuplerank.db.spool import Batch
from tuplerank.graph.keys import sort_order
from tuplerank.graph.snapshot import Snapshot
from tuplerank.safetext import key_text
from tuplerank.snapshots.apply.patch import LinkChanges, Patch, apply_patch
from tuplerank.text.phrases import frequent_phrases
from tuplerank.walk.links import degrees


def add_values(patch: Patch, snapshot: Snapshot, relation: int, batches: Iterable[Batch]) -> None:
    """From rows of a key and a value."""
    base, table = snapshot.schema.ends(snapshot.schema.relations[relation])
    numbers: dict[Key, int] = {}
    starts, ends = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for *key, values in batches:
        starts.append(snapshot.keys[base].find_all(key))
        ends.append(np.array([numbers.setdefault((value,), len(numbers)) for value in values]))
    keys = sorted(numbers, key=sort_order)
    places = np.argsort(np.array([numbers[key] for key in keys], np.int64))
    _replace_all(patch, snapshot, relation, table, keys, np.concatenate(starts), places[np.concatenate(ends)])


def settle(snapshot: Snapshot, patch: Patch, moved: Array | None = None) -> tuple[Snapshot, Array | None]:
    """Apply a patch to the derived tables, with the topics found anew and without the values that no row has.

    `moved` is carried along.
    """
    schema, first_row = snapshot.schema, snapshot.links.first_row
    for number, relation in enumerate(schema.relations):
        base, table = schema.ends(relation)
        if not (derived := schema.entities[table].derived) or table in patch.rows:
            continue
        if derived.phrases:
            columns = [n for n, text in enumerate(schema.entities[base].text) if text.column in relation.end.columns]
            names, rows, ends = frequent_phrases(
                snapshot.text, first_row[base], first_row[base + 1], columns, derived.phrases
            )
            _replace_all(patch, snapshot, number, table, list(zip(names)), rows - first_row[base], ends)
        elif len(unused := np.flatnonzero(degrees(snapshot.links, snapshot.links.relation_steps[number, 1]) == 0)):
            patch.rows[table] = dict.fromkeys(snapshot.keys[table].take(unused))
    if not patch.rows:
        return snapshot, moved
    settled, again = apply_patch(snapshot, patch)
    settled.loose = snapshot.loose
    return settled, None if moved is None else np.where(moved < 0, -1, again[moved])


def _replace_all(
    patch: Patch, snapshot: Snapshot, relation: int, table: int, keys: list[Key], starts: Array, ends: Array
) -> None:
    old = snapshot.keys[table].take(np.arange(len(snapshot.keys[table])))
    patch.rows[table] = dict.fromkeys(old) | {key: [key_text(key[0])] for key in keys}
    patch.links[relation] = LinkChanges([], old, [], (starts, ends))
