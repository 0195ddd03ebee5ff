"""The rows behind the indices of a matrix."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from tuplerank.search.rows import Rows

Row = tuple[str, dict[str, Any]]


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
        return self._snapshot.schema.entities[table].name, self._rows.shown_key(table, key)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        number = self._rows.find(*self._rows.identify(value))
        if number not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not among the rows")
        return number
