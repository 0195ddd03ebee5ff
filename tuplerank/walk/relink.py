"""Editing links at the cost of the edit, and merging the edits into new arrays."""

from collections.abc import Sequence

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.walk.jit import kernel, place_of, signed, subroutine
from tuplerank.walk.links import LinkEdits, Links, empty_links, span, target_at
from tuplerank.walk.roworder import RowOrder, rank_of, ranks_of
from tuplerank.walk.sparse import sparse

LinkChange = tuple[int, Array, Array, Array]  # a step, sources, targets, and +1 or -1 for each link


def edited_links(old: Links, order: RowOrder, changes: Sequence[LinkChange]) -> Links:
    """Each change is made in both directions. A link that is taken away must exist."""
    if not changes:
        return old
    both_ways = [*changes, *((old.opposite[step], ends, starts, signs) for step, starts, ends, signs in changes)]
    slots = np.concatenate([old.slot_base[step] + rows * old.stride[step] for step, rows, _, _ in both_ways])
    targets, signs = (np.concatenate([each[part] for each in both_ways], dtype=np.int64) for part in (2, 3))
    by_slot = np.lexsort((ranks_of(order, targets), slots))
    edited, starts, lists = _edit(old, order, slots[by_slot], targets[by_slot], signs[by_slot])
    return old._replace(edits=LinkEdits(*sparse(edited, starts), frozen(lists)))


def merged_links(old: Links, sizes: Sequence[int], sources: Array, moved: Array) -> Links:
    """With no edits. `sources` has the old number of each new row, or -1, and `moved` the reverse."""
    new = empty_links(sizes, old.step_target[old.relation_steps[:, ::-1]])
    starts = np.empty(np.sum(np.diff(new.first_row) * np.diff(new.first_step)) + 1, np.uint32)
    targets = np.empty(len(old.targets) + len(old.edits.targets), np.uint32)
    _copy(old, new.first_row, sources, moved, starts, targets)
    return new._replace(starts=frozen(starts), targets=frozen(targets[: starts[-1]]))


@kernel
def _edit(old: Links, order: RowOrder, slots: Array, targets: Array, signs: Array) -> tuple[Array, Array, Array]:
    starts, base_targets = old.starts, old.targets
    marks, old_slots, old_starts, old_targets = old.edits
    room, offset = len(old_targets) + len(slots), len(base_targets)
    for at in range(len(slots)):
        if at == 0 or slots[at] != slots[at - 1]:
            room += signed(starts[slots[at] + 1] - starts[slots[at]])
    new_slots, lists = np.empty(len(old_slots) + len(slots), np.int64), np.empty(room, np.uint32)
    new_starts = np.empty(len(new_slots) + 1, np.int64)
    count = size = kept = at = 0
    while True:
        # The slots that were edited earlier, up to the next one that is edited now, are copied in one run.
        until = place_of(old_slots, slots[at]) if at < len(slots) else len(old_slots)
        if until > kept:
            first, last = old_starts[kept] - offset, old_starts[until] - offset
            for each in range(kept, until):
                new_slots[count], new_starts[count] = old_slots[each], old_starts[each] - first + size
                count += 1
            size = _append(lists, size, old_targets[first:last])
        if at == len(slots):
            break
        slot = slots[at]
        kept = until + (until < len(old_slots) and old_slots[until] == slot)
        first, last = span(starts, marks, old_slots, old_starts, slot)
        before = old_targets[first - offset : last - offset] if kept > until else base_targets[first:last]
        new_slots[count], new_starts[count], done = slot, offset + size, 0
        while at < len(slots) and slots[at] == slot:
            low, high, rank = done, len(before), rank_of(order, targets[at])
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if rank_of(order, signed(before[middle])) < rank else (low, middle)
            size, done = _append(lists, size, before[done:low]), low + (signs[at] < 0)
            if signs[at] > 0:
                lists[size], size = targets[at], size + 1
            at += 1
        size, count = _append(lists, size, before[done:]), count + 1
    new_starts[count] = offset + size
    return new_slots[:count], new_starts[: count + 1], lists[:size]


@subroutine
def _append(lists: Array, size: int, more: Array) -> int:
    room = lists[size:]
    for place in range(len(more)):
        room[place] = more[place]
    return size + len(more)


@kernel
def _copy(old: Links, first_row: Array, sources: Array, moved: Array, starts: Array, targets: Array) -> None:
    first_step, slot_base, stride, old_starts, old_targets = (
        old.first_step,
        old.slot_base,
        old.stride,
        old.starts,
        old.targets,
    )
    marks, edited, edit_starts, edit_targets = old.edits
    slot = count = 0
    for table in range(len(first_row) - 1):
        for row in range(first_row[table], first_row[table + 1]):
            for step in range(first_step[table], first_step[table + 1]):
                starts[slot], slot = count, slot + 1
                if sources[row] >= 0:
                    own = slot_base[step] + sources[row] * stride[step]
                    first, last = span(old_starts, marks, edited, edit_starts, own)
                    for link in range(first, last):
                        targets[count] = moved[target_at(old_targets, edit_targets, link)]
                        count += 1
    starts[slot] = count
