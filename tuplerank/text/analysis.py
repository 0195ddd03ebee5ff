"""The words of each distinct piece of text, as numbers. Only the vocabulary is ever held whole as Python strings."""

from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, offsets
from tuplerank.text import words

LONG_PIECE = 50_000  # characters; a list of that many words takes a few MB


class Analysis(NamedTuple):
    """A piece with punctuation inside has one word more than its width: the joined one, which comes first."""

    starts: Array
    widths: Array  # how many positions the piece takes
    words: Array


class _Numbers(dict[str, int]):
    def __missing__(self, word: str) -> int:
        return self.setdefault(word, len(self))


def analyse(pieces: Iterable[str]) -> tuple[list[str], Analysis]:
    """With the sorted vocabulary."""
    numbers, found, widths, sizes = _Numbers(), array("I"), array("q"), array("q")
    number_of = numbers.__getitem__
    for piece in pieces:
        if piece.isascii() and piece.isalnum() and piece[1:].islower():  # most are, and this takes half the time
            found.append(numbers.setdefault(piece.lower()[: words.LONGEST_WORD], len(numbers)))
            sizes.append(1)
            widths.append(1)
            continue
        before, whole = len(found), None
        if len(piece) <= LONG_PIECE:
            parts = words.split(piece)
            if len(parts) > 1 and (whole := words.joined(parts)):
                found.append(number_of(whole))
            found.extend(map(number_of, parts))
        else:
            for _, written in words.stretches(piece, LONG_PIECE):
                folded = {each: words.word_of(each) for each in set(written)}
                found.extend(map(number_of, filter(None, map(folded.__getitem__, written))))
        sizes.append(len(found) - before)
        widths.append(sizes[-1] - bool(whole))

    vocabulary, places = sorted(numbers), np.empty(len(numbers), np.uint32)
    places[np.fromiter(map(number_of, vocabulary), np.int64, len(vocabulary))] = np.arange(len(vocabulary))
    in_order = np.frombuffer(found, np.uint32)
    for first in range(0, len(in_order), LONG_PIECE):  # NumPy widens an index to 64 bits
        in_order[first : first + LONG_PIECE] = places[in_order[first : first + LONG_PIECE]]
    return vocabulary, Analysis(offsets(np.array(sizes, np.int64)), np.array(widths, np.int64), in_order)
