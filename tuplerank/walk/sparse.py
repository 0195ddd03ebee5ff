"""A few exceptions to a large array that must not be copied. A number with no exception costs one cached read."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES, Array, frozen
from tuplerank.walk.jit import brief_kernel, inlined, unsigned


class Sparse(NamedTuple):
    marks: Array  # a bit for each of the numbers, modulo its own length
    numbers: Array  # ascending
    values: Array  # by number, or whatever else its user keeps in that order


def sparse(numbers: Array, values: Array = NO_VALUES) -> Sparse:
    numbers = frozen(numbers.astype(np.int64, copy=False))
    marks = np.zeros(1 << len(numbers).bit_length(), np.int64)  # so at most one bit in 64 is set
    if len(numbers):
        _mark(marks, numbers)
    return Sparse(frozen(marks), numbers, frozen(values))


@inlined
def index_in(marks: Array, numbers: Array, number: int) -> int:
    """Or -1."""
    low = high = 0
    if marks[unsigned((number >> 6) & (len(marks) - 1))] >> (number & 63) & 1:
        high = len(numbers)
    found = -1
    while low < high:
        middle = (low + high) >> 1
        if numbers[middle] == number:
            found = middle
        low, high = (middle + 1, high) if numbers[middle] < number else (low, middle)
    return found


def indices_in(exceptions: Sparse, wanted: Array) -> Array:
    return _indices(exceptions.marks, exceptions.numbers, frozen(np.ascontiguousarray(wanted, np.int64)))


@brief_kernel
def _indices(marks: Array, numbers: Array, wanted: Array) -> Array:
    found = np.empty(len(wanted), np.int64)
    for place in range(len(wanted)):
        found[place] = index_in(marks, numbers, wanted[place])
    return found


@brief_kernel
def _mark(marks: Array, numbers: Array) -> None:
    for number in numbers:
        marks[(number >> 6) & (len(marks) - 1)] |= 1 << (number & 63)


NO_EXCEPTIONS = sparse(NO_ROWS)


class Overlaid(NamedTuple):
    """An array with some values replaced."""

    base: Array
    edits: Sparse = NO_EXCEPTIONS

    def take(self, numbers: Array) -> Array:
        values: Array = self.base[numbers]
        if len(self.edits.numbers):
            indices = indices_in(self.edits, numbers)
            values[indices >= 0] = self.edits.values[indices[indices >= 0]]
        return values

    def whole(self) -> Array:
        if not len(self.edits.numbers):
            return self.base
        values = self.base.copy()
        values[self.edits.numbers] = self.edits.values
        return values

    def edited(self, numbers: Array, values: Array) -> "Overlaid":
        every, first = np.unique(np.concatenate([numbers, self.edits.numbers]), return_index=True)
        parts = [values, self.edits.values] if len(self.edits.numbers) else [values]
        return Overlaid(self.base, sparse(every, np.concatenate(parts)[first]))
