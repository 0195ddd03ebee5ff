"""Where each word stands in the database's text."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from tuplerank.arrays import Array, frozen, spans
from tuplerank.text import words
from tuplerank.text.stemming import Languages, part_keys, stem_keys
from tuplerank.text.strings import Packed, Strings
from tuplerank.walk.jit import kernel, signed
from tuplerank.walk.sparse import NO_EXCEPTIONS, Sparse, index_in, indices_in

SPAN_BITS = 3  # of a position, which say how many words a joined form covers
SPAN_MASK = (1 << SPAN_BITS) - 1
LONGEST_FIELD = 2**16 - 1  # a length is stored in 16 bits
# How an occurrence fits what was typed. Another form has the same stem, or completes it. For loose, see loose.py.
LOOSE, OTHER_FORM, AS_TYPED = range(3)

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

    def spellings(self, plain: str) -> Array:
        first = last = bisect_left(self.words, plain)
        while last < len(self.words) and words.bare(self.words[last]) == plain:
            last += 1
        return np.arange(first, last)

    def starting_with(self, plain: str) -> Array:
        longer = self.words.starting_with(plain)
        return np.arange(longer.start, longer.stop)

    def filed_under(self, keys: Iterable[str]) -> Array:
        runs = [self.arrays.stem_words[same.start : same.stop] for same in map(self._stems.equal_to, keys)]
        return (runs[0] if len(runs) == 1 else np.unique(np.concatenate(runs))).astype(np.int64)

    def occurrences(self, numbers: Array, fits: Array, longest: int | None, void: Sparse) -> Occurrences:
        postings = self.postings
        counts = postings.starts[numbers + 1] - postings.starts[numbers]
        where: slice | Array
        if len(numbers) == 1:
            where = slice(postings.starts[numbers[0]], postings.starts[numbers[0] + 1])
        else:
            where = spans(postings.starts[numbers], counts)
        fits = np.repeat(fits, counts)
        if longest is not None:
            short = np.flatnonzero(postings.lengths[where] <= longest)
            where, fits = short + where.start if isinstance(where, slice) else where[short], fits[short]
        rows, columns, places, lengths = (array[where] for array in postings[1:])
        found = Occurrences(rows, columns, places >> SPAN_BITS, places & SPAN_MASK, lengths, fits)
        if len(void.numbers) and not (kept := indices_in(void, rows) < 0).all():
            found = found.take(kept)
        return in_order(found) if len(numbers) > 1 else found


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
        numbers: list[int] = self._in_all(Segment.spellings, words.bare(word)).tolist()
        return numbers

    def starting_with(self, word: str) -> Array:
        return self._in_all(Segment.starting_with, words.bare(word))

    def forms(self, word: str, prefix: bool = False) -> Array:
        """The stored words that share a stem with any spelling of this one or, with `prefix`, start with it."""
        spelt = {word, *map(self.word, self.spellings(word))}
        numbers = self._in_all(Segment.filed_under, set[str]().union(*stem_keys(list(spelt), self.languages)))
        return np.union1d(numbers, self.starting_with(word)) if prefix else numbers

    def wholes_of(self, part: str) -> Array:
        """The stored words that are filed under this one as a part of them."""
        return self._in_all(Segment.filed_under, part_keys(part, self.languages))

    def holding(self, part: str, most: int) -> list[int]:
        """The first few words that have this text anywhere in them."""
        wanted = most + len(self.void.numbers)  # room for those that turn out to be gone
        numbers = self._in_all(lambda segment, text: segment.words.holding(text, wanted), part).tolist()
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
        numbers, typed, same = self.forms(word, prefix), words.spelling(word), self.spellings(word)
        # Accents that were left out make no difference, unless the word is also stored without them.
        same = [number for number in same if words.spelling(self.word(number)) == typed] or same
        fits = np.full(len(numbers), OTHER_FORM, np.uint8)
        fits[np.searchsorted(numbers, same)] = AS_TYPED
        return self.occurrences_of(numbers, fits, longest)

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

    def _in_all(self, find: Callable[[Segment, Wanted], Array], wanted: Wanted) -> Array:
        numbers = find(self.base, wanted)
        if len(self.void.numbers) and len(numbers):
            numbers = numbers[_count_kept(self.base.postings, numbers, self.void.marks, self.void.numbers, 1) > 0]
        return np.concatenate([numbers, find(self.recent, wanted) + self._first_recent]) if self.recent else numbers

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
        found = found.take(np.flatnonzero(_among(found.rows, following.rows)))
    following = following.take(np.flatnonzero(_among(following.rows, found.rows)))
    # Rows are numbered afresh, so that a row, a column and a position fit one integer.
    rows = np.unique(found.rows)
    ends, starts = _places(rows, found, found.positions + found.spans), _places(rows, following, following.positions)
    before = np.flatnonzero(_among(ends, starts))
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


def _among(values: Array, ascending: Array) -> Array:
    if not len(ascending):
        return np.zeros(len(values), np.bool_)
    found: Array = ascending[np.minimum(np.searchsorted(ascending, values), len(ascending) - 1)] == values
    return found


def _places(rows: Array, found: Occurrences, positions: Array) -> Array:
    fields = np.searchsorted(rows, found.rows) << 11 | found.columns  # no database allows 2,048 columns by default
    places: Array = fields << 26 | np.minimum(positions, 2**26 - 1)
    return places
