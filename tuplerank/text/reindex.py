"""One segment of the index from two. It equals what indexing the same rows afresh would give."""

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.text.index import IndexArrays, Postings
from tuplerank.text.strings import Packed
from tuplerank.walk.jit import kernel, signed, unsigned


def merged_segments(one: IndexArrays, one_rows: Array, other: IndexArrays, other_rows: Array) -> IndexArrays:
    """Each segment comes with the new row of each of its postings, or -1 to drop it. No row is kept in both.

    Within each word, the new rows of `one` must still ascend.
    """
    words, stems = ([Packed(*map(frozen, each[part])) for each in (one, other)] for part in (0, 1))
    no_ties = np.zeros(0, np.int64)
    sources = _union(words[0], no_ties, words[1], no_ties)
    kept = np.flatnonzero(other_rows >= 0)
    word_of = np.searchsorted(other.postings.starts, kept, "right") - 1
    kept = kept[np.argsort(word_of << 32 | other_rows[kept], kind="stable")]
    starts = np.searchsorted(word_of, np.arange(len(other.postings.starts)))
    added = Postings(starts, other_rows[kept].astype(np.uint32), *(each[kept] for each in other.postings[2:]))

    room = len(one_rows) + len(kept)
    merged = Postings(np.empty(len(sources) + 1, np.int64), *(np.empty(room, each.dtype) for each in added[1:]))
    _merge(Postings(*map(frozen, one.postings)), one_rows.astype(np.int32, copy=False), added, sources, merged)
    is_used = np.append(merged.starts[1:] > merged.starts[:-1], True)
    postings = Postings(merged.starts[is_used], *(each[: merged.starts[-1]] for each in merged[1:]))
    sources = sources[is_used[:-1]]

    stem_words = []
    for side, each in enumerate((one, other)):
        numbers = np.full(len(each.words.starts), -1)  # the spare last place takes the words that this side lacks
        numbers[sources[:, side]] = np.arange(len(sources))
        stem_words.append(numbers[each.stem_words])
    stem_sources = _union(stems[0], stem_words[0], stems[1], stem_words[1])
    first, second = (np.append(stem_words[side], -1)[stem_sources[:, side]] for side in (0, 1))
    return IndexArrays(
        Packed(*_gather(words[0], words[1], sources)),
        Packed(*_gather(stems[0], stems[1], stem_sources)),
        np.maximum(first, second).astype(np.uint32),
        postings,
    )


@kernel
def _union(one: Packed, one_ties: Array, other: Packed, other_ties: Array) -> Array:
    """Of two sorted lists: for each distinct item, its place in each, or -1.

    If there are ties, an item is a string with its tie, and is left out if that is -1.
    """
    (data, starts), (other_data, other_starts) = one, other
    size, other_size = len(starts) - 1, len(other_starts) - 1
    sources, count, a, b = np.empty((size + other_size, 2), np.int64), 0, 0, 0
    while a < size or b < other_size:
        if a < len(one_ties) and one_ties[a] < 0:
            a += 1
            continue
        if b < len(other_ties) and other_ties[b] < 0:
            b += 1
            continue
        difference = -1 if b == other_size else 1
        if a < size and b < other_size:
            own, theirs = unsigned(starts[a]), unsigned(other_starts[b])
            while data[own] == other_data[theirs] != 0:
                own, theirs = own + unsigned(1), theirs + unsigned(1)
            difference = signed(data[own]) - signed(other_data[theirs])
            if not difference and len(one_ties):
                difference = one_ties[a] - other_ties[b]
        sources[count, 0], sources[count, 1] = a if difference <= 0 else -1, b if difference >= 0 else -1
        count, a, b = count + 1, a + (difference <= 0), b + (difference >= 0)
    return sources[:count]


@kernel
def _gather(one: Packed, other: Packed, sources: Array) -> tuple[Array, Array]:
    (one_data, one_starts), (other_data, other_starts) = one, other
    data, starts, size = np.empty(len(one_data) + len(other_data), np.uint8), np.empty(len(sources) + 1, np.int64), 0
    for index in range(len(sources)):
        starts[index], a, b = size, sources[index, 0], sources[index, 1]
        if a >= 0:
            for at in range(one_starts[a], one_starts[a + 1]):
                data[unsigned(size)], size = one_data[unsigned(at)], size + 1
        else:
            for at in range(other_starts[b], other_starts[b + 1]):
                data[unsigned(size)], size = other_data[unsigned(at)], size + 1
    starts[len(sources)] = size
    return data[:size], starts


@kernel
def _merge(old: Postings, moved: Array, new: Postings, sources: Array, merged: Postings) -> None:
    old_starts, _, old_columns, old_positions, old_lengths = old
    new_starts, new_rows, new_columns, new_positions, new_lengths = new
    starts, rows, columns, positions, lengths = merged
    count = 0
    for word in range(len(sources)):
        starts[word], a, b = count, sources[word, 0], sources[word, 1]
        at, end = (old_starts[a], old_starts[a + 1]) if a >= 0 else (0, 0)
        new_at, new_end = (new_starts[b], new_starts[b + 1]) if b >= 0 else (0, 0)
        while True:
            limit = signed(new_rows[new_at]) if new_at < new_end else 1 << 40
            while at < end and moved[unsigned(at)] < limit:
                source, target = unsigned(at), unsigned(count)
                rows[target], columns[target] = max(moved[source], 0), old_columns[source]
                positions[target], lengths[target] = old_positions[source], old_lengths[source]
                count, at = count + (moved[source] >= 0), at + 1
            if new_at == new_end:
                break
            rows[count], columns[count] = new_rows[new_at], new_columns[new_at]
            positions[count], lengths[count] = new_positions[new_at], new_lengths[new_at]
            count, new_at = count + 1, new_at + 1
    starts[len(sources)] = count
