"""A new text index from an old one and the index of a few rows that have changed."""

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, frozen
from tuplerank.text.index import IndexArrays, Postings, TextIndex
from tuplerank.text.stemming import filed
from tuplerank.text.strings import Packed, Splice, Strings
from tuplerank.walk.jit import kernel, unsigned

BLOCK = 64


def reindex(old: TextIndex, moved: Array, changed: IndexArrays) -> TextIndex:
    """The result equals a fresh index. `moved` gives each old row's new number, or -1 if its old text is void."""
    incoming = Strings(changed.words).between(0, len(changed.words.starts) - 1)
    places, is_new = _places(Packed(*map(frozen, old.arrays.words)), Packed(*map(frozen, changed.words)))
    new_words = [word for word, new in zip(incoming, is_new, strict=True) if new]

    # Postings are merged over all words, old and new. Those left with none are then dropped.
    growth = Splice(NO_ROWS, places[is_new])
    from_old = growth.of_array(np.arange(len(old.words)), -1)
    from_changed = np.full(len(from_old), -1)
    from_changed[places + np.cumsum(is_new) - is_new] = np.arange(len(incoming))
    before = old.arrays.postings
    room = len(before.rows) + len(changed.postings.rows) + 1
    merged = Postings(np.empty(len(from_old) + 1, np.int64), *(np.empty(room, each.dtype) for each in before[1:]))
    kept, added = (Postings(*map(frozen, each)) for each in (before, changed.postings))
    _merge(kept, added, moved.astype(np.int32), from_old, from_changed, merged)
    unused = np.flatnonzero(merged.starts[1:] == merged.starts[:-1])
    postings = Postings(np.delete(merged.starts, unused), *(each[: merged.starts[-1]] for each in merged[1:]))

    edit = Splice(from_old[unused], places[is_new])
    stem_words, stems = edit.moves(len(old.words))[old.arrays.stem_words], Strings(old.arrays.stems)
    keys, numbers = filed(new_words, old.languages)
    new_stems = list(zip(keys, edit.new_places()[numbers].tolist(), strict=True))
    stem_places = []
    for stem, number in new_stems:
        same = stems.equal_to(stem)
        stem_places.append(next((place for place in same if stem_words[place] > number), same.stop))
    stem_edit = Splice(np.flatnonzero(stem_words < 0), np.array(stem_places, np.int64))
    arrays = IndexArrays(
        edit.of_strings(old.arrays.words, new_words),
        stem_edit.of_strings(old.arrays.stems, [stem for stem, _ in new_stems]),
        stem_edit.of_array(stem_words, np.array([number for _, number in new_stems], np.int64)).astype(np.uint32),
        postings,
    )
    return TextIndex(arrays, old.languages)


@kernel
def _places(stored: Packed, wanted: Packed) -> tuple[Array, Array]:
    """Where each wanted string belongs among sorted ones, and whether it is absent."""
    (data, starts), (wanted_data, wanted_starts) = stored, wanted
    places, absent = np.empty(len(wanted_starts) - 1, np.int64), np.ones(len(wanted_starts) - 1, np.bool_)
    for index in range(len(places)):
        low, high = 0, len(starts) - 1
        while low < high:
            middle = (low + high) // 2
            theirs, own = starts[middle], wanted_starts[index]
            while data[theirs] == wanted_data[own] != 0:
                theirs, own = theirs + 1, own + 1
            absent[index] &= data[theirs] != wanted_data[own]
            low, high = (middle + 1, high) if data[theirs] < wanted_data[own] else (low, middle)
        places[index] = low
    return places, absent


@kernel
def _merge(old: Postings, new: Postings, moved: Array, from_old: Array, from_new: Array, merged: Postings) -> None:
    old_starts, old_rows, old_columns, old_positions, old_lengths = old
    new_starts, new_rows, new_columns, new_positions, new_lengths = new
    starts, rows, columns, positions, lengths = merged
    count, block = 0, np.empty(BLOCK, np.int32)
    for word in range(len(from_old)):
        starts[word], a, b = count, from_old[word], from_new[word]
        at, end = (old_starts[a], old_starts[a + 1]) if a >= 0 else (0, 0)
        new_at, new_end = (new_starts[b], new_starts[b + 1]) if b >= 0 else (0, 0)
        while True:
            limit = np.int64(new_rows[new_at]) if new_at < new_end else 1 << 40
            while at < end and moved[old_rows[at]] < limit:
                size = min(end - at, BLOCK)
                lowest, highest = np.int32(0), np.int32(0)
                for index in range(size):
                    row = block[index] = moved[old_rows[unsigned(at + index)]]
                    lowest, highest = min(lowest, row), max(highest, row)
                if lowest < 0 or highest >= limit:  # seldom: copy only up to what is dropped or added
                    size = 0
                    while 0 <= block[size] < limit:
                        size += 1
                for index in range(size):
                    source, target = unsigned(at + index), unsigned(count + index)
                    rows[target], columns[target] = block[index], old_columns[source]
                    positions[target], lengths[target] = old_positions[source], old_lengths[source]
                count, at = count + size, at + max(size, 1)
            if new_at == new_end:
                break
            rows[count], columns[count] = new_rows[new_at], new_columns[new_at]
            positions[count], lengths[count] = new_positions[new_at], new_lengths[new_at]
            count, new_at = count + 1, new_at + 1
    starts[len(from_old)] = count
