"""The words that a row gets from the rows that describe it, as a track does from its artist."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.names import Steering
from tuplerank.text.matches import IN_A_NAME, Held
from tuplerank.walk.jit import kernel, place_of, signed
from tuplerank.walk.links import Links, span, target_at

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
    links, total = snapshot.links, snapshot.capacity
    kinds, asked_kinds, openers = _kinds(snapshot, flow * (len(held) > 1), steering)
    # Only what is written to takes time or memory. A place is valid if it points back, so nothing needs clearing.
    gathered = Gathered(*(np.empty(total, kind) for kind in (np.int64, np.int8, np.int8, np.int64)))
    numbers, spots, count = np.empty(total, np.int32), np.empty(total, np.int32), 0
    for each in held:
        count = _meet(each.rows, numbers, gathered, count)
    found = []
    for term, each in enumerate(held):
        rules = _Rules(
            kinds if steering[term].tables else asked_kinds,
            openers & ~(1 << term),
            formula.SECOND_HAND,
            formula.CROWDING,
        )
        room = Evidence(
            np.empty(total, np.int32),
            np.empty(total),
            np.empty(total, np.int32),
            np.empty((total * traced, 3), np.int64),
        )
        count, size = _lend(links, rules, each, numbers, spots, gathered, count, room)
        found.append(Evidence(*(array[:size].copy() for array in room)))
    return Gathered(*(array[:count] for array in gathered)), found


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
    is_named = np.isin(links.step_target, [table for each in steering for table in each.tables])
    for term, each in enumerate(steering):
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
    for row in rows:
        if not 0 <= numbers[row] < count or met[numbers[row]] != row:
            met[count], own_counts[count], lender_counts[count], opened[count] = row, 0, 0, 0
            numbers[row] = count
            count += 1
        own_counts[numbers[row]] += 1
    return count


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
    passing = [(0, 0, 0)][:0]  # rows that pass a word on, each with its lender's index and the step from there
    while done < len(rows) + len(passing):
        source, index, first = (signed(rows[done]), done, -1) if done < len(rows) else passing[done - len(rows)]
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
