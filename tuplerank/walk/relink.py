"""New links from old ones, after rows have come and gone and some rows' links have been read again."""

from collections.abc import Sequence

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.walk.jit import kernel, signed
from tuplerank.walk.links import Links, empty_links, neighbours, step_source, table_of

CHANGED = 1 << 31  # marks a row that may lose links
GONE = (1 << 32) - 1


def relink(
    old: Links,
    sizes: Sequence[int],
    moved: Array,
    reread: Sequence[tuple[int, Array]],
    added: Sequence[tuple[int, Array, Array]],
) -> Links:
    """The result equals a fresh `assemble`. `moved` gives each old row's new number, in the same order, or -1.

    `reread` holds steps with the old rows whose links in them are dropped. `added` holds steps with new links.
    """
    ends = old.step_target[old.relation_steps[:, ::-1]]
    new, nothing = empty_links(sizes, ends), np.zeros(0, np.int64)
    marks = moved.astype(np.uint32)
    gone = np.flatnonzero(moved < 0)
    lost = [(step, gone[table_of(old, gone) == step_source(old, step)]) for step in range(len(old.opposite))]
    for step, rows in [*reread, *lost]:
        marks[rows] |= CHANGED
        marks[neighbours(old, step, rows)] |= CHANGED
    dropped = np.sort(
        np.concatenate([nothing, *(old.slot_base[step] + rows * old.stride[step] for step, rows in reread)])
    )
    both_ways = [*added, *((old.opposite[step], targets, sources) for step, sources, targets in added)]
    slots = np.concatenate([nothing, *(new.slot_base[step] + rows * new.stride[step] for step, rows, _ in both_ways)])
    targets = np.concatenate([nothing, *(rows for _, _, rows in both_ways)])
    order = np.lexsort((targets, slots))
    starts = np.empty(np.sum(np.diff(new.first_row) * np.diff(new.first_step)) + 1, np.uint32)
    merged = np.empty(len(old.targets) + len(targets), np.uint32)
    _merge(
        old, new, marks, np.append(dropped, 1 << 62), np.append(slots[order], 1 << 62), targets[order], starts, merged
    )
    return new._replace(starts=frozen(starts), targets=frozen(merged[: starts[-1]]))


@kernel
def _merge(
    old: Links, new: Links, marks: Array, dropped: Array, slots: Array, added: Array, starts: Array, merged: Array
) -> None:
    old_starts, old_targets, slot_base, stride, opposite = (
        old.starts,
        old.targets,
        old.slot_base,
        old.stride,
        old.opposite,
    )
    slot = count = at = 0
    for table in range(len(new.first_row) - 1):
        before, old_end = old.first_row[table], old.first_row[table + 1]
        first_step, last_step = new.first_step[table], new.first_step[table + 1]
        row, steps = new.first_row[table], last_step - first_step
        while row < new.first_row[table + 1]:
            # Rows that neither gain nor lose a link are copied in one run.
            run, most = 0, min(old_end - before, (slots[at] - slot) // max(steps, 1))
            while run < most and marks[before + run] == row + run:
                run += 1
            if run and steps:
                kept = old_starts[slot_base[first_step] + before * steps :][: run * steps + 1]
                copied, shift = old_targets[kept[0] : kept[-1]], count - signed(kept[0])
                _copy_run(kept[:-1], shift, starts[slot:], copied, marks, merged[count:])
                slot, count = slot + run * steps, count + len(copied)
            if run:
                row, before = row + run, before + run
                continue
            while before < old_end and marks[before] == GONE:
                before += 1
            existed = before < old_end and marks[before] & (CHANGED - 1) == row
            for step in range(first_step, last_step):
                starts[slot], own = count, slot_base[step] + before * stride[step]
                if existed and (marks[before] < CHANGED or dropped[np.searchsorted(dropped, own)] != own):
                    for link in range(old_starts[own], old_starts[own + 1]):
                        target = signed(marks[old_targets[link]])
                        if target >= CHANGED:
                            theirs = slot_base[opposite[step]] + old_targets[link] * stride[opposite[step]]
                            if target == GONE or dropped[np.searchsorted(dropped, theirs)] == theirs:
                                continue
                            target -= CHANGED
                        while slots[at] == slot and added[at] < target:
                            merged[count] = added[at]
                            count, at = count + 1, at + 1
                        merged[count] = target
                        count += 1
                while slots[at] == slot:
                    merged[count] = added[at]
                    count, at = count + 1, at + 1
                slot += 1
            row, before = row + 1, before + existed
    starts[slot] = count


@kernel
def _copy_run(old_starts: Array, shift: int, starts: Array, old_targets: Array, marks: Array, targets: Array) -> None:
    for slot in range(len(old_starts)):
        starts[slot] = old_starts[slot] + shift
    for link in range(len(old_targets)):
        targets[link] = marks[old_targets[link]] & (CHANGED - 1)
