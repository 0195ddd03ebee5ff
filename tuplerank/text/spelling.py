"""Stored words that a mistyped word may stand for."""

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from tuplerank.text.index import TextIndex

SHORTEST_CORRECTED = 4
SHORTEST_WITH_TWO_EDITS = 8
MOST_SUGGESTIONS = 20


def near_words(index: TextIndex, word: str) -> list[str]:
    """The nearest first, and among those the most frequent. Codes and numbers are never corrected."""
    if len(word) < SHORTEST_CORRECTED or any(letter.isdigit() for letter in word):
        return []
    edits = 2 if len(word) >= SHORTEST_WITH_TWO_EDITS else 1
    near = process.extract(word, index.all_words, scorer=OSA.distance, score_cutoff=edits, limit=None)
    counts = index.frequencies(np.array([number for _, _, number in near], np.int64)).tolist()
    ranked = sorted((distance, -count, found) for (found, distance, _), count in zip(near, counts, strict=True))
    return [found for _, _, found in ranked[:MOST_SUGGESTIONS]]
