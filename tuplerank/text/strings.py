"""Many strings in two arrays, so that they can be memory-mapped."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.walk.jit import Array
from tuplerank.walk.links import offsets

END = "\0"


class Packed(NamedTuple):
    """UTF-8 strings, each followed by a NUL."""

    data: Array
    starts: Array


def pack(strings: Sequence[str]) -> Packed:
    data = np.frombuffer(END.join([*strings, ""]).encode(), np.uint8)
    return Packed(data, np.concatenate([offsets(np.zeros(0)), np.flatnonzero(data == 0) + 1]))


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
        first = last = bisect_left(self, string)
        while last < len(self) and self[last] == string:
            last += 1
        return range(first, last)

    def starting_with(self, prefix: str) -> range:
        first = bisect_left(self, prefix)
        return range(first, bisect_left(self, prefix + "\U0010ffff", first))
