"""On SQLite, what each row of a table held when the snapshot was read, by rowid.

A trigger that names a column stops the application from dropping it, and one that names its table breaks when that is
renamed in legacy mode. So unless the primary key says enough, triggers log only the rowid, and this supplies the rest.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from tuplerank.aliases import Key, Value
from tuplerank.arrays import Array
from tuplerank.db.spool import Batch
from tuplerank.graph.keys import Keys, as_integers, encode_key
from tuplerank.graph.statements import ROWID_COLUMN, Reader, labelled
from tuplerank.schema.model import Column, Source
from tuplerank.text.strings import Packed, Splice, pack


class Ledger(NamedTuple):
    rowids: Array  # ascending
    values: Array | Packed  # as keys are stored
    edits: Mapping[int, Key | None] = {}  # since the base; None for a row that has gone
    growth: int = 0

    @property
    def size(self) -> int:
        return len(self.rowids) + self.growth

    @classmethod
    def of(cls, batches: Iterable[Batch]) -> "Ledger":
        """From what `select_ledger` reads."""
        rowids, parts = [np.zeros(0, np.int64)], list[Value]()
        for first, *columns in batches:
            rowids.append(np.array(first, np.int64))
            integers = as_integers(columns)
            parts.append(list(map(encode_key, zip(*columns, strict=True))) if integers is None else integers)
        if all(isinstance(part, np.ndarray) for part in parts):
            return cls(np.concatenate(rowids), np.concatenate([rowids[0], *parts]))
        return cls(np.concatenate(rowids), pack([text for part in parts for text in _encoded(part)]))

    def held(self, rowids: Sequence[int]) -> dict[int, Key]:
        places = self._places([each for each in rowids if each not in self.edits])
        found = dict(zip(self.rowids[places].tolist(), Keys(self.values).take(places), strict=True))
        return found | {each: key for each in rowids if (key := self.edits.get(each)) is not None}

    def edited(self, rowids: Sequence[int], present: Mapping[int, Key]) -> "Ledger":
        """Of `rowids`, only the `present` ones remain, with these values."""
        before = self.held(rowids)
        differing = {each: present.get(each) for each in rowids if present.get(each) != before.get(each)}
        growth = self.growth + len(present) - len(before)
        return self._replace(edits={**self.edits, **differing}, growth=growth) if differing else self

    def merged(self) -> "Ledger":
        present = {rowid: key for rowid, key in self.edits.items() if key is not None}
        added = np.array(sorted(present), np.int64)
        splice = Splice(self._places(list(self.edits)), np.searchsorted(self.rowids, added))
        values = Keys(self.values).spliced(splice, [present[rowid] for rowid in added.tolist()])
        return Ledger(splice.of_array(self.rowids, added), values.stored)

    def _places(self, rowids: Sequence[int]) -> Array:
        places = Keys(self.rowids).places_of(list(zip(rowids)))
        return np.unique(places[places >= 0])


def select_ledger(source: Source, columns: Sequence[Column]) -> tuple[sa.Select[Any], sa.ColumnElement[Any]]:
    """With the rowid, for a filter."""
    rowid = ROWID_COLUMN
    reader = Reader(source, [rowid, *columns])
    wanted = labelled([reader[rowid], *map(reader.key, columns)])
    return wanted.select_from(reader.clause).order_by(reader[rowid]), reader[rowid]


def _encoded(part: Array | list[str]) -> list[str]:
    return part if isinstance(part, list) else [f"[{value}]" for value in part.tolist()]
