"""Path-constrained walks (Lao, Mitchell and Cohen, 2011): many walkers at once, one given step at a time."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.walk.jit import inlined, kernel, signed
from tuplerank.walk.links import Links


class Frontier(NamedTuple):
    """Where each walker may be, with the probability or the number of ways."""

    starts: Array  # by walker
    rows: Array
    values: Array


def frontier_at(rows: Array) -> Frontier:
    return Frontier(np.arange(len(rows) + 1), rows.astype(np.uint32), np.ones(len(rows)))


def link_codes(sources: Array, targets: Array) -> Array:
    """The form in which kernels take the links to hide."""
    return np.unique(sources.astype(np.int64) << 32 | targets)


@inlined
def _among(codes: Array, code: int) -> bool:
    place = np.searchsorted(codes, code)
    return bool(place < len(codes) and codes[place] == code)


@inlined
def _leaving(targets: Array, first: int, last: int, row: int, hidden: Array) -> int:
    """How many of a row's links are not hidden."""
    place, count = np.searchsorted(hidden, row << 32), last - first
    if place < len(hidden) and hidden[place] >> 32 == row:
        for link in range(first, last):
            count -= _among(hidden, row << 32 | signed(targets[link]))
    return count


@kernel
def step_work(links: Links, step: int, rows: Array) -> int:
    """The number of links that a step from these rows follows."""
    base, stride, starts, work = links.slot_base[step], links.stride[step], links.starts, 0
    for row in rows:
        work += signed(starts[base + row * stride + 1] - starts[base + row * stride])
    return work


@kernel
def advance(
    links: Links, step: int, hidden: Array, frontier: Frontier, spread: bool, room: int, scratch: Array
) -> Frontier:
    """With `spread` a row divides its value among its links; without, it repeats it. `scratch` is left zero."""
    base, stride, starts, targets = links.slot_base[step], links.stride[step], links.starts, links.targets
    from_starts, from_rows, from_values = frontier
    ends, rows, values = np.zeros(len(from_starts), np.int64), np.empty(room + 1, np.uint32), np.empty(room + 1)
    count = 0
    for walker in range(len(ends) - 1):
        for at in range(from_starts[walker], from_starts[walker + 1]):
            row = signed(from_rows[at])
            first, last = signed(starts[base + row * stride]), signed(starts[base + row * stride + 1])
            leaving = _leaving(targets, first, last, row, hidden)
            value = max(from_values[at] / max(leaving, 1) if spread else from_values[at], 1e-300)
            for link in range(first, last):
                if leaving == last - first or not _among(hidden, row << 32 | signed(targets[link])):
                    rows[count] = targets[link]
                    count += scratch[targets[link]] == 0.0
                    scratch[targets[link]] += value
        for at in range(ends[walker], count):
            values[at], scratch[rows[at]] = scratch[rows[at]], 0.0
        ends[walker + 1] = count
    return Frontier(ends, rows[:count], values[:count])


@kernel
def arrive(
    links: Links, step: int, hidden: Array, frontier: Frontier, wanted: Frontier, scratch: Array
) -> tuple[Array, Array]:
    """One more step, without making its frontier: the probability at each wanted row, and each walker's total."""
    back, starts, targets = links.opposite[step], links.starts, links.targets
    base, stride, back_base, back_stride = (
        links.slot_base[step],
        links.stride[step],
        links.slot_base[back],
        links.stride[back],
    )
    from_starts, from_rows, from_values = frontier
    wanted_starts, wanted_rows, _ = wanted
    values, totals = np.zeros(len(wanted_rows)), np.zeros(len(from_starts) - 1)
    for walker in range(len(totals)):
        for at in range(from_starts[walker], from_starts[walker + 1]):
            row = signed(from_rows[at])
            first, last = signed(starts[base + row * stride]), signed(starts[base + row * stride + 1])
            leaving = _leaving(targets, first, last, row, hidden)
            if leaving:
                scratch[row] = from_values[at] / leaving
                totals[walker] += from_values[at]
        for at in range(wanted_starts[walker], wanted_starts[walker + (totals[walker] > 0)]):
            row = signed(wanted_rows[at])
            for link in range(starts[back_base + row * back_stride], starts[back_base + row * back_stride + 1]):
                value = scratch[targets[link]]
                if len(hidden) and value and _among(hidden, signed(targets[link]) << 32 | row):
                    continue
                values[at] += value
        for at in range(from_starts[walker], from_starts[walker + 1]):
            scratch[from_rows[at]] = 0.0
    return values, totals
