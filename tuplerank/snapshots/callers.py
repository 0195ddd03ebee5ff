"""Versions for callers who hold a connection, and perhaps locks and uncommitted rows.

Our own work must not wait for such a caller, and may not see what they do. A private version is then read through their
connection. It may hold writes that are never committed, or lack rows that others see, so it is never stored.
"""

import weakref
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.patience import patiently
from tuplerank.errors import DatabaseError
from tuplerank.snapshots import updating
from tuplerank.snapshots.manager import Request, SnapshotManager
from tuplerank.snapshots.notice import Sight
from tuplerank.snapshots.origin import Gap
from tuplerank.snapshots.read.reader import Reader
from tuplerank.snapshots.updating import Update
from tuplerank.snapshots.version import Version

CALLER_PATIENCE_SECONDS = 1.0  # for a lock that may be the caller's, or be queued behind one of theirs


class _Private(NamedTuple):
    outlook: Hashable  # all that it depends on
    version: Version


class Callers:
    def __init__(self) -> None:
        self._by_transaction = weakref.WeakKeyDictionary[sa.Transaction, _Private]()
        self._reading_own_writes = weakref.WeakSet[sa.Transaction]()
        self._committed: _Private | None = None  # any caller with the same outlook would read it too

    def must_read_own(self, manager: SnapshotManager, connection: sa.Connection) -> bool:
        """Whether the shared version will not do, however current it is."""
        database = manager.database
        is_for_own = (
            database.in_memory or (database.shared and database.stamps_writes) or self._reads_own_writes(connection)
        )
        return is_for_own and database.has_uncommitted(connection)

    def _reads_own_writes(self, connection: sa.Connection) -> bool:
        return connection.get_transaction() in self._reading_own_writes

    def refresh(self, manager: SnapshotManager, connection: sa.Connection, sight: Sight, progress: Progress) -> Update:
        """From now on, this transaction's queries find its uncommitted rows."""
        self._reading_own_writes.add(connection.get_transaction() or connection.begin())
        update = read_privately(manager, connection, manager.newest(), progress, asked=True)
        self._keep(manager, connection, sight, update)
        return update

    def version_for(
        self, manager: SnapshotManager, connection: sa.Connection, sight: Sight, progress: Progress
    ) -> Version:
        """For a caller who has none at hand."""
        database = manager.database
        with database.briefly(connection):
            uncommitted = database.has_uncommitted(connection)
        is_wanted = uncommitted and self._reads_own_writes(connection)
        if database.shared and not uncommitted:
            return manager.follow(sight, Request(progress, through=connection if database.in_memory else None))
        transaction = connection.get_transaction()
        kept = self._by_transaction.get(transaction) if transaction else None
        if kept and kept.outlook == self._outlook(manager, connection, sight):
            return kept.version
        if not is_wanted and database.can_spare(connection):
            with suppress(DatabaseError):
                version = manager.follow(
                    sight, Request(progress), patience=0 if uncommitted else CALLER_PATIENCE_SECONDS
                )
                is_migrating = uncommitted and not database.stamps_writes and version.origin.stamp != sight.stamp
                if not is_migrating:
                    return version
        start, owner = manager.newest(), (manager.settings.key, sight.access.role)
        if not uncommitted and (committed := self._committed) and committed.outlook == owner:
            start = start if start and start.checked > committed.version.checked else committed.version
        # A file's stamp does not show what is uncommitted.
        asked = is_wanted or (uncommitted and database.stamps_writes)
        update = read_privately(manager, connection, start, progress, asked=asked)
        if not uncommitted and not update.version.view.snapshot.schema.filtered:
            self._committed = _Private(owner, update.version)
        self._keep(manager, connection, sight, update)
        return update.version

    def forget(self) -> None:
        self._by_transaction.clear()
        self._committed = None

    def _keep(self, manager: SnapshotManager, connection: sa.Connection, sight: Sight, update: Update) -> None:
        """Only a build is worth keeping. Catching up again is cheap, and sees even a rollback in plain SQL."""
        if transaction := connection.get_transaction():
            self._by_transaction.pop(transaction, None)
            if update.report.rebuilt:
                self._by_transaction[transaction] = _Private(self._outlook(manager, connection, sight), update.version)

    def _outlook(self, manager: SnapshotManager, connection: sa.Connection, sight: Sight) -> Hashable:
        database, savepoint = manager.database, connection.get_nested_transaction()
        follows_writes = database.stamps_writes or self._reads_own_writes(connection)
        with database.briefly(connection):
            own = follows_writes and database.own_writes(connection), database.schema_stamp(connection)
        shared = manager.settings.key, sight.access.role, sight.stamp, sight.state and sight.state.generation
        return shared, savepoint and weakref.ref(savepoint), own


def read_privately(
    manager: SnapshotManager, connection: sa.Connection, start: Version | None, progress: Progress, *, asked: bool
) -> Update:
    def attempt(wait: float) -> Update:
        reader, reason = Reader(manager.store, manager.settings, connection, wait, borrowed=True), updating.NOTHING_HELD
        try:
            if start:
                return updating.catch_up(reader, start, asked=asked)
        except Gap as gap:
            reason = str(gap)
        return updating.load_published(reader, start, asked=asked) or updating.build(reader, start, reason, progress)

    update = patiently(attempt)
    return update._replace(version=replace(update.version, stored=None))
