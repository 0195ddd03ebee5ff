"""Where each word stands in the database's text."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, spans
from tuplerank.text import words
from tuplerank.text.stemming import Languages, part_keys, stem_keys
from tuplerank.text.strings import Packed, Strings

SPAN_BITS = 3
SPAN_MASK = (1 << SPAN_BITS) - 1
LONGEST_FIELD = 2**16 - 1
# How an occurrence fits what was typed. Another form has the same stem, or completes it. For loose, see loose.py.
LOOSE, OTHER_FORM, AS_TYPED = range(3)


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


class TextIndex:
    def __init__(self, arrays: IndexArrays, languages: Languages) -> None:
        self.arrays = arrays
        self.languages = languages
        self.words = Strings(arrays.words)
        self._stems = Strings(arrays.stems)

    @cached_property
    def all_words(self) -> list[str]:
        """Folded, so the spellings of one word are equal."""
        return list(map(words.bare, self.words.between(0, len(self.words))))

    def spellings(self, word: str) -> range:
        """The stored words that fold to the same."""
        plain = words.bare(word)
        first = last = bisect_left(self.words, plain)
        while last < len(self.words) and words.bare(self.words[last]) == plain:
            last += 1
        return range(first, last)

    def forms(self, word: str, prefix: bool = False) -> Array:
        """The stored words that share a stem with any spelling of this one or, with `prefix`, start with it."""
        spelt = {word, *map(self.words.__getitem__, self.spellings(word))}
        numbers = self._filed_under(set[str]().union(*stem_keys(list(spelt), self.languages)))
        if prefix:
            longer = self.words.starting_with(words.bare(word))
            numbers = np.union1d(numbers, np.arange(longer.start, longer.stop))
        return numbers

    def wholes_of(self, part: str) -> Array:
        """The stored words that are filed under this one as a part of them."""
        return self._filed_under(part_keys(part, self.languages))

    def _filed_under(self, keys: Iterable[str]) -> Array:
        runs = [self.arrays.stem_words[same.start : same.stop] for same in map(self._stems.equal_to, keys)]
        return (runs[0] if len(runs) == 1 else np.unique(np.concatenate(runs))).astype(np.int64)

    def frequencies(self, numbers: Array) -> Array:
        starts = self.arrays.postings.starts
        counts: Array = starts[numbers + 1] - starts[numbers]
        return counts

    def occurrences(self, word: str, prefix: bool = False, longest: int | None = None) -> Occurrences:
        """With `longest`, only those in fields of that many words or fewer."""
        numbers, typed = self.forms(word, prefix), words.spelling(word)
        same = list(self.spellings(word))
        # Accents that were left out make no difference, unless the word is also stored without them.
        same = [number for number in same if words.spelling(self.words[number]) == typed] or same
        fits = np.full(len(numbers), OTHER_FORM, np.uint8)
        fits[np.searchsorted(numbers, same)] = AS_TYPED
        return self.occurrences_of(numbers, fits, longest)

    def occurrences_of(self, numbers: Array, fits: Array, longest: int | None = None) -> Occurrences:
        postings, counts = self.arrays.postings, self.frequencies(numbers)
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
        return in_order(found) if len(numbers) > 1 else found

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
