"""The next snapshot, from the last and the present state of some rows. Its cost is that of the edits since the base."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from tuplerank.aliases import Value
from tuplerank.arrays import NO_ROWS, Array
from tuplerank.graph.fingerprints import text_digests
from tuplerank.graph.snapshot import RowValues, Snapshot
from tuplerank.graph.tablekeys import TableKeys
from tuplerank.snapshots.apply.linking import relinked
from tuplerank.snapshots.apply.merge import merge
from tuplerank.snapshots.read.patch import Patch
from tuplerank.text.index import Segment, TextIndex
from tuplerank.text.indexer import Indexer
from tuplerank.text.reindex import merged_segments
from tuplerank.walk.roworder import RowOrder, row_order
from tuplerank.walk.sparse import Overlaid, indices_in, sparse


class _Written(NamedTuple):
    """The rows of one table that a patch has values for."""

    rows: Array
    values: list[Sequence[Value]]


def apply_patch(old: Snapshot, patch: Patch) -> Snapshot:
    """Queries find in it what they would in a fresh build. It has a new base if a table has run out of numbers."""
    first_row, keys = old.links.first_row, list(old.keys)
    written, come, gone = dict[int, _Written](), [NO_ROWS], [NO_ROWS]
    for table, changes in patch.rows.items():
        if changes:
            present = np.array([values is not None for values in changes.values()])
            keys[table], places = old.keys[table].edited(list(changes), present)
            were_present, rows = old.keys[table].are_present(places), places + first_row[table]
            written[table] = _Written(rows[present], [values for values in changes.values() if values is not None])
            come.append(rows[present & ~were_present])
            gone.append(rows[were_present & ~present])
    if any(keys[table].extent > first_row[table + 1] - first_row[table] for table in written):
        room = {table: len(each.rows) for table, each in written.items()}
        return apply_patch(merge(old, room).snapshot, patch)

    departed = np.sort(np.concatenate(gone))
    order = old.order if all(len(keys[n].added) == len(old.keys[n].added) for n in written) else _order(keys, first_row)
    new = relinked(old, replace(old, keys=keys, order=order, base=old.base or old), patch.links, departed)
    text, digests, rewritten = _new_text(old, written, departed)
    values, revalued = _new_values(old, written)
    edited = np.unique(np.concatenate([new.edited_rows, *come, departed, rewritten, revalued]))
    is_same = new.links is old.links and keys == old.keys and text is old.text and not len(revalued)
    if is_same and new.loose == old.loose and not patch.ledgers and patch.masked <= old.masked:
        return old
    ledgers = {**old.ledgers, **patch.ledgers}
    values = values._replace(digests=digests)
    return replace(new, text=text, values=values, edited_rows=edited, ledgers=ledgers, masked=old.masked | patch.masked)


def as_node_weights(values: Sequence[Value]) -> Array:
    """NULL and what is no finite number count as 1, and a negative number as 0."""
    weights = np.array([value if isinstance(value, int | float | Decimal) else 1 for value in values], np.float64)
    return np.where(np.isfinite(weights), np.maximum(weights, 0), 1.0)


def as_boost_values(values: Sequence[Value]) -> Array:
    floats = np.array(values, np.float64)  # NULL becomes NaN
    return np.where(np.isnan(floats), -np.inf, floats)


def _order(keys: Sequence[TableKeys], first_row: Array) -> RowOrder:
    rows, followers = [NO_ROWS], [NO_ROWS]
    for table, own in enumerate(keys):
        if own.added:
            rows.append(own.out_of_place + first_row[table])
            followers.append(own.followers[own.out_of_place - len(own.base)] + first_row[table])
    return row_order(np.concatenate(rows), np.concatenate(followers))


def _new_text(old: Snapshot, written: Mapping[int, _Written], gone: Array) -> tuple[TextIndex, Overlaid, Array]:
    """With the digests, and the rows whose text has changed."""
    text, indexer, count = old.text, Indexer(old.text.languages), 0
    for table, (rows, values) in written.items():
        for column, texts in enumerate(list(zip(*values, strict=True))[: len(old.schema.entities[table].text)]):
            indexer.add(column, 0, texts)
        indexer.end_table(np.arange(count, count := count + len(rows)))
    rows = np.concatenate([*(each.rows for each in written.values()), gone])
    if not len(rows):
        return text, old.values.digests, rows
    incoming = indexer.finish()
    digests = text_digests(incoming, len(rows))
    differs = digests != old.values.digests.take(rows)
    if not differs.any():
        return text, old.values.digests, NO_ROWS
    changed, recent = np.sort(rows[differs]), text.recent.arrays if text.recent else Indexer(text.languages).finish()
    earlier = recent.postings.rows.astype(np.int32)
    earlier[indices_in(sparse(changed), earlier) >= 0] = -1
    merged = merged_segments(recent, earlier, incoming, np.where(differs, rows, -1)[incoming.postings.rows])
    void = sparse(np.union1d(text.void.numbers, changed[old.values.digests.base[changed] != 0]))
    index = TextIndex(text.base, text.languages, Segment(merged), void)
    return index, old.values.digests.edited(rows[differs], digests[differs]), changed


def _new_values(old: Snapshot, written: Mapping[int, _Written]) -> tuple[RowValues, Array]:
    """With the rows whose node weight or boost has changed."""
    (digests, weights, boosts), changed = old.values, [NO_ROWS]

    def edited(before: Overlaid, rows: Array, values: Array) -> Overlaid:
        differs = before.take(rows) != values
        changed.append(rows[differs])
        return before.edited(rows[differs], values[differs]) if differs.any() else before

    for table, (rows, values) in written.items():
        entity = old.schema.entities[table]
        if entity.node_weight:
            weights = edited(weights, rows, as_node_weights([each[-1] for each in values]))
        if entity.boost:
            boosts = edited(boosts, rows, as_boost_values([each[len(entity.text)] for each in values]))
    return RowValues(digests, weights, boosts), np.concatenate(changed)
