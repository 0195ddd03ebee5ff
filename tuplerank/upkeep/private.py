"""Snapshots that are read through a caller's connection, where ours would wait for them or see something else.

Such a snapshot may hold writes that are never committed, or lack rows that others see, so it is not shared or saved.
"""

import weakref
from collections.abc import Hashable
from typing import Any

import sqlalchemy as sa

from tuplerank.db.patience import patiently
from tuplerank.graph.extract import Progress
from tuplerank.search.prepared import Prepared
from tuplerank.upkeep.keeper import Keeper
from tuplerank.upkeep.maker import Maker, Refresh


class PrivateSnapshots:
    """`view` stands for all else that a snapshot depends on: the settings, the role, the stamp and the generation."""

    def __init__(self) -> None:
        self._by_transaction: weakref.WeakKeyDictionary[Any, tuple[Hashable, Prepared]] = weakref.WeakKeyDictionary()
        self._committed: tuple[Hashable, Prepared] | None = None  # any caller with the same view would read it too

    def find(self, keeper: Keeper, connection: sa.Connection, view: Hashable) -> Prepared | None:
        transaction = connection.get_transaction()
        kept = self._by_transaction.get(transaction) if transaction else None
        return kept[1] if kept and kept[0] == _state_of(keeper, connection, view) else None

    def make(
        self, keeper: Keeper, connection: sa.Connection, view: Hashable, progress: Progress, *, uncommitted: bool
    ) -> Prepared:
        if not uncommitted and (kept := self._committed) and kept[0] == view:
            prepared = kept[1]
        else:
            prepared = read_privately(keeper, connection, progress)[0]
            if not uncommitted and not prepared.snapshot.schema.filtered:
                self._committed = view, prepared
        if transaction := connection.get_transaction():
            self._by_transaction[transaction] = _state_of(keeper, connection, view), prepared
        return prepared

    def clear(self) -> None:
        self._by_transaction.clear()
        self._committed = None


def read_privately(keeper: Keeper, connection: sa.Connection, progress: Progress) -> tuple[Prepared, Refresh]:
    held, database = keeper.shelf.get(), keeper.database

    def attempt(wait: float) -> tuple[Prepared, Refresh]:
        maker = Maker(keeper.store, keeper.settings, connection, wait, borrowed=True)
        # A file's stamp does not show what is uncommitted.
        asked = database.stamps_writes and not database.in_memory
        made = maker.make(held.snapshot if held else None, progress, asked=asked)
        return held if held and made.snapshot is held.snapshot else Prepared(made.snapshot, None), made.report

    return patiently(attempt)


def _state_of(keeper: Keeper, connection: sa.Connection, view: Hashable) -> Hashable:
    database, savepoint = keeper.database, connection.get_nested_transaction()
    with database.briefly(connection):
        return (
            view,
            savepoint and weakref.ref(savepoint),
            database.own_writes(connection),
            database.schema_stamp(connection),
        )
