"""The most frequent stemmed phrases of two and three words, found in the index."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.text import words
from tuplerank.text.index import SPAN_BITS, SPAN_MASK, TextIndex
from tuplerank.text.stemming import stems

# Not the configured stop words: these decide which rows a derived table has, and programs hold those rows' keys.
_ENGLISH = (
    "about after against all and any are based been before being between but can could does during each for from "
    "had has have her his how into its more most new not off one only other our out over own same she should some "
    "such than that the their them then there these they this those through too toward towards two under using very "
    "via was were what when where which while who why will with within without would you your"
)


class Phrases(NamedTuple):
    names: list[str]  # each as it is most often written, in ascending order
    rows: Array  # with `numbers`, each row and a phrase that it holds
    numbers: Array


def frequent_phrases(index: TextIndex, first_row: int, last_row: int, columns: Sequence[int], count: int) -> Phrases:
    """Those in the most rows, and in two at least. None starts or ends with a number, a short word or a stop word.

    The index has no recent segment.
    """
    postings, vocabulary = index.base.postings, index.base.all_words
    own = (postings.rows >= first_row) & (postings.rows < last_row) & np.isin(postings.columns, columns)
    at = np.flatnonzero(own & (postings.positions & SPAN_MASK == 1))
    fields, positions = (
        postings.rows[at].astype(np.int64) << 11 | postings.columns[at],
        postings.positions[at] >> SPAN_BITS,
    )
    order = np.argsort(fields << 21 | np.minimum(positions, 2**21 - 1), kind="stable")
    folded, plain = np.unique(np.array(vocabulary, object), return_inverse=True)
    fields, written = fields[order], plain[np.searchsorted(postings.starts, at, "right") - 1][order]
    vocabulary = folded.tolist()

    stop_words = set(_ENGLISH.split()) if index.languages[0] == "english" else set()
    telling = np.array(
        [(len(w) > 2 or not w.isascii()) and not w.isdigit() and w not in stop_words for w in vocabulary]
    )
    stem_of = np.unique(np.array(stems(vocabulary, index.languages[0]), object), return_inverse=True)[1]
    found = []
    for length in 2, 3:
        starts = np.flatnonzero(fields[: 1 - length] == fields[length - 1 :])
        starts = starts[telling[written[starts]] & telling[written[starts + length - 1]]] if len(starts) else starts
        phrase = _numbered([stem_of[written[starts + offset]] for offset in range(length)])
        held = np.unique(phrase << 32 | fields[starts] >> 11)
        frequency = np.bincount(held >> 32)
        for number in np.argsort(-frequency, kind="stable")[: min(count, np.count_nonzero(frequency > 1))].tolist():
            found.append((-frequency[number], length, number, starts, phrase, held))

    named, by_length = {}, {}
    for _, length, number, starts, phrase, held in sorted(found, key=lambda each: each[:3])[:count]:
        if length not in by_length:
            by_phrase = np.argsort(phrase, kind="stable")
            by_length[length] = starts[by_phrase], phrase[by_phrase]
        places = by_length[length][0][slice(*np.searchsorted(by_length[length][1], [number, number + 1]))]
        commonest = places[
            np.argmax(np.bincount(form := _numbered([written[places + n] for n in range(length)]))[form])
        ]
        parts = [vocabulary[word] for word in written[commonest : commonest + length]]
        name = ("" if all(map(words.is_spaceless, parts)) else " ").join(parts)
        named[name] = held[slice(*np.searchsorted(held, [number << 32, number + 1 << 32]))] & 0xFFFFFFFF
    names = sorted(named)
    rows = [named[name] for name in names]
    return Phrases(names, np.concatenate([at[:0], *rows]), np.repeat(np.arange(len(names)), list(map(len, rows))))


def _numbered(parts: Sequence[Array]) -> Array:
    """Equal sequences get equal numbers."""
    numbers = parts[0].astype(np.int64)
    for part in parts[1:]:
        numbers = np.unique(numbers << 32 | part, return_inverse=True)[1]
    return numbers
