"""Many strings in two arrays, so that they can be memory-mapped."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, offsets, spans

END = "\0"
FEW_EQUAL = 8  # a run of equal strings is seldom longer, so its end is looked for there first


class Packed(NamedTuple):
    """UTF-8 strings, each followed by a NUL."""

    data: Array
    starts: Array


def pack(strings: Sequence[str]) -> Packed:
    data = np.frombuffer(END.join([*strings, ""]).encode(), np.uint8)
    return Packed(data, np.concatenate([offsets(np.zeros(0)), np.flatnonzero(data == 0) + 1]))


class Splice(NamedTuple):
    """An edit of a sorted sequence. Both arrays hold ascending places in the old one."""

    removed: Array
    inserted_before: Array

    def of_array(self, values: Array, inserted: Array | int) -> Array:
        places = self.inserted_before - np.searchsorted(self.removed, self.inserted_before)
        kept = np.delete(values, self.removed) if len(self.removed) else values
        return np.insert(kept, places, inserted) if len(places) else kept

    def of_strings(self, packed: Packed, inserted: Sequence[str]) -> Packed:
        new, lengths = pack(inserted), np.diff(packed.starts)
        removed = spans(packed.starts[self.removed], lengths[self.removed])
        in_bytes = Splice(removed, np.repeat(packed.starts[self.inserted_before], np.diff(new.starts)))
        return Packed(in_bytes.of_array(packed.data, new.data), offsets(self.of_array(lengths, np.diff(new.starts))))


class Strings:
    def __init__(self, packed: Packed) -> None:
        self.packed = packed
        self._data, self._starts = packed.data.data, packed.starts.data

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> str:
        return str(self._data[self._starts[index] : self._starts[index + 1] - 1], "utf-8")

    def between(self, first: int, last: int) -> list[str]:
        return str(self._data[self._starts[first] : self._starts[last]], "utf-8").split(END)[:-1]

    def equal_to(self, string: str) -> range:
        """Where a string stands, if the strings are sorted."""
        first = bisect_left(self, string)
        if first == len(self) or self[first] != string:
            return range(first, first)
        near = min(first + FEW_EQUAL, len(self))
        return range(first, bisect_right(self, string, first, near if self[near - 1] != string else len(self)))

    def starting_with(self, prefix: str) -> range:
        first = bisect_left(self, prefix)
        return range(first, bisect_left(self, prefix + "\U0010ffff", first))

    def holding(self, part: str, most: int) -> Array:
        """The first few that have this text anywhere in them."""
        found = islice(re.finditer(re.escape(part.encode()) + b"[^\0]*", self._data), most)
        starts = np.array([each.start() for each in found], np.int64)
        return np.searchsorted(self.packed.starts, starts, "right") - 1
