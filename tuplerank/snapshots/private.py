"""Snapshots that are read through a caller's connection, where ours would wait for them or see something else.

Such a snapshot may hold writes that are never committed, or lack rows that others see, so it is not shared or saved.
"""

import weakref
from collections.abc import Hashable
from typing import Any

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.patience import patiently
from tuplerank.search.view import View
from tuplerank.snapshots.maker import Maker, Refresh
from tuplerank.snapshots.manager import SnapshotManager


class PrivateSnapshots:
    """`outlook` stands for all else that a snapshot depends on: the settings, the role, the stamp and the generation."""

    def __init__(self) -> None:
        self._by_transaction: weakref.WeakKeyDictionary[Any, tuple[Hashable, View]] = weakref.WeakKeyDictionary()
        self._committed: tuple[Hashable, View] | None = None  # any caller with the same outlook would read it too

    def find(self, manager: SnapshotManager, connection: sa.Connection, outlook: Hashable) -> View | None:
        transaction = connection.get_transaction()
        kept = self._by_transaction.get(transaction) if transaction else None
        return kept[1] if kept and kept[0] == _state_of(manager, connection, outlook) else None

    def make(
        self,
        manager: SnapshotManager,
        connection: sa.Connection,
        outlook: Hashable,
        progress: Progress,
        *,
        uncommitted: bool,
    ) -> View:
        if not uncommitted and (kept := self._committed) and kept[0] == outlook:
            view = kept[1]
        else:
            view = read_privately(manager, connection, progress)[0]
            if not uncommitted and not view.snapshot.schema.filtered:
                self._committed = outlook, view
        if transaction := connection.get_transaction():
            self._by_transaction[transaction] = _state_of(manager, connection, outlook), view
        return view

    def clear(self) -> None:
        self._by_transaction.clear()
        self._committed = None


def read_privately(manager: SnapshotManager, connection: sa.Connection, progress: Progress) -> tuple[View, Refresh]:
    held, database = manager.shelf.get(), manager.database

    def attempt(wait: float) -> tuple[View, Refresh]:
        maker = Maker(manager.store, manager.settings, connection, wait, borrowed=True)
        # A file's stamp does not show what is uncommitted.
        asked = database.stamps_writes and not database.in_memory
        made = maker.make(held.snapshot if held else None, progress, asked=asked)
        return held if held and made.snapshot is held.snapshot else View(made.snapshot, None), made.report

    return patiently(attempt)


def _state_of(manager: SnapshotManager, connection: sa.Connection, outlook: Hashable) -> Hashable:
    database, savepoint = manager.database, connection.get_nested_transaction()
    with database.briefly(connection):
        return (
            outlook,
            savepoint and weakref.ref(savepoint),
            database.own_writes(connection),
            database.schema_stamp(connection),
        )
