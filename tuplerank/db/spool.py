"""Rows that were read in a transaction and are worked on after it."""

import io
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from sqlalchemy import Select

from tuplerank.aliases import Value
from tuplerank.db.deadline import checkpoint
from tuplerank.db.keytypes import converted

BATCH_ROWS = 20_000  # enough to hide the cost of a call, and a few MB as Python objects
Batch = list[Sequence[Value]]  # by column
Counted = Callable[[int], None]  # told how many rows have been read so far
SetAside = Callable[[Select[Any], Counted], Iterator[Batch]]


def by_column(statement: Select[Any], rows: Iterable[Sequence[Sequence[Value]]]) -> Iterator[Batch]:
    """From batches of the driver's own rows."""
    types = [column.type for column in statement.selected_columns]
    for batch in rows:
        checkpoint()
        yield [converted(kind, [row[place] for row in batch]) for place, kind in enumerate(types)]


def held_in_memory(batches: Iterable[Batch], counted: Counted) -> Iterator[Batch]:
    """Reads them all now. Pickled, they take a tenth of the room, and each is freed as it is handed on."""
    held, count = deque[bytes](), 0
    for batch in batches:
        pickler = pickle.Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.fast = True  # no value holds itself, and remembering each takes most of the time
        pickler.dump(batch)
        held.append(buffer.getvalue())
        counted(count := count + len(batch[0]))
    return (pickle.loads(held.popleft()) for _ in range(len(held)))
