"""How well each row's text matches each term of a query."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.text.index import Occurrences
from tuplerank.walk.jit import Array, kernel, signed
from tuplerank.walk.links import offsets


class FieldRules(NamedTuple):
    """A field's quality is weight * coverage^`coverage` * exp(-each penalty that applies), so it is at most weight."""

    coverage: float
    partial: float  # the query leaves some of the field's words out
    scattered: float  # in full if no two of its words stand as they do in the query
    inexact: float  # the term is there in another form only


class Matches(NamedTuple):
    rows: Array  # all that hold a term, ascending
    tables: Array
    places: list[Array]  # by term: its rows, as places in `rows`
    qualities: list[Array]  # by term: the quality of each row's best field
    name_lengths: Array  # by term: the most terms that, with it and in order, make up one whole field


def match_rows(
    found: Sequence[Occurrences],
    neighbours: Collection[tuple[int, int]],
    first_row: Array,
    column_weights: Array,
    rules: FieldRules,
) -> Matches:
    starts = offsets(np.array([len(each.rows) for each in found]))
    kinds = (np.uint32, np.uint16, np.uint32, np.uint32, np.uint16, np.bool_)
    parts = zip(zip(*found, strict=True), kinds, strict=True)
    joined = Occurrences(*(np.concatenate(part, dtype=kind, casting="unsafe") for part, kind in parts))
    follows = np.zeros(len(found), np.int64)  # by term, a bit for each term that it follows
    for before, after in neighbours:
        follows[after] |= 1 << before
    rows, tables, places, qualities, ends, lengths = _match(joined, starts, follows, first_row, column_weights, rules)
    runs = [slice(start, end) for start, end in zip(starts.tolist(), ends.tolist(), strict=False)]
    return Matches(rows, tables, [places[run] for run in runs], [qualities[run] for run in runs], lengths)


def best_of(found: Sequence[tuple[Array, Array]], first_row: Array, name_lengths: Array) -> Matches:
    """From each term's rows and qualities, in any order. A row that comes twice keeps its better one."""
    best = [best_by_row(rows, qualities) for rows, qualities in found]
    every = np.unique(np.concatenate([rows for rows, _ in best]))
    tables = (np.searchsorted(first_row, every, "right") - 1).astype(np.int32)
    places = [np.searchsorted(every, rows) for rows, _ in best]
    return Matches(every, tables, places, [qualities for _, qualities in best], name_lengths)


def best_by_row(rows: Array, values: Array) -> tuple[Array, Array]:
    """Each row once, in ascending order, with its largest value."""
    order = np.lexsort((-values, rows))
    first = order[np.diff(rows[order], prepend=-1) > 0]
    return rows[first], values[first]


@kernel
def _match(
    found: Occurrences, starts: Array, follows: Array, first_row: Array, column_weights: Array, rules: FieldRules
) -> tuple[Array, Array, Array, Array, Array, Array]:
    found_rows, columns, positions, spans, lengths, exact = found
    terms, total = len(follows), len(found_rows)
    rows, tables = np.empty(total, np.int64), np.empty(total, np.int32)
    places, qualities = np.empty(total, np.int32), np.empty(total)
    cursors, ends, name_lengths = starts[:-1].copy(), starts[:-1].copy(), np.ones(terms, np.int64)
    partial, inexact, scattered = math.exp(-rules.partial), math.exp(-rules.inexact), math.exp(-rules.scattered)
    count = table = 0
    while True:
        field = 1 << 62
        for term in range(terms):
            if cursors[term] < starts[term + 1]:
                field = min(field, signed(found_rows[cursors[term]]) << 16 | columns[cursors[term]])
        if field == 1 << 62:
            return rows[:count], tables[:count], places, qualities, ends, name_lengths
        row, column = field >> 16, field & 0xFFFF
        if count == 0 or rows[count - 1] != row:
            while row >= first_row[table + 1]:
                table += 1
            rows[count], tables[count] = row, table
            count += 1

        # The field's occurrences, in the order in which they stand. `held` and `typed` have a bit for each term.
        held = typed = covered = adjacent = reach = length = last_term = distinct = 0
        while True:
            term, position = -1, 1 << 62
            for other in range(terms):
                at = cursors[other]
                if at < starts[other + 1] and found_rows[at] == row and columns[at] == column:
                    term, position = (other, signed(positions[at])) if positions[at] < position else (term, position)
            if term < 0:
                break
            at = cursors[term]
            cursors[term] += 1
            length, end = signed(lengths[at]), position + spans[at]
            if end > reach:
                adjacent += end - max(position, reach) - 1
                adjacent += covered > 0 and position == reach and follows[term] >> last_term & 1
                covered += end - max(position, reach)
                reach, last_term = end, term
            distinct += not held >> term & 1
            held |= 1 << term
            typed |= signed(exact[at]) << term

        quality = column_weights[table, column]
        if covered < length:
            share = covered / length
            quality *= partial * (math.sqrt(share) if rules.coverage == 0.5 else share**rules.coverage)
        if adjacent < length - 1:
            quality *= scattered ** (1 - adjacent / (length - 1)) if adjacent else scattered
        for term in range(terms):
            if held >> term & 1:
                value = quality if typed >> term & 1 else quality * inexact
                if ends[term] > starts[term] and places[ends[term] - 1] == count - 1:
                    qualities[ends[term] - 1] = max(qualities[ends[term] - 1], value)
                else:
                    places[ends[term]], qualities[ends[term]] = count - 1, value
                    ends[term] += 1
                if covered >= length and adjacent >= length - 1:
                    name_lengths[term] = max(name_lengths[term], distinct)
