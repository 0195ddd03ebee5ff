"""The words that a row gets from the rows that describe it, as a track does from its artist."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.names import Steering
from tuplerank.text.matches import IN_A_NAME, Held
from tuplerank.walk.jit import AHEAD, kernel, place_of, prefetch, signed, subroutine
from tuplerank.walk.links import Links, span, target_at
from tuplerank.walk.walk import IDLE_WORKSPACES

# What a step lends. A tie lends only names, and less to a row with many ties. A reference lends on through one more.
# A parent in the row's own table, such as its manager or its category, lends only names too.
NOTHING, TIE, PARENT, ASKED_FOR, REFERENCE = range(5)
MOST_TIES = 250  # a playlist of thousands is tied to any two tracks, and described by neither


class Gathered(NamedTuple):
    """The rows that have any term, in the order in which they were met. Those that hold one themselves come first."""

    rows: Array
    own_counts: Array  # of the terms that it holds itself
    lender_counts: Array  # the most that one of its lenders holds
    opened: Array  # a bit for each term that names a link by which it got another


class Evidence(NamedTuple):
    """Of one term."""

    places: Array  # among the gathered rows
    values: Array
    lenders: Array  # the place of the row that the value comes from, which may be its own
    routes: Array  # if they were asked for: the step from another lender, any row between and its step, or else -1


def gather(
    snapshot: Snapshot, flow: Array, held: Sequence[Held], steering: Sequence[Steering], *, traced: bool = False
) -> tuple[Gathered, list[Evidence]]:
    """`flow` has each step's rate. A step with none lends nothing, and neither does a query of one term."""
    if len(held) == 1:
        count, places = len(held[0].rows), np.arange(len(held[0].rows), dtype=np.int32)
        alone = Gathered(held[0].rows, np.ones(count, np.int8), np.zeros(count, np.int8), np.zeros(count, np.int64))
        return alone, [Evidence(places, held[0].values, places, np.full((count * traced, 3), -1))]
    kinds, asked_kinds, openers = _kinds(snapshot, flow, steering)
    found, count = [], 0
    with _scratch(snapshot.capacity) as (numbers, spots, gathered, room):
        room = room._replace(routes=np.empty((snapshot.capacity * traced, 3), np.int64))
        for each in held:
            count = _meet(each.rows, numbers, gathered, count)
        for term, each in enumerate(held):
            own = kinds if steering[term].tables else asked_kinds
            rules = _Rules(own, openers & ~(1 << term), formula.SECOND_HAND, formula.CROWDING)
            count, size = _lend(snapshot.links, rules, each, numbers, spots, gathered, count, room)
            found.append(Evidence._make([array[:size].copy() for array in room]))
        return Gathered._make([array[:count].copy() for array in gathered]), found


_idle: list[tuple[Array, Array, Gathered, Evidence]] = []


@contextmanager
def _scratch(rows: int) -> Iterator[tuple[Array, Array, Gathered, Evidence]]:
    """Fresh pages would cost more than the work. A place is valid if it points back, so nothing needs clearing."""
    try:
        scratch = _idle.pop()
    except IndexError:
        scratch = None
    if scratch is None or len(scratch[0]) < rows:
        size = rows + rows // 16  # to outlast a merge
        gathered = Gathered._make(np.empty(size, kind) for kind in (np.int64, np.int8, np.int8, np.int64))
        room = Evidence._make(np.empty(size, kind) for kind in (np.int32, np.float64, np.int32, np.int8))
        scratch = np.zeros(size, np.int32), np.zeros(size, np.int32), gathered, room
    yield scratch
    if len(_idle) < IDLE_WORKSPACES:
        _idle.append(scratch)


class _Rules(NamedTuple):
    kinds: Array  # by step
    openers: Array  # by step, a bit for each term that names it
    second_hand: float
    crowding: float


def _kinds(snapshot: Snapshot, flow: Array, steering: Sequence[Steering]) -> tuple[Array, Array, Array]:
    """By step: what it lends, the same with the steps into the tables that are named, and the terms that name it."""
    links, steps = snapshot.links, snapshot.links.relation_steps
    is_table = np.array([relation.is_table for relation in snapshot.schema.relations], np.bool_)
    kinds, openers = np.zeros(len(flow), np.int8), np.zeros(len(flow), np.int64)
    kinds[steps[is_table]], kinds[steps[~is_table, 1]] = TIE, REFERENCE
    is_named = np.zeros(len(links.first_row), np.bool_)
    is_named[[table for each in steering for table in each.tables]] = True
    is_named = is_named[links.step_target]
    for term, each in enumerate(steering):
        if each.relations:
            openers[steps[sorted(each.relations)]] |= 1 << term
    openers[(kinds == NOTHING) & ~is_named] = 0
    crosses = links.step_target != links.step_target[links.opposite]
    kinds[~crosses & (kinds == TIE)] = NOTHING  # a paper is not described by those that it cites
    kinds[~crosses & (kinds == REFERENCE)] = PARENT
    kinds[(openers != 0) & (kinds != REFERENCE)] = ASKED_FOR
    asked_kinds = np.where(is_named & crosses & (kinds != REFERENCE), ASKED_FOR, kinds)
    return kinds * (flow > 0), asked_kinds.astype(np.int8) * (flow > 0), openers


@kernel
def _meet(rows: Array, numbers: Array, gathered: Gathered, count: int) -> int:
    """`numbers` has each row's place among the gathered ones."""
    met, own_counts, lender_counts, opened = gathered
    for index, row in enumerate(rows):
        prefetch(numbers, rows[min(index + 2 * AHEAD, len(rows) - 1)])
        prefetch(met, numbers[rows[min(index + AHEAD, len(rows) - 1)]])
        if not 0 <= numbers[row] < count or met[numbers[row]] != row:
            met[count], own_counts[count], lender_counts[count], opened[count] = row, 0, 0, 0
            numbers[row] = count
            count += 1
        own_counts[numbers[row]] += 1
    return count


@subroutine
def _lending(links: Links, kinds: Array, rows: Array, marks: Array) -> Array:
    """The index of each row that may lend its term, and the first slot by which it does."""
    first_row, first_step, slot_base, stride = links.first_row, links.first_step, links.slot_base, links.stride
    found, count, first, last, most, lowest = np.empty((len(rows), 2), np.int64), 0, 0, 0, NOTHING, 0
    for index, row in enumerate(rows):
        if not first <= row < last:
            table = place_of(first_row, row + 1) - 1
            first, last, most = first_row[table], first_row[table + 1], NOTHING
            for step in range(first_step[table + 1] - 1, first_step[table] - 1, -1):
                most, lowest = max(most, signed(kinds[step])), step if kinds[step] else lowest
        if most > PARENT or (most > NOTHING and marks[index] & IN_A_NAME):
            found[count, 0], found[count, 1], count = index, slot_base[lowest] + row * stride[lowest], count + 1
    return found[:count]


@kernel
def _lend(
    links: Links,
    rules: _Rules,
    held: Held,
    numbers: Array,
    spots: Array,
    gathered: Gathered,
    count: int,
    room: Evidence,
) -> tuple[int, int]:
    """`spots` has each gathered row's place in the evidence."""
    first_row, first_step, slot_base, stride = links.first_row, links.first_step, links.slot_base, links.stride
    step_target, opposite, starts, targets = links.step_target, links.opposite, links.starts, links.targets
    edit_marks, edited, edit_starts, edit_targets = links.edits
    kinds, openers, second_hand, crowding = rules
    met, own_counts, lender_counts, opened = gathered
    rows, own_values, marks = held
    places, values, lenders, routes = room
    size, table, done = len(rows), 0, 0
    for index in range(size):
        places[index], values[index] = numbers[rows[index]], own_values[index]
        spots[places[index]], lenders[index] = index, places[index]
    routes[:size] = -1
    lending = _lending(links, kinds, rows, marks)
    passing = [(0, 0, 0)][:0]  # rows that pass a word on, each with its lender's index and the step from there
    while done < len(lending) + len(passing):
        if done < len(lending):
            index, first = lending[done, 0], -1
            source = signed(rows[index])
            prefetch(starts, lending[min(done + 2 * AHEAD, len(lending) - 1), 1])
            prefetch(targets, starts[lending[min(done + AHEAD, len(lending) - 1), 1]])
        else:
            source, index, first = passing[done - len(lending)]
        done, lender = done + 1, rows[index]
        if not first_row[table] <= source < first_row[table + 1]:
            table = place_of(first_row, source + 1) - 1
        for step in range(first_step[table], first_step[table + 1]):
            kind = kinds[step]
            if (
                kind == NOTHING
                or (first >= 0 and kind != REFERENCE)
                or (kind <= PARENT and not marks[index] & IN_A_NAME)
            ):
                continue
            slot, back, below = slot_base[step] + source * stride[step], opposite[step], step_target[step]
            passes_on = False
            for onward in range(first_step[below], first_step[below + 1]):
                passes_on |= first < 0 and kind == REFERENCE and kinds[onward] == REFERENCE
            begin, end = span(starts, edit_marks, edited, edit_starts, slot)
            for link in range(begin, end):
                row = target_at(targets, edit_targets, link)
                value = own_values[index] * second_hand * (second_hand if first >= 0 else 1)
                if kind == TIE:
                    low, high = span(starts, edit_marks, edited, edit_starts, slot_base[back] + row * stride[back])
                    ties = high - low
                    if ties > MOST_TIES:
                        continue
                    value *= float(ties) ** -crowding
                if passes_on:
                    passing.append((row, index, step))
                if not 0 <= numbers[row] < count or met[numbers[row]] != row:
                    met[count], own_counts[count], lender_counts[count], opened[count] = row, 0, 0, 0
                    numbers[row] = count
                    count += 1
                place = numbers[row]
                lender_counts[place] = max(lender_counts[place], own_counts[numbers[lender]])
                opened[place] |= openers[step]
                if not 0 <= spots[place] < size or places[spots[place]] != place:
                    places[size], values[size], lenders[size], spots[place] = place, 0, place, size
                    size += 1
                spot = spots[place]
                if value > values[spot]:
                    values[spot], lenders[spot] = value, numbers[lender]
                    if len(routes):
                        routes[spot, 0] = step if first < 0 else first
                        routes[spot, 1], routes[spot, 2] = -1 if first < 0 else source, step
    return count, size
