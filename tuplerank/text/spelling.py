"""Stored words that a mistyped word may stand for."""

from collections import Counter
from itertools import product

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from tuplerank.text import words
from tuplerank.text.index import TextIndex

SHORTEST_CORRECTED = 4  # one edit turns a shorter word into too many others
SHORTEST_WITH_TWO_EDITS = 8  # so at most a quarter of a word is changed
MOST_SUGGESTIONS = 20  # each may cost a check that the caller can see a row with it


def near_words(index: TextIndex, word: str, unfinished: bool = False) -> list[str]:
    """The nearest first, and among those the most frequent. Codes and numbers are never corrected.

    An `unfinished` word is also compared with the starts of longer words, which come after whole ones as near.
    """
    word = words.bare(word)
    if len(word) < SHORTEST_CORRECTED or any(letter.isdigit() for letter in word):
        return []
    edits, distances = 2 if len(word) >= SHORTEST_WITH_TWO_EDITS else 1, dict[str, float]()
    frequencies: dict[int, int] = {}
    sizes = (None, len(word) + 1, len(word), len(word) - 1) if unfinished else (None,)
    for (first, segment), size in product(index.segments, sizes):
        choices = segment.all_words if size is None else [each[:size] for each in segment.all_words]
        near = process.extract(word, choices, scorer=OSA.distance, score_cutoff=edits, limit=None)
        counted = index.frequencies(np.array([first + number for _, _, number in near], np.int64)).tolist()
        for (_, distance, number), frequency in zip(near, counted, strict=True):
            found = segment.all_words[number]
            if frequency and not any(letter.isdigit() for letter in found):
                distances[found] = min(distances.get(found, edits + 1), distance + 0.5 * (size is not None))
                frequencies[first + number] = frequency
    by_spelling, counts = Counter[str](), Counter[str]()
    for number, frequency in frequencies.items():
        by_spelling[index.word(number)] += frequency
    for spelt, frequency in by_spelling.items():
        counts[words.bare(spelt)] = max(counts[words.bare(spelt)], frequency)
    return sorted(distances, key=lambda found: (distances[found], -counts[found], found))[:MOST_SUGGESTIONS]
