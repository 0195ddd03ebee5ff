"""How well each row's text holds each term of a query: BM25F, with a field's length counted in words not typed."""

from collections.abc import Collection, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.text.index import AS_TYPED, LOOSE, NOWHERE, SPAN_BITS, Occurrences, Postings
from tuplerank.walk.jit import inlined, kernel, signed, unsigned

IN_A_NAME, NOT_LOOSE = 1, 2  # marks
_FIRST_WORD = 0 << SPAN_BITS | 1


class FieldRules(NamedTuple):
    weights: Array  # by table and column
    average_lengths: Array
    length_share: float
    other_form_edits: float
    loose_share: float
    longest_name: int


class Held(NamedTuple):
    """The rows that hold one term, in ascending order."""

    rows: Array
    values: Array  # 1 for a name that was typed whole
    marks: Array

    def take(self, selection: Array) -> "Held":
        return Held(*(array[selection] for array in self))


def match_rows(
    terms: Sequence[Occurrences],
    stop_words: Sequence[Occurrences],
    neighbours: Collection[tuple[int, int]],
    first_row: Array,
    rules: FieldRules,
) -> list[Held]:
    """Stop words are numbered after the terms. They only show which words of a field stand as they were typed."""
    found = [*terms, *stop_words]
    starts = [0, *accumulate(len(each.rows) for each in found)]
    parts = zip(zip(*found, strict=True), NOWHERE, strict=True)
    joined = Occurrences._make([np.concatenate(part, dtype=kind.dtype, casting="unsafe") for part, kind in parts])
    follows = np.zeros(len(found), np.int64)  # by term, a bit for each term that it follows
    for before, after in neighbours:
        follows[after] |= 1 << before
    rows, values, marks, ends = _match(joined, np.array(starts), len(terms), follows, first_row, rules)
    return [Held(rows[a:b], values[a:b], marks[a:b]) for a, b in zip(starts, ends.tolist(), strict=False)]


def best_by_row(held: Held) -> Held:
    """From rows in any order: each once, with its largest value and all its marks."""
    held = held.take(np.lexsort((-held.values, held.rows)))
    first = np.flatnonzero(np.diff(held.rows, prepend=-1))
    return held.take(first)._replace(marks=np.bitwise_or.reduceat(held.marks, first)) if len(first) else held


@kernel
def field_lengths(postings: Postings) -> tuple[Array, Array, Array]:
    """The row, the column and the length of each field that has any word."""
    _, rows, columns, positions, lengths = postings
    count = 0
    for position in positions:
        count += position == _FIRST_WORD
    found = np.empty(count, np.uint32), np.empty(count, np.uint16), np.empty(count, np.uint16)
    for at in range(len(rows)):
        if positions[at] == _FIRST_WORD:
            count -= 1
            found[0][count], found[1][count], found[2][count] = rows[at], columns[at], lengths[at]
    return found


@kernel
def _match(
    found: Occurrences, starts: Array, terms: int, follows: Array, first_row: Array, rules: FieldRules
) -> tuple[Array, Array, Array, Array]:
    found_rows, columns, positions, spans, lengths, fits = found
    weights, averages, length_share, other_form_edits, loose_share, longest_name = rules
    rows, frequencies = np.empty(starts[terms], np.int64), np.empty(starts[terms])
    marks, ends, cursors = np.empty(starts[terms], np.uint8), starts[:terms].copy(), starts[:-1].copy()
    every = len(follows)
    fields, present = np.empty(every, np.int64), np.empty(every, np.int64)  # each one's next field; those in this one
    counts, best_fits, counted_to = np.zeros(every), np.zeros(every, np.int64), np.zeros(every, np.int64)
    for term in range(every):
        at = cursors[term]
        fields[term] = signed(found_rows[at]) << 16 | columns[at] if at < starts[term + 1] else 1 << 62
    table = 0
    while True:
        field = 1 << 62
        for term in range(terms):
            field = min(field, fields[term])
        if field == 1 << 62:
            break
        row, column, number = field >> 16, field & 0xFFFF, 0
        while row >= first_row[table + 1]:
            table += 1
        for term in range(every):
            while fields[term] < field:
                at = cursors[term] = cursors[term] + 1
                fields[term] = signed(found_rows[at]) << 16 | columns[at] if at < starts[term + 1] else 1 << 62
            if fields[term] == field:
                present[number], number = term, number + 1
                counts[term], best_fits[term], counted_to[term] = 0, LOOSE, 0

        if number == 1:  # most fields hold one term once, so those before any other term's next are taken in one run
            term, limit = present[0], first_row[table + 1] << 16
            for other in range(every):
                limit = limit if other == term else min(limit, fields[other])
            at, last, place, own = cursors[term], starts[term + 1], ends[term] - 1, field
            latest = rows[place] if place >= starts[term] else -1
            while own < limit:
                here, after = unsigned(at), unsigned(min(at + 1, last - 1))
                following = signed(found_rows[after]) << 16 | columns[after] if at + 1 < last else 1 << 62
                if following == own:
                    break
                length, fit, column = signed(lengths[here]), signed(fits[here]), own & 0xFFFF
                edits = max(length - spans[here], 0) + other_form_edits * (AS_TYPED - fit)
                value = weights[table, column] * (loose_share if fit == LOOSE else 1)
                value /= 1 - length_share + length_share * edits / averages[table, column]
                mark = _marks(length, signed(spans[here]), fit, longest_name)
                if own >> 16 == latest:
                    value, mark = value + frequencies[place], mark | marks[place]
                place, latest = place + (own >> 16 != latest), own >> 16
                rows[unsigned(place)], frequencies[unsigned(place)], marks[unsigned(place)] = latest, value, mark
                at, own = at + 1, following
            if at > cursors[term]:
                cursors[term], fields[term], ends[term] = at, own, place + 1
                continue

        # The field's occurrences, in the order in which they stand. `joined` counts the gaps that were typed so.
        covered = joined = reach = length = last = 0
        while True:
            term, position = -1, 1 << 62
            for other in present[:number]:
                if fields[other] == field and positions[cursors[other]] < position:
                    term, position = other, signed(positions[cursors[other]])
            if term < 0:
                break
            at = cursors[term]
            length, end, fit = signed(lengths[at]), position + spans[at], signed(fits[at])
            at = cursors[term] = at + 1
            fields[term] = signed(found_rows[at]) << 16 | columns[at] if at < starts[term + 1] else 1 << 62
            best_fits[term] = max(best_fits[term], fit)
            if position >= counted_to[term]:  # one word may have been found in several ways
                counts[term], counted_to[term] = counts[term] + 1, end
            if end > reach:
                if covered and position == reach and follows[term] >> last & 1:
                    joined += 1
                    if term < terms and last < terms:
                        counts[term] += 1
                        counts[last] += 1
                joined += end - max(position, reach) - 1
                covered += end - max(position, reach)
                reach, last = end, term

        for term in present[:number]:
            if term < terms:
                edits = max(length - 1 - joined, 0) + other_form_edits * (AS_TYPED - best_fits[term])
                value = weights[table, column] * counts[term] * (loose_share if best_fits[term] == LOOSE else 1)
                value /= 1 - length_share + length_share * edits / averages[table, column]
                if ends[term] == starts[term] or rows[ends[term] - 1] != row:
                    rows[ends[term]], frequencies[ends[term]], marks[ends[term]] = row, 0, 0
                    ends[term] += 1
                frequencies[ends[term] - 1] += value
                marks[ends[term] - 1] |= _marks(length, covered, best_fits[term], longest_name)

    for term in range(terms):  # a whole name has the frequency 1 / (1 - length_share), and gets 1
        own_values = frequencies[starts[term] : ends[term]]
        for index in range(len(own_values)):
            own_values[index] = min(own_values[index] / (own_values[index] + 1) * (2 - length_share), 1.0)
    return rows, frequencies, marks, ends


@inlined
def _marks(length: int, covered: int, fit: int, longest_name: int) -> int:
    return IN_A_NAME * (length <= longest_name or 2 * covered > length) | NOT_LOOSE * (fit != LOOSE)
