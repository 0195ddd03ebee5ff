"""The rows behind the indices of a matrix."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from tuplerank.graph.keyforms import find_key, key_values
from tuplerank.graph.snapshot import Snapshot

Row = tuple[str, dict[str, Any]]


class MatrixRows(Sequence[Row]):
    """Each item is (table, key), made when asked for. `index` finds a row without a scan."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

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
        entity = self._snapshot.schema.entities[table]
        return entity.name, {column.name: value for column, value in zip(entity.key, key, strict=True)}

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        snapshot = self._snapshot
        table = snapshot.schema.entity_number(value[0])
        place = find_key(snapshot.keys[table], key_values(snapshot.schema.entities[table], value[1]))
        number = place + int(snapshot.links.first_row[table])
        if place < 0 or number not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not among the rows")
        return number
