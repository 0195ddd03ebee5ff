"""The array type that every package shares, and the few operations on arrays that belong to none of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuplerank.aliases import Json

Array = NDArray[Any]  # kernels are compiled for whichever element type they are given
Contents = tuple[dict[str, Json], dict[str, Array]]  # a header and named arrays, as one file holds them

NO_ROWS = np.zeros(0, np.int64)
NO_VALUES = np.zeros(0)


def frozen(array: Array) -> Array:
    """A read-only view. Mapped and computed arrays then share one compiled signature."""
    view = array.view()
    view.setflags(write=False)
    return view


def offsets(counts: Array) -> Array:
    """Where each of several runs starts, with the total last."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])


def spans(starts: Array, counts: Array) -> Array:
    """The positions in several ranges, one range after another."""
    ends = np.cumsum(counts)
    positions: Array = np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)
    return positions


def is_among(values: Array, ascending: Array) -> Array:
    """np.isin, without its sorting."""
    if not len(ascending):
        return np.zeros(len(values), np.bool_)
    found: Array = ascending.take(ascending.searchsorted(values), mode="clip") == values
    return found
