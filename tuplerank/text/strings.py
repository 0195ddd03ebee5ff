"""Many strings in two arrays, so that they can be memory-mapped."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, frozen, offsets, spans
from tuplerank.walk.jit import brief_kernel

END = "\0"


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
        self._arrays = frozen(packed.data), frozen(packed.starts)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> str:
        return str(self._data[self._starts[index] : self._starts[index + 1] - 1], "utf-8")

    def between(self, first: int, last: int) -> list[str]:
        return str(self._data[self._starts[first] : self._starts[last]], "utf-8").split(END)[:-1]

    def equal_to(self, string: str) -> range:
        """Where a string stands, if the strings are sorted."""
        return self.starting_with(string, followed_by=END)

    def starting_with(self, prefix: str, followed_by: str | None = None) -> range:
        """With an ASCII `followed_by`, only those that end after the prefix, or go on with no later character."""
        highest = ord(followed_by) if followed_by else 0xFF
        return range(*_find(*self._arrays, prefix.encode(errors="surrogatepass"), highest))

    def holding(self, part: str, most: int) -> Array:
        """The first few that have this text anywhere in them."""
        found = islice(re.finditer(re.escape(part.encode()) + b"[^\0]*", self._data), most)
        starts = np.array([each.start() for each in found], np.int64)
        return np.searchsorted(self.packed.starts, starts, "right") - 1


@brief_kernel
def _find(data: Array, starts: Array, prefix: bytes, highest: int) -> tuple[int, int]:
    """UTF-8 sorts as its characters do, and a string's NUL stops any comparison."""
    first = low = 0
    high = beyond = len(starts) - 1
    for wants_last in False, True:
        while low < high:
            middle = (low + high) >> 1
            at, same = starts[middle], 0
            while same < len(prefix) and data[at + same] == prefix[same] and data[at + same]:
                same += 1
            is_before = same < len(prefix) and data[at + same] <= prefix[same]
            is_after = not is_before and (same < len(prefix) or data[at + same] > highest)
            beyond = middle if is_after else beyond
            low, high = (middle + 1, high) if is_before or (wants_last and not is_after) else (low, middle)
        first, high = first if wants_last else low, beyond
    return first, low
