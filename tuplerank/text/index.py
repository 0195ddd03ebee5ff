"""Where each word stands in the database's text."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tuplerank.text import words
from tuplerank.text.strings import Packed, Strings
from tuplerank.walk.jit import Array
from tuplerank.walk.links import spans

SPAN_BITS = 3
SPAN_MASK = (1 << SPAN_BITS) - 1
LONGEST_FIELD = 2**16 - 1


class Postings(NamedTuple):
    """Occurrences by word, then row, column and position."""

    starts: Array  # by word
    rows: Array
    columns: Array  # among the text columns of the row's table
    positions: Array  # shifted left, with the span in the low bits
    lengths: Array  # of the whole field, in words


class IndexArrays(NamedTuple):
    words: Packed  # folded and sorted
    stems: Packed  # one for each word, sorted
    stem_words: Array  # the word of each stem
    postings: Postings


class Occurrences(NamedTuple):
    """Places where a word or phrase stands, sorted by row, then column and position."""

    rows: Array
    columns: Array
    positions: Array
    spans: Array
    lengths: Array
    exact: Array  # as typed, rather than another form of the stem or a completion

    def take(self, selection: Array) -> "Occurrences":
        return Occurrences(*(array[selection] for array in self))


class TextIndex:
    def __init__(self, arrays: IndexArrays, language: str) -> None:
        self.arrays = arrays
        self.language = language
        self.words = Strings(arrays.words)
        self._stems = Strings(arrays.stems)

    @cached_property
    def all_words(self) -> list[str]:
        return self.words.between(0, len(self.words))

    def forms(self, word: str, prefix: bool = False) -> Array:
        """The stored words that share this word's stem or, with `prefix`, start with it."""
        same = self._stems.equal_to(words.stems([word], self.language)[0])
        numbers: Array = self.arrays.stem_words[same.start : same.stop].astype(np.int64)
        if prefix:
            longer = self.words.starting_with(word)
            numbers = np.union1d(numbers, np.arange(longer.start, longer.stop))
        return numbers

    def frequencies(self, numbers: Array) -> Array:
        starts = self.arrays.postings.starts
        counts: Array = starts[numbers + 1] - starts[numbers]
        return counts

    def occurrences(self, word: str, prefix: bool = False) -> Occurrences:
        postings, numbers = self.arrays.postings, self.forms(word, prefix)
        counts = self.frequencies(numbers)
        typed = self.words.equal_to(word)
        exact = np.repeat(numbers == (typed.start if typed else -1), counts)
        where: slice | Array
        if len(numbers) == 1:
            where = slice(postings.starts[numbers[0]], postings.starts[numbers[0] + 1])
        else:
            where = spans(postings.starts[numbers], counts)
        rows, columns, places, lengths = (array[where] for array in postings[1:])
        found = Occurrences(rows, columns, places >> SPAN_BITS, places & SPAN_MASK, lengths, exact)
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
            following = self.occurrences(part, prefix and index == len(parts))
            following = following.take(np.flatnonzero(_among(following.rows, found.rows)))
            # Rows are numbered afresh, so that a row, a column and a position fit one integer.
            rows = np.unique(found.rows)
            ends = _places(rows, found, found.positions + found.spans)
            starts = _places(rows, following, following.positions)
            before = np.flatnonzero(_among(ends, starts))
            after = np.searchsorted(starts, ends[before])
            found = found.take(before)
            found = found._replace(
                spans=found.spans + following.spans[after], exact=found.exact & following.exact[after]
            )
        return found


def merge(several: Sequence[Occurrences]) -> Occurrences:
    filled = [each for each in several if len(each.rows)]
    if len(filled) <= 1:
        return (filled or several)[0]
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
