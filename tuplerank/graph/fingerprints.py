"""Hashes of rows and links that add up. The sum is the same for the same data, however its rows are numbered."""

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.graph.keys import encode_key
from tuplerank.graph.tablekeys import TableKeys
from tuplerank.text.index import IndexArrays, Postings
from tuplerank.text.strings import Packed, pack
from tuplerank.walk.jit import inlined, kernel, signed, unsigned

_PRIME = 0x100000001B3  # FNV's


def text_digests(text: IndexArrays, row_count: int) -> Array:
    """By row, of all its words and where they stand."""
    word_hashes = _string_hashes(Packed(*map(frozen, text.words)), np.arange(len(text.words.starts) - 1))
    return _sum_by_row(Postings(*map(frozen, text.postings)), word_hashes, row_count)


def key_hashes(keys: TableKeys, places: Array) -> Array:
    hashes, is_old, stored = np.empty(len(places), np.uint64), places < len(keys.base), keys.base.stored
    if isinstance(stored, Packed):
        hashes[is_old] = _string_hashes(Packed(*map(frozen, stored)), places[is_old])
    else:
        hashes[is_old] = _integer_hashes(stored[places[is_old]])
    if added := keys.take(places[~is_old]):
        packed = Packed(*map(frozen, pack(list(map(encode_key, added)))))
        hashes[~is_old] = _string_hashes(packed, np.arange(len(added)))
    return hashes


def summed(kind: int, *parts: Array) -> int:
    """Of items of one kind, each of which has a value of 64 bits in every part."""
    hashes = np.full(len(parts[0]), kind, np.uint64)
    for part in parts:
        _mix_into(hashes, frozen(np.ascontiguousarray(part).view(np.uint64)))
    return int(hashes.sum(dtype=np.uint64))


@inlined
def _mixed(value: int) -> int:
    """The finaliser of SplitMix64."""
    value = (value ^ value >> unsigned(30)) * unsigned(0xBF58476D1CE4E5B9)
    value = (value ^ value >> unsigned(27)) * unsigned(0x94D049BB133111EB)
    return value ^ value >> unsigned(31)


@kernel
def _mix_into(hashes: Array, values: Array) -> None:
    for index in range(len(hashes)):
        hashes[index] = _mixed(_mixed(hashes[index]) + values[index])


@kernel
def _string_hashes(strings: Packed, numbers: Array) -> Array:
    data, starts = strings
    hashes = np.zeros(len(numbers), np.uint64)
    for index, number in enumerate(numbers):
        for at in range(starts[number + 1] - 2, starts[number] - 1, -1):
            hashes[index] = (hashes[index] ^ unsigned(data[at])) * unsigned(_PRIME)
    return hashes


@kernel
def _integer_hashes(integers: Array) -> Array:
    """Those of the same keys as JSON, which is how they are stored once another key of the table is no integer."""
    hashes = np.empty(len(integers), np.uint64)
    for index, integer in enumerate(integers):
        value, rest = unsigned(ord("]")) * unsigned(_PRIME), unsigned(abs(integer))
        while True:
            value, rest = (value ^ (unsigned(ord("0")) + rest % unsigned(10))) * unsigned(_PRIME), rest // unsigned(10)
            if not rest:
                break
        if integer < 0:
            value = (value ^ unsigned(ord("-"))) * unsigned(_PRIME)
        hashes[index] = (value ^ unsigned(ord("["))) * unsigned(_PRIME)
    return hashes


@kernel
def _sum_by_row(postings: Postings, word_hashes: Array, row_count: int) -> Array:
    starts, rows, columns, positions, _ = postings
    digests = np.zeros(row_count, np.uint64)
    for word in range(len(word_hashes)):
        own = _mixed(word_hashes[word])
        for at in range(starts[word], starts[word + 1]):
            digests[rows[at]] += _mixed(own + unsigned(signed(columns[at]) << 32 | signed(positions[at])))
    return digests
