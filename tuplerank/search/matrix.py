"""The transition matrix, and the rows behind its indices."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, overload

import numpy as np

from tuplerank.aliases import Value
from tuplerank.arrays import Array, offsets
from tuplerank.graph.matrices import product
from tuplerank.search.rows import Rows
from tuplerank.search.view import View
from tuplerank.walk.transition import sparse_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Row = tuple[str, dict[str, Value]]


def transition_matrix(view: View, rates: Array) -> "csr_array":
    """A returning relation with a rate is spelled out, member by member."""
    snapshot, graph = view.snapshot, view.graph(view.rated_shape(rates))
    whole, size = sparse_matrix(graph.links, graph.flow(rates, 1.0)), snapshot.capacity
    if graph.copies:
        through = product(whole[:size, size:], whole[size:, :size], "A matrix with returning relations")
        whole = whole[:size, :size] + through
    present = snapshot.rows_of(*range(len(snapshot.keys)))
    return whole[present][:, present]


class MatrixRows(Sequence[Row]):
    """Each item is (table, key), made when asked for. `index` finds a row without a scan."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._snapshot = rows, rows.snapshot
        self._first_index = offsets(rows.snapshot.sizes)  # by table; the matrix has no spare rows

    def __len__(self) -> int:
        return self._snapshot.row_count

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        table = int(np.searchsorted(self._first_index, index, "right")) - 1
        (key,) = self._snapshot.keys[table].take(np.array([index - self._first_index[table]]))
        return self._snapshot.schema.entities[table].name, self._rows.shown_keys(table, [key])[0]

    def index(self, value: Value, start: int = 0, stop: int | None = None) -> int:
        table, key = self._rows.identify(value)
        if (number := self._rows.find(table, key)) >= 0:
            number += int(self._first_index[table] - self._snapshot.links.first_row[table])
        if number not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not among the rows")
        return number
