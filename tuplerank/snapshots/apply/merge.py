"""A new base from an old one and its edits, and when that is worth its cost, which is that of copying every array."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, offsets
from tuplerank.graph.snapshot import RowValues, Snapshot
from tuplerank.graph.tablekeys import TableKeys
from tuplerank.text.index import Segment, TextIndex
from tuplerank.text.reindex import merged_segments
from tuplerank.walk.relink import merged_links
from tuplerank.walk.roworder import BY_NUMBER
from tuplerank.walk.sparse import Overlaid

ROWS_PER_SPARE = (
    32  # a sweep reads the spare rows too, so they cost it 3% for a table's own size and 3% for the others'
)
FEWEST_SPARE = 16  # in a table; a schema of 1,000 tables then has few enough to sweep in well under a millisecond
FEWEST_SPARE_IN_ALL = 512  # so that a tiny database is not merged every few inserts
MOST_SPARE = 2**16  # in a table: twice MOST_EDITED, by when it has been merged anyway
ROWS_PER_EDITED = 150  # so the bytes that merges write come to the same for each write, whatever the size
FEWEST_EDITED = 2000  # rows; fewer add nothing measurable to a query
MOST_EDITED = 30_000  # every catch-up copies the edits, and a new process reads them all again

ABSENT = RowValues._make([0, 1.0, -np.inf])  # what a spare row has


class Merged(NamedTuple):
    snapshot: Snapshot
    moved: Array  # each old row's new number, or -1


def capacities(sizes: Sequence[int]) -> list[int]:
    """With spare numbers for new rows. A small table beside large ones gets more, since a merge costs as much."""
    shared = max(max(sum(sizes) // ROWS_PER_SPARE, FEWEST_SPARE_IN_ALL) // max(len(sizes), 1), FEWEST_SPARE)
    return [size + min(max(size // ROWS_PER_SPARE, shared), MOST_SPARE) for size in sizes]


def is_merge_due(snapshot: Snapshot, changes: int) -> bool:
    """`changes` have been read since the base. Half of a table's spare numbers are left for while the merge runs."""
    edited = max(len(snapshot.edited_rows), changes)
    if edited > min(max(snapshot.capacity // ROWS_PER_EDITED, FEWEST_EDITED), MOST_EDITED):
        return True
    room = np.diff(snapshot.links.first_row).tolist()
    return any(2 * len(keys.added) > size - len(keys.base) for keys, size in zip(snapshot.keys, room, strict=True))


def merge(old: Snapshot, room: Mapping[int, int] | None = None) -> Merged:
    """It equals a fresh build, array for array, unless some tables are given `room` for more rows."""
    keys, places = zip(*(each.merged() for each in old.keys), strict=True) if old.keys else ((), ())
    sizes = [size + (room or {}).get(table, 0) for table, size in enumerate(capacities(list(map(len, keys))))]
    first_row = offsets(np.array(sizes))
    sources, moved = np.full(first_row[-1], -1), np.full(old.capacity, -1, np.int32)
    for table, own in enumerate(places):
        sources[first_row[table] :][: len(own)] = own + old.links.first_row[table]
    present = np.flatnonzero(sources >= 0)
    moved[sources[present]] = present

    def carried(values: Overlaid, absent: object) -> Overlaid:
        whole = values.whole()
        return Overlaid(np.where(sources >= 0, whole[sources], np.array(absent, whole.dtype)) if len(whole) else whole)

    new = replace(
        old,
        keys=list(map(TableKeys, keys)),
        links=merged_links(old.links, sizes, sources, moved),
        text=_merged_text(old.text, moved),
        values=RowValues._make(map(carried, old.values, ABSENT)),
        ledgers={source: ledger.merged() for source, ledger in old.ledgers.items()},
        known_content=old.content,
        base=None,
        edited_rows=old.edited_rows[:0],
        order=BY_NUMBER,
    )
    return Merged(new, moved)


def _merged_text(text: TextIndex, moved: Array) -> TextIndex:
    base, kept = text.base.arrays, moved.copy()
    kept[text.void.numbers] = -1
    if text.recent is None:
        arrays = base._replace(postings=base.postings._replace(rows=kept.astype(np.uint32)[base.postings.rows]))
    else:
        recent = text.recent.arrays
        arrays = merged_segments(base, kept[base.postings.rows], recent, moved[recent.postings.rows])
    return TextIndex(Segment(arrays), text.languages)
