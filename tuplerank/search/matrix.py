"""The transition matrix, and the rows behind its indices."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from tuplerank.arrays import Array
from tuplerank.graph.matrices import product
from tuplerank.search.rows import Rows
from tuplerank.search.view import View
from tuplerank.walk.transition import sparse_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Row = tuple[str, dict[str, Any]]


def transition_matrix(view: View, rates: Array) -> "csr_array":
    """A returning relation with a rate is spelled out, member by member."""
    graph, size = view.graph(view.rated_shape(rates)), view.snapshot.row_count
    whole = sparse_matrix(graph.links, graph.flow(rates, 1.0))
    if not graph.copies:
        return whole
    return whole[:size, :size] + product(whole[:size, size:], whole[size:, :size], "A matrix with returning relations")


class MatrixRows(Sequence[Row]):
    """Each item is (table, key), made when asked for. `index` finds a row without a scan."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._snapshot = rows, rows.snapshot

    def __len__(self) -> int:
        return self._snapshot.row_count

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> list[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | list[Row]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        ((table, _, (key,)),) = self._snapshot.keys_of(np.array([range(len(self))[index]]))
        return self._snapshot.schema.entities[table].name, self._rows.shown_keys(table, [key])[0]

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        number = self._rows.find(*self._rows.identify(value))
        if number not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not among the rows")
        return number
