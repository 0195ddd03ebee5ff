"""Cutting text at white space, and numbering the distinct pieces."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from tuplerank.aliases import Value
from tuplerank.arrays import Array
from tuplerank.walk.jit import kernel, signed, unsigned

PIECES_AT_ONCE = 100_000  # as Python strings, which take 50 bytes each beyond their text
_WIDE_SPACE = re.compile(r"[^\S\x00-\x7f]")


class Pieces:
    def __init__(self) -> None:
        self._count = 0
        self._text = np.zeros(0, np.uint8)  # each distinct piece, followed by a NUL
        self._starts = np.zeros(1, np.int64)
        self._hashes = np.zeros(0, np.uint64)
        self._table = np.zeros(0, np.uint32)  # open addressing: a piece's number plus one

    def cut(self, values: Sequence[Value]) -> tuple[Array, Array]:
        """The numbers of all the values' pieces, and how many each value has."""
        try:
            text = "\0".join([*values, ""])
        except TypeError:  # a NULL, or a number or blob in one of SQLite's text columns
            return self.cut(["" if value is None or isinstance(value, bytes) else str(value) for value in values])
        if text.count("\0") > len(values):
            return self.cut([value.replace("\0", "\ufffd") for value in values])
        data = np.frombuffer((text if text.isascii() else _WIDE_SPACE.sub(" ", text)).encode(), np.uint8)
        firsts, lasts, hashes, counts = _spans(data, len(values))
        self._make_room(len(firsts), len(data))
        numbers, self._count = _number(
            data, firsts, lasts, hashes, self._text, self._starts, self._hashes, self._table, self._count
        )
        return numbers, counts

    def take_distinct(self) -> Iterator[str]:
        """Each piece, by number. The text is given up, so that it is freed once it has been read."""
        text, self._text = self._text, np.zeros(0, np.uint8)
        for first in range(0, self._count, PIECES_AT_ONCE):
            start, end = self._starts[first], self._starts[min(first + PIECES_AT_ONCE, self._count)]
            yield from str(text[start : end - 1].data, "utf-8").split("\0")

    def _make_room(self, pieces: int, size: int) -> None:
        if (needed := int(self._starts[self._count]) + size) > len(self._text):
            self._text = _grown(self._text, 2 * needed)
        if (needed := self._count + pieces) >= len(self._hashes):
            room = 1 << (needed + needed // 2).bit_length()
            self._starts, self._hashes = _grown(self._starts, room + 1), _grown(self._hashes, room)
            self._table = _rehash(self._hashes[: self._count], 2 * room)


def _grown(values: Array, size: int) -> Array:
    """The new part is left unwritten, so it takes no memory until it is used."""
    grown = np.empty(size, values.dtype)
    grown[: len(values)] = values
    return grown


@kernel
def _spans(data: Array, fields: int) -> tuple[Array, Array, Array, Array]:
    firsts, lasts = np.empty(len(data) // 2 + 1, np.int64), np.empty(len(data) // 2 + 1, np.int64)
    hashes, counts = np.empty(len(firsts), np.uint64), np.zeros(fields, np.int64)
    count = field = first = 0
    value = unsigned(0)
    for place, byte in enumerate(data):
        if byte > 32 or not (byte == 0 or 9 <= byte <= 13 or byte >= 28):
            value = (value ^ unsigned(byte)) * unsigned(0x1E3779B97F4A7C15)
            value ^= value >> unsigned(29)
            continue
        if place > first:
            firsts[count], lasts[count], hashes[count] = first, place, value
            counts[field] += 1
            count += 1
        first, field, value = place + 1, field + (byte == 0), unsigned(0)
    return firsts[:count], lasts[:count], hashes[:count], counts


@kernel
def _number(
    data: Array,
    firsts: Array,
    lasts: Array,
    hashes: Array,
    text: Array,
    starts: Array,
    known: Array,
    table: Array,
    count: int,
) -> tuple[Array, int]:
    numbers, mask = np.empty(len(firsts), np.uint32), len(table) - 1
    for piece in range(len(firsts)):
        first, size, slot = firsts[piece], lasts[piece] - firsts[piece], signed(hashes[piece]) & mask
        while table[slot]:
            number = signed(table[slot]) - 1
            same = known[number] == hashes[piece] and starts[number + 1] - starts[number] == size + 1
            for offset in range(size if same else 0):
                same &= text[starts[number] + offset] == data[first + offset]
            if same:
                break
            slot = (slot + 1) & mask
        if not table[slot]:
            for offset in range(size):
                text[starts[count] + offset] = data[first + offset]
            text[starts[count] + size], starts[count + 1], known[count] = 0, starts[count] + size + 1, hashes[piece]
            count += 1
            table[slot] = count
        numbers[piece] = table[slot] - 1
    return numbers, count


@kernel
def _rehash(hashes: Array, size: int) -> Array:
    table = np.zeros(size, np.uint32)
    for number, value in enumerate(hashes):
        slot = signed(value) & (size - 1)
        while table[slot]:
            slot = (slot + 1) & (size - 1)
        table[slot] = number + 1
    return table
