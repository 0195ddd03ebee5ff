"""Building the text index.

Text is cut at white space, and each distinct piece is analysed once, however often it occurs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.aliases import Value
from tuplerank.arrays import Array, offsets
from tuplerank.text.analysis import Analysis, analyse
from tuplerank.text.index import LONGEST_FIELD, SPAN_BITS, IndexArrays, Postings
from tuplerank.text.pieces import Pieces
from tuplerank.text.stemming import Languages, filed
from tuplerank.text.strings import pack
from tuplerank.walk.jit import kernel
from tuplerank.walk.partner import both

SHARED_POSTINGS = 100_000  # placing fewer ends before a second core has paid for waking it


class Fields(NamedTuple):
    """Values of text columns, each as a run of pieces."""

    rows: Array
    columns: Array
    starts: Array
    counts: Array
    pieces: Array


class Indexer:
    def __init__(self, languages: Languages) -> None:
        self._languages = languages
        self._numbering = Pieces()
        self._pending: list[tuple[int, int, Array]] = []
        self._pieces, self._counts = [np.zeros(0, np.uint32)], [np.zeros(0, np.int64)]
        self._rows, self._columns = [np.zeros(0, np.int64)], [np.zeros(0, np.uint16)]

    def add(self, column: int, first: int, values: Sequence[Value]) -> None:
        """Take one column's values for the rows that were read from place `first` on."""
        numbers, counts = self._numbering.cut(values)
        self._pieces.append(numbers)
        filled = np.flatnonzero(counts)
        self._counts.append(counts[filled])
        self._columns.append(np.full(len(filled), column, np.uint16))
        self._pending.append((column, first, filled))

    def end_table(self, rows: Array) -> None:
        """`rows` gives the graph row of each place of the table just read, or -1 for a row that is left out."""
        self._rows += [rows[first + filled] for _, first, filled in self._pending]
        self._pending = []

    def renumber(self, numbers: Array) -> None:
        """Give each row so far another number, in the same order."""
        numbers = np.append(numbers, -1)
        self._rows = [numbers[rows] for rows in self._rows]

    def finish(self) -> IndexArrays:
        vocabulary, analysis = analyse(self._numbering.take_distinct())
        rows, columns, counts = np.concatenate(self._rows), np.concatenate(self._columns), np.concatenate(self._counts)
        order = np.argsort(rows << 16 | columns, kind="stable")[np.count_nonzero(rows < 0) :]
        pieces, self._pieces = np.concatenate(self._pieces), []
        fields = Fields(rows[order], columns[order], offsets(counts)[order], counts[order], pieces)

        starts = offsets(_count_words(fields, analysis, len(vocabulary)))
        arrays = (np.empty(starts[-1], kind) for kind in (np.uint32, np.uint16, np.uint32, np.uint16))
        postings = Postings(starts, *arrays)
        keys, numbers = both(
            lambda: filed(vocabulary, self._languages),
            lambda: _place_words(fields, analysis, postings),
            worthwhile=starts[-1] > SHARED_POSTINGS,
        )[0]
        return IndexArrays(pack(vocabulary), pack(keys), np.array(numbers, np.uint32), postings)


@kernel
def _count_words(fields: Fields, analysis: Analysis, vocabulary_size: int) -> Array:
    _, _, field_starts, field_counts, pieces = fields
    piece_starts, _, piece_words = analysis
    piece_counts = np.zeros(len(piece_starts) - 1, np.int64)
    for field in range(len(field_starts)):
        for place in range(field_starts[field], field_starts[field] + field_counts[field]):
            piece_counts[pieces[place]] += 1
    counts = np.zeros(vocabulary_size, np.int64)
    for piece in range(len(piece_counts)):
        for part in range(piece_starts[piece], piece_starts[piece + 1]):
            counts[piece_words[part]] += piece_counts[piece]
    return counts


@kernel
def _place_words(fields: Fields, analysis: Analysis, postings: Postings) -> None:
    field_rows, field_columns, field_starts, field_counts, pieces = fields
    piece_starts, widths, piece_words = analysis
    starts, rows, columns, positions, lengths = postings
    cursors = starts.copy()
    for field in range(len(field_rows)):
        places = range(field_starts[field], field_starts[field] + field_counts[field])
        length = position = 0
        for place in places:
            length += widths[pieces[place]]
        for place in places:
            piece = pieces[place]
            for part in range(piece_starts[piece], piece_starts[piece + 1]):
                at = cursors[piece_words[part]]
                cursors[piece_words[part]] += 1
                rows[at], columns[at] = field_rows[field], field_columns[field]
                within = part - piece_starts[piece + 1] + widths[piece]  # -1 for the joined word, which spans the rest
                positions[at] = (position + max(within, 0)) << SPAN_BITS | (widths[piece] if within < 0 else 1)
                lengths[at] = min(length, LONGEST_FIELD)
            position += widths[piece]
