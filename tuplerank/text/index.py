"""Where each word stands in the database's text."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from tuplerank.arrays import Array, frozen, is_among
from tuplerank.text import words
from tuplerank.text.stemming import Languages, keys_of, part_keys
from tuplerank.text.strings import Packed, Strings
from tuplerank.walk.jit import AHEAD, brief_kernel, kernel, prefetch, signed, subroutine, unsigned
from tuplerank.walk.sparse import NO_EXCEPTIONS, Sparse, index_in

SPAN_BITS = 3  # of a position, which say how many words a joined form covers
SPAN_MASK = (1 << SPAN_BITS) - 1
LONGEST_FIELD = 2**16 - 1  # a length is stored in 16 bits
# How an occurrence fits what was typed. Another form has the same stem, or completes it. For loose, see loose.py.
LOOSE, OTHER_FORM, AS_TYPED = range(3)
_INDEX = 0xFFFFFFFF  # the low half of a key

Wanted = TypeVar("Wanted")


class Postings(NamedTuple):
    """Occurrences by word, then row, column and position."""

    starts: Array  # by word
    rows: Array
    columns: Array  # among the text columns of the row's table
    positions: Array  # shifted left, with the span in the low bits
    lengths: Array  # of the whole field, in words


class IndexArrays(NamedTuple):
    words: Packed  # sorted
    stems: Packed  # the keys of text/stemming.py, sorted
    stem_words: Array  # the word of each stem
    postings: Postings


class Occurrences(NamedTuple):
    """Places where a word or phrase stands, sorted by row, then column and position."""

    rows: Array
    columns: Array
    positions: Array
    spans: Array
    lengths: Array
    fits: Array

    def take(self, selection: Array) -> "Occurrences":
        return Occurrences(*(array[selection] for array in self))

    def loosely(self) -> "Occurrences":
        return self._replace(fits=np.full(len(self.rows), LOOSE, np.uint8))


NOWHERE = Occurrences(
    *(np.zeros(0, kind) for kind in (np.uint32, np.uint16, np.uint32, np.uint32, np.uint16, np.uint8))
)


class Segment:
    """The words of some rows, numbered in their own order."""

    def __init__(self, arrays: IndexArrays) -> None:
        self.arrays, self.postings = arrays, Postings(*map(frozen, arrays.postings))
        self.words, self._stems = Strings(arrays.words), Strings(arrays.stems)

    @cached_property
    def all_words(self) -> list[str]:
        """Folded, so the spellings of one word are equal."""
        return list(map(words.bare, self.words.between(0, len(self.words))))

    def spellings(self, plain: str) -> Sequence[int]:
        return self.words.starting_with(plain, followed_by=words.SPELT)

    def starting_with(self, plain: str) -> Sequence[int]:
        return self.words.starting_with(plain)

    def filed_under(self, keys: Iterable[str]) -> Sequence[int]:
        found: set[int] = set()
        for key in keys:
            if same := self._stems.equal_to(key):
                found.update(self.arrays.stem_words[same.start : same.stop].tolist())
        return sorted(found)

    def occurrences(self, numbers: Array, fits: Array, longest: int | None, void: Sparse) -> Occurrences:
        postings, longest = self.postings, LONGEST_FIELD if longest is None else longest
        if len(numbers) == 1:
            return _of_one_word(postings, numbers[0], fits[0], longest, void.marks, void.numbers)
        keys, details = _listed(postings, numbers, fits, longest, void.marks, void.numbers)
        keys.sort()
        return _in_row_order(keys, details)


class TextIndex:
    """A base, less its `void` rows, and a small segment of the text that was written since.

    The recent words are numbered on from the base's, so a word may have two numbers. One that only void rows hold is
    never given out.
    """

    def __init__(
        self, base: Segment, languages: Languages, recent: Segment | None = None, void: Sparse = NO_EXCEPTIONS
    ) -> None:
        self.base, self.languages, self.recent, self.void = base, languages, recent, void
        self._first_recent = len(base.words)

    @property
    def segments(self) -> list[tuple[int, Segment]]:
        """Each with the number of its first word."""
        return [(0, self.base), *([(self._first_recent, self.recent)] if self.recent else [])]

    def word(self, number: int) -> str:
        if self.recent and number >= self._first_recent:
            return self.recent.words[number - self._first_recent]
        return self.base.words[number]

    def spellings(self, word: str) -> list[int]:
        """The stored words that fold to the same."""
        return list(self._in_all(Segment.spellings, words.bare(word)))

    def starting_with(self, word: str) -> Sequence[int]:
        return self._in_all(Segment.starting_with, words.bare(word))

    def forms(self, word: str, prefix: bool = False) -> Sequence[int]:
        """The stored words that share a stem with any spelling of this one or, with `prefix`, start with it."""
        keys = keys_of(word, self.languages)
        for number in self.spellings(word):
            keys |= keys_of(self.word(number), self.languages)
        numbers = self._in_all(Segment.filed_under, keys)
        return sorted({*numbers, *self.starting_with(word)}) if prefix else numbers

    def wholes_of(self, part: str) -> Sequence[int]:
        """The stored words that are filed under this one as a part of them."""
        return self._in_all(Segment.filed_under, part_keys(part, self.languages))

    def holding(self, part: str, most: int) -> list[int]:
        """The first few words that have this text anywhere in them."""
        wanted = most + len(self.void.numbers)  # room for those that turn out to be gone
        numbers = self._in_all(lambda segment, text: segment.words.holding(text, wanted).tolist(), part)
        if len(numbers) <= most:
            return list(numbers)
        last = sorted(set(map(self.word, numbers)))[:most][-1]
        return [number for number in numbers if self.word(number) <= last]

    def frequencies(self, numbers: Array) -> Array:
        counts = np.zeros(len(numbers), np.int64)
        for first, segment in self.segments:
            own = np.flatnonzero((numbers >= first) & (numbers < first + len(segment.words)))
            void = self.void if segment is self.base else NO_EXCEPTIONS
            counts[own] = _count_kept(segment.postings, numbers[own] - first, void.marks, void.numbers, 1 << 62)
        return counts

    def occurrences(self, word: str, prefix: bool = False, longest: int | None = None) -> Occurrences:
        """With `longest`, only those in fields of that many words or fewer."""
        if not (numbers := self.forms(word, prefix)):
            return NOWHERE
        typed, same = words.spelling(word), self.spellings(word)
        # Accents that were left out make no difference, unless the word is also stored without them.
        same = [number for number in same if words.spelling(self.word(number)) == typed] or same
        fits = np.array([AS_TYPED if number in same else OTHER_FORM for number in numbers], np.uint8)
        return self.occurrences_of(np.array(numbers, np.int64), fits, longest)

    def occurrences_of(self, numbers: Array, fits: Array, longest: int | None = None) -> Occurrences:
        """The numbers are ascending."""
        cut = int(np.searchsorted(numbers, self._first_recent)) if self.recent else len(numbers)
        found = self.base.occurrences(numbers[:cut], fits[:cut], longest, self.void)
        if self.recent is None or cut == len(numbers):
            return found
        new = self.recent.occurrences(numbers[cut:] - self._first_recent, fits[cut:], longest, NO_EXCEPTIONS)
        places = np.searchsorted(found.rows, new.rows) + np.arange(len(new.rows))  # no row has text in both
        is_old = np.ones(len(found.rows) + len(places), np.bool_)
        is_old[places] = False
        both = Occurrences(*(np.empty(len(is_old), each.dtype) for each in found))
        for whole, old, recent in zip(both, found, new, strict=True):
            whole[is_old], whole[places] = old, recent
        return both

    def _in_all(self, find: Callable[[Segment, Wanted], Sequence[int]], wanted: Wanted) -> Sequence[int]:
        numbers, (marks, void, _) = find(self.base, wanted), self.void
        if numbers and len(void):
            numbers = list(compress(numbers, _count_kept(self.base.postings, np.array(numbers), marks, void, 1)))
        if self.recent and (recent := find(self.recent, wanted)):
            return [*numbers, *(number + self._first_recent for number in recent)]
        return numbers

    def phrase(
        self, parts: Sequence[str], prefix: bool = False, checkpoint: Callable[[], None] = lambda: None
    ) -> Occurrences:
        """Where the words follow each other in one field. With `prefix`, the last may be unfinished."""
        found = self.occurrences(parts[0], prefix and len(parts) == 1)
        for index, part in enumerate(parts[1:], 2):
            if not len(found.rows):
                break
            checkpoint()
            found = followed_by(found, self.occurrences(part, prefix and index == len(parts)))
        return found


@brief_kernel
def _of_one_word(postings: Postings, number: int, fit: int, longest: int, marks: Array, void: Array) -> Occurrences:
    starts, rows, columns, positions, lengths = postings
    found, count = _room_for(starts[number + 1] - starts[number]), 0
    found_rows, found_columns, found_positions, found_spans, found_lengths, fits = found
    for at in range(unsigned(starts[number]), unsigned(starts[number + 1])):
        if lengths[at] <= longest and (not len(void) or index_in(marks, void, signed(rows[at])) < 0):
            place, count = unsigned(count), count + 1
            found_rows[place], found_columns[place], found_lengths[place] = rows[at], columns[at], lengths[at]
            found_positions[place], found_spans[place] = positions[at] >> SPAN_BITS, positions[at] & SPAN_MASK
    fits[:count] = fit
    return Occurrences(
        found_rows[:count],
        found_columns[:count],
        found_positions[:count],
        found_spans[:count],
        found_lengths[:count],
        fits[:count],
    )


@kernel
def _listed(
    postings: Postings, numbers: Array, fits: Array, longest: int, marks: Array, void: Array
) -> tuple[Array, Array]:
    """For each occurrence: its row and its index as one key to sort by, and by that index all the rest of it."""
    starts, rows, columns, positions, lengths = postings
    size = count = 0
    for number in numbers:
        size += starts[number + 1] - starts[number]
    keys, details = np.empty(size, np.int64), np.empty((size, 2), np.int64)
    for index, number in enumerate(numbers):
        for at in range(unsigned(starts[number]), unsigned(starts[number + 1])):
            if lengths[at] <= longest and (not len(void) or index_in(marks, void, signed(rows[at])) < 0):
                place = unsigned(count)
                keys[place], count = signed(rows[at]) << 32 | count, count + 1
                details[place, 0] = signed(columns[at]) << 32 | signed(positions[at])
                details[place, 1] = signed(lengths[at]) << 8 | signed(fits[index])
    return keys[:count], details


@kernel
def _in_row_order(keys: Array, details: Array) -> Occurrences:
    found, first, flat = _room_for(len(keys)), 0, details.reshape(-1)
    rows, columns, positions, spans, lengths, fits = found
    for last in range(1, len(keys) + 1):
        prefetch(flat, 2 * (keys[unsigned(min(last + 2 * AHEAD, len(keys) - 1))] & _INDEX))
        if last < len(keys) and keys[unsigned(last)] >> 32 == keys[unsigned(first)] >> 32:
            continue
        gap = (last - first) // 2
        while gap:  # Shell's sort of one row's occurrences, which are seldom more than two
            for index in range(first + gap, last):
                key, place = keys[index], index
                while place >= first + gap:
                    other = keys[place - gap]
                    if (flat[2 * (other & _INDEX)] >> SPAN_BITS, other) < (flat[2 * (key & _INDEX)] >> SPAN_BITS, key):
                        break
                    keys[place], place = other, place - gap
                keys[place] = key
            gap = 1 if gap == 2 else gap * 5 // 11
        for index in range(unsigned(first), unsigned(last)):
            where, rest = flat[unsigned(2 * (keys[index] & _INDEX))], flat[unsigned(2 * (keys[index] & _INDEX) + 1)]
            rows[index], columns[index], lengths[index] = keys[index] >> 32, where >> 32, rest >> 8
            positions[index], spans[index], fits[index] = (where & _INDEX) >> SPAN_BITS, where & SPAN_MASK, rest & 0xFF
        first = last
    return found


@subroutine
def _room_for(size: int) -> Occurrences:
    rows, positions, spans = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, np.uint32)
    return Occurrences(
        rows, np.empty(size, np.uint16), positions, spans, np.empty(size, np.uint16), np.empty(size, np.uint8)
    )


@kernel
def _count_kept(postings: Postings, numbers: Array, marks: Array, void: Array, most: int) -> Array:
    """Each word's occurrences outside the void rows, counted up to `most`."""
    starts, rows, counts = postings.starts, postings.rows, np.zeros(len(numbers), np.int64)
    for index in range(len(numbers)):
        at = starts[numbers[index]]
        while at < starts[numbers[index] + 1] and counts[index] < most:
            counts[index] += index_in(marks, void, signed(rows[at])) < 0
            at += 1
    return counts


def followed_by(found: Occurrences, following: Occurrences) -> Occurrences:
    """Those of the first that one of the second comes right after, each grown to span both."""
    if len(following.rows) < len(found.rows):
        found = found.take(np.flatnonzero(is_among(found.rows, following.rows)))
    following = following.take(np.flatnonzero(is_among(following.rows, found.rows)))
    # Rows are numbered afresh, so that a row, a column and a position fit one integer.
    rows = np.unique(found.rows)
    ends, starts = _places(rows, found, found.positions + found.spans), _places(rows, following, following.positions)
    before = np.flatnonzero(is_among(ends, starts))
    found, following = found.take(before), following.take(np.searchsorted(starts, ends[before]))
    return found._replace(spans=found.spans + following.spans, fits=np.minimum(found.fits, following.fits))


def merge(several: Sequence[Occurrences]) -> Occurrences:
    filled = [each for each in several if len(each.rows)]
    if len(filled) <= 1:
        return filled[0] if filled else NOWHERE
    return in_order(Occurrences(*map(np.concatenate, zip(*filled, strict=True))))


def in_order(found: Occurrences) -> Occurrences:
    # Sorting the few rows with several occurrences by all their keys is cheaper than sorting everything that way.
    order = np.argsort(found.rows, kind="stable")
    same = found.rows[order[1:]] == found.rows[order[:-1]]
    if same.any():
        repeated = np.flatnonzero(np.append(same, False) | np.insert(same, 0, False))
        part = order[repeated]
        order[repeated] = part[np.lexsort((found.positions[part], found.columns[part], found.rows[part]))]
    return found.take(order)


def _places(rows: Array, found: Occurrences, positions: Array) -> Array:
    fields = np.searchsorted(rows, found.rows) << 11 | found.columns  # no database allows 2,048 columns by default
    places: Array = fields << 26 | np.minimum(positions, 2**26 - 1)
    return places
