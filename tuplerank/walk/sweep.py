"""Pushing every row once, with no branch that depends on the data."""

from bisect import bisect_left
from functools import partial

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import kernel, place_of, signed, subroutine, unsigned
from tuplerank.walk.links import LinkEdits, Links
from tuplerank.walk.partner import both

SLOTS_AT_ONCE = 2048  # their buffers stay in the nearest caches
LINKS_AT_ONCE = 4096  # likewise
SHARED_ROWS = 100_000  # a smaller sweep ends before a second core has paid for waking it


def sweep(
    links: Links, flow: Array, x: Array, p: Array, into: Array, spare: Array | None = None, share: float = 1.0
) -> None:
    """With `into` = p this is a Gauss-Seidel sweep; with a zero array, a power iteration.

    Given a `spare` array, which is zero before and after, a second core takes half of each large table.
    Each row passes on that `share` of its residual.
    """
    for table in range(len(links.first_row) - 2, -1, -1):
        first, last = links.first_row[table : table + 2].tolist()
        run = partial(sweep_rows, links, flow, share, table)
        if spare is None or last - first < SHARED_ROWS:
            run(first, last, x, p, into)
            continue
        middle, steps = _middle(links, table), slice(*links.first_step[table : table + 2])
        if into is p:  # the second half passes on what it receives from itself
            _move(p[middle:last], spare[middle:last])
        both(partial(run, first, middle, x, p, into), partial(run, middle, last, x, spare if into is p else p, spare))
        for target in {*links.step_target[steps][flow[steps] > 0].tolist(), *[table] * (share != 1)}:
            part = slice(*links.first_row[target : target + 2])
            _move(spare[part], into[part])


def _middle(links: Links, table: int) -> int:
    """The row that halves the table's work, which is its slots and its links."""
    first, last = links.first_row[table : table + 2].tolist()
    step, steps = links.first_step[table], links.first_step[table + 1] - links.first_step[table]

    def work_before(row: int) -> int:
        return int(row * (steps + 1) + (links.starts[links.slot_base[step] + row * steps] if steps else 0))

    return int(first) + bisect_left(range(first, last), (work_before(first) + work_before(last)) // 2, key=work_before)


@kernel
def _move(source: Array, target: Array) -> None:
    for row in range(len(source)):
        target[row] += source[row]
        source[row] = 0.0


@kernel
def sweep_rows(
    links: Links, flow: Array, share: float, table: int, first: int, last: int, x: Array, p: Array, into: Array
) -> None:
    """Some rows of one table, a run at a time from the last. The loops over rows and slots are vectorised."""
    first_step, steps = links.first_step[table], links.first_step[table + 1] - links.first_step[table]
    run = max(SLOTS_AT_ONCE // max(steps, 1), 1)
    amounts, owners = np.empty(run * steps), np.zeros(LINKS_AT_ONCE, np.uint32)
    carried = np.empty(LINKS_AT_ONCE)
    rates, weighted = flow[first_step : first_step + steps], len(links.shares) > 0
    for end in range(last, first, -run):
        masses, totals = p[max(end - run, first) : end], x[max(end - run, first) : end]
        slots = len(masses) * steps
        for step in range(steps):
            for row in range(len(masses)):
                amounts[unsigned(row * steps + step)] = masses[row] * (rates[step] * share)
        for row in range(len(masses)):
            totals[row] += masses[row] * share
            masses[row] *= 1 - share
        if not steps:
            continue
        first_slot = links.slot_base[first_step] + (end - len(masses)) * steps
        _pass_on_edited(links.edits, len(links.targets), first_slot, amounts[:slots], into)
        starts = links.starts[first_slot:][: slots + 1]
        ends = starts[1:]
        for slot in range(0 if weighted else slots):
            amounts[slot] /= max(np.int32(ends[slot] - starts[slot]), np.int32(1))

        # Each slot marks its first link, and a running maximum carries the mark along its others.
        slot, owner = 0, np.uint32(0)
        for begin in range(signed(starts[0]), signed(starts[slots]), LINKS_AT_ONCE):
            targets = links.targets[begin : min(begin + LINKS_AT_ONCE, signed(starts[slots]))]
            owners[: len(targets)] = 0
            done, slot = slot, place_of(starts[:slots], begin + len(targets))
            for each in range(unsigned(done), unsigned(slot)):
                owners[unsigned(starts[each] - begin)] = each
            for link in range(len(targets)):
                owner = max(owner, owners[link])
                carried[link] = amounts[owner]
            shares = links.shares[begin:]
            for link in range(len(targets) if weighted else 0):
                carried[link] *= shares[link]
            for link in range(len(targets)):
                into[targets[link]] += carried[link]


@subroutine
def _pass_on_edited(edits: LinkEdits, base_links: int, first_slot: int, amounts: Array, into: Array) -> None:
    """For a run of slots. The edited ones are left with nothing to pass along the links that the base lists."""
    _, slots, starts, targets = edits
    for index in range(place_of(slots, first_slot), place_of(slots, first_slot + len(amounts))):
        share = amounts[slots[index] - first_slot] / max(starts[index + 1] - starts[index], 1)
        amounts[slots[index] - first_slot] = 0.0
        for link in range(starts[index] - base_links, starts[index + 1] - base_links):
            into[targets[link]] += share
