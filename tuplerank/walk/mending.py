"""Keeping a ceiling true while links are edited. It need not stay tight: the next merge solves it again."""

import threading
from copy import copy

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, frozen
from tuplerank.walk.ceiling import slack_beyond
from tuplerank.walk.jit import kernel, place_of
from tuplerank.walk.links import Links, slot_owners, span, target_at
from tuplerank.walk.sweep import sweep
from tuplerank.walk.transition import Transition

HEADROOM = 0.3  # of 1 - damping. More ends a repair sooner, and loosens the bounds of the rows that it reaches.
STRETCH = 2.0  # a slack that has grown by more is listed apart, since its place in `by_slack` no longer holds
UNKNOWN = np.inf  # in `beyond`, for a row whose links or whose neighbours' slacks have changed


class CeilingMender:
    """Gives the transition of any edited form of one base's links.

    They all share one array of slacks. A slack only ever rises, so it stays a true bound for every earlier form.
    """

    def __init__(self, base: Transition) -> None:
        self._base, self._lock = base, threading.Lock()
        self._slack, self._outliers = base.ceiling.slack.copy(), NO_ROWS
        self._beyond, self._received = base.ceiling.beyond.copy(), np.zeros(0)
        self._links: Links | None = None  # those that `_received` holds for

    def transition(self, links: Links) -> Transition:
        base, made = self._base, copy(self._base)
        with self._lock:
            before, self._links = self._links, None  # so that an interruption leaves nothing half done
            if before is None:
                before, self._received = links, np.zeros(base.rows)
                held = np.add(base.ceiling.cost, self._slack, dtype=np.float64)
                sweep(links, base.flow, np.zeros(base.rows), held, self._received)
                np.maximum(self._beyond, slack_beyond(links, base.flow, self._slack), out=self._beyond)
                self._outliers = np.flatnonzero(self._slack > STRETCH * base.ceiling.slack)
                short = np.flatnonzero(self._received * (1 + 1e-9) > self._slack)
            else:
                slots = _differing_slots(before, links)
                rows, steps = slot_owners(links, slots)
                amounts = base.flow[steps] * np.add(base.ceiling.cost[rows], self._slack[rows], dtype=np.float64)
                short = _redirect(before, links, slots, amounts, self._slack, self._beyond, self._received)
            headroom = HEADROOM * (1 - base.damping)
            grown = _raise(
                links, base.flow, base.ceiling.slack, self._slack, self._beyond, self._received, short, headroom
            )
            made.outliers = self._outliers = frozen(np.concatenate([self._outliers, grown]))
            self._links = links
        made.links, made.stretch = links, STRETCH
        made.ceiling = base.ceiling._replace(slack=frozen(self._slack), beyond=frozen(self._beyond))
        return made


@kernel
def _differing_slots(one: Links, other: Links) -> Array:
    targets = one.targets
    _, slots, edit_starts, lists = one.edits
    _, other_slots, other_starts, other_lists = other.edits
    found, count, a, b = np.empty(len(slots) + len(other_slots), np.int64), 0, 0, 0
    while a < len(slots) or b < len(other_slots):
        slot = min(slots[a] if a < len(slots) else 1 << 62, other_slots[b] if b < len(other_slots) else 1 << 62)
        in_one, in_other = a < len(slots) and slots[a] == slot, b < len(other_slots) and other_slots[b] == slot
        differs = not (in_one and in_other)
        if not differs:
            first, other_first = edit_starts[a] - len(targets), other_starts[b] - len(targets)
            size = edit_starts[a + 1] - edit_starts[a]
            differs = size != other_starts[b + 1] - other_starts[b]
            for place in range(0 if differs else size):
                differs |= lists[first + place] != other_lists[other_first + place]
        found[count] = slot
        count, a, b = count + differs, a + in_one, b + in_other
    return found[:count]


@kernel
def _redirect(
    before: Links, after: Links, slots: Array, amounts: Array, slack: Array, beyond: Array, received: Array
) -> Array:
    """Moves what the slots pass on from their old targets to their new ones. Returns the rows that now get too much."""
    short = [0][:0]
    for sign, links in ((-1.0, before), (1.0, after)):
        starts, targets = links.starts, links.targets
        marks, edited, edit_starts, lists = links.edits
        for index in range(len(slots)):
            first, last = span(starts, marks, edited, edit_starts, slots[index])
            for link in range(first, last if amounts[index] else first):
                row = target_at(targets, lists, link)
                received[row] += sign * amounts[index] / (last - first)
                beyond[row] = UNKNOWN
                if sign > 0 and received[row] * (1 + 1e-9) > slack[row]:
                    short.append(row)
    return np.array(short, np.int64)


@kernel
def _raise(
    links: Links,
    flow: Array,
    solved: Array,
    slack: Array,
    beyond: Array,
    received: Array,
    short: Array,
    headroom: float,
) -> Array:
    """Until no row receives more than its slack. Returns the rows that have outgrown their `solved` slack."""
    first_row, first_step, slot_base, stride = links.first_row, links.first_step, links.slot_base, links.stride
    starts, targets = links.starts, links.targets
    marks, edited, edit_starts, lists = links.edits
    waiting, outliers = [row for row in short], [0][:0]  # noqa: C416
    while waiting:
        rows, waiting = waiting, waiting[:0]
        for row in rows:
            if received[row] * (1 + 1e-9) <= slack[row]:
                continue
            before, slack[row] = np.float64(slack[row]), max(received[row] * (1 + headroom), 1e-37)
            if before <= STRETCH * solved[row] < slack[row]:
                outliers.append(row)
            mass, table = slack[row] - before, place_of(first_row, row + 1) - 1
            for step in range(first_step[table], first_step[table + 1]):
                first, last = span(starts, marks, edited, edit_starts, slot_base[step] + row * stride[step])
                for link in range(first, last if flow[step] else first):
                    target = target_at(targets, lists, link)
                    was_within = received[target] * (1 + 1e-9) <= slack[target]
                    received[target] += mass * flow[step] / (last - first)
                    beyond[target] = UNKNOWN
                    if was_within and received[target] * (1 + 1e-9) > slack[target]:
                        waiting.append(target)
    return np.array(outliers, np.int64)
