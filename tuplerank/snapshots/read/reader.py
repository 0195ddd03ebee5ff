"""Reading through one connection. Each method holds one short transaction at a time, and writes nothing."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.errors import Unreadable
from tuplerank.graph.screening import UnfitKey
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.model import Schema, Source
from tuplerank.schema.sampling import UNREADABLE
from tuplerank.snapshots.notice import Sight, fits, is_logged
from tuplerank.snapshots.origin import Gap, Origin, Position
from tuplerank.snapshots.read.changes import TOO_MANY, present_position
from tuplerank.snapshots.read.patch import Patch
from tuplerank.snapshots.read.rejudging import has_new_values
from tuplerank.snapshots.read.rows import RowReader
from tuplerank.snapshots.read.tables import Extract, extract
from tuplerank.snapshots.settings import Settings
from tuplerank.store.store import State, Store
from tuplerank.store.watched import watched_columns

OUTDATED = "outdated"  # a stamp that fits no database
SCHEMA_CHANGED = "the schema or a trigger has changed"


class Reading(NamedTuple):
    """What has happened since an origin."""

    origin: Origin
    state: State | None
    rows: RowReader | None  # for the next reading
    patch: Patch | None = None
    changes: int = 0
    counts: Mapping[Source, int] = {}  # see RowReader.counts
    is_to_be_judged: bool = False  # the schema that a build would choose may have changed


class Reader:
    """It raises Busy once it has waited `lock_wait` for a lock. A `borrowed` connection keeps its isolation level.

    `sight` is what a connection like this one has just shown, which need not be read again if nothing has committed.
    """

    def __init__(
        self,
        store: Store,
        settings: Settings,
        connection: sa.Connection,
        lock_wait: float,
        *,
        borrowed: bool,
        sight: Sight | None = None,
    ) -> None:
        self.store, self.settings, self.connection = store, settings, connection
        self._database, self._lock_wait, self._borrowed = store.database, lock_wait, borrowed
        self._sight, self._commits = sight, ""

    @contextmanager
    def transaction(self) -> Iterator[State | None]:
        database, connection = self._database, self.connection
        opening = database.briefly if self._borrowed else database.reading
        with opening(connection, self._lock_wait), database.lenient_text(connection):
            self._commits, sight = database.probe(connection).commits, self._sight
            self._sight = sight if sight and self._commits and sight.probe.commits == self._commits else None
            yield self._sight.state if self._sight else self.store.state(connection)

    def schema(self, findings: Collection[str], unreadable: Mapping[str, str] | None = None) -> Schema:
        return self.settings.introspect(self._database, self.connection, self._lock_wait, findings, unreadable)

    def schema_stamp(self) -> str:
        with self._database.briefly(self.connection, self._lock_wait):
            return self._database.schema_stamp(self.connection)

    def judged_again(self, schema: Schema, reason: str) -> Schema:
        """Today's, if it fits the same snapshot; or else a Gap."""
        failed = {name: why for name, why in schema.skipped if why.startswith(UNREADABLE)}
        judged = self.schema(schema.findings, failed)
        # Another role may have read it, from tables that this one cannot read or without rows that it can.
        if judged.as_indexed() != schema.as_indexed() or not set(schema.filtered) <= set(judged.filtered):
            raise Gap(reason)
        return replace(judged, filtered=schema.filtered)

    def changes(
        self,
        snapshot: Snapshot,
        since: Origin,
        rows: RowReader | None,
        *,
        asked: bool,
        reported: Position | None = None,
    ) -> Reading:
        """Unless a refresh was `asked` for, tables whose writes cannot be noticed are left as they are.

        The changes before `reported` are read, but not counted.
        """
        database, connection, schema = self._database, self.connection, snapshot.schema
        now, stamp = datetime.now(UTC), self._file_stamp(settled=False)
        try:
            with self.transaction() as state:
                origin = self._stamped(since, now, stamp, state)
                has_ddl = origin.schema_stamp != since.schema_stamp
                if not (asked or since.position) and fits(since, origin.stamp, state):
                    return Reading(since, state, None)
                if asked or database.stamps_writes or is_logged(state) != bool(since.position):
                    self._require_journal(since, origin, state, asked)
                elif not fits(since._replace(stamp=origin.stamp), origin.stamp, state) and since.unfollowed:
                    raise Gap("another host has read the tables again")
                if has_ddl:
                    origin = origin._replace(tables_stamp=self.store.capture.stamp(connection, schema))
                if state is None or since.position is None:
                    self._require_same_tables(snapshot, since, origin)
                    kept = origin._replace(as_of=since.as_of, commits=since.commits)
                    return Reading(kept, state, None, is_to_be_judged=has_ddl)
                if rows is None or has_ddl or rows.schema is not schema:
                    rows = RowReader(self.store, connection, schema)
                changes = rows.finder.since(connection, state, since.position)
                self._require_same_tables(snapshot, since, origin)
                if asked and changes.position.superseded is not None:
                    raise Gap(TOO_MANY)
                origin = origin._replace(position=changes.position)
                if not changes.count:
                    origin = origin if asked else origin._replace(as_of=since.as_of)
                    return Reading(origin, state, rows, is_to_be_judged=has_ddl)
                count = changes.count if reported is None else self._count_since(rows, state, reported, changes.count)
                patch, counts = rows.read(connection, snapshot, changes), rows.counts(connection, snapshot, changes)
                is_to_be_judged = has_ddl or has_new_values(connection, snapshot, patch)
                return Reading(origin, state, rows, patch, count, counts, is_to_be_judged)
        except Unreadable as error:
            is_ddl = self.schema_stamp() != since.schema_stamp
            raise Gap(SCHEMA_CHANGED if is_ddl else f"the changed rows cannot be read: {error.cause}") from error
        except UnfitKey as unfit:
            raise Gap(f"{min(unfit.columns)} now holds a secret") from unfit

    @contextmanager
    def everything(
        self, schema: Schema, schema_stamp: str, progress: Progress
    ) -> Iterator[tuple[Extract, Origin, State | None]]:
        """`schema_stamp` is from before the schema was read. The transaction has ended when the rows are yielded."""
        database, connection, capture, ledgers = self._database, self.connection, self.store.capture, []
        with database.spooling(connection) as set_aside:
            now, stamp = datetime.now(UTC), self._file_stamp(settled=True)
            with self.transaction() as state:
                everything = tuple(watched_columns(schema))
                origin = Origin(now, "", "", capture.stamp(connection, schema), "", 0, None, everything, 0)
                origin = self._stamped(origin, now, stamp, state)
                if origin.schema_stamp != schema_stamp:
                    origin = origin._replace(stamp=OUTDATED, schema_stamp=OUTDATED, tables_stamp=OUTDATED)
                elif state and is_logged(state):
                    position = present_position(self.store, connection, state)
                    origin = origin._replace(
                        position=position, unfollowed=tuple(capture.unfollowed(connection, schema))
                    )
                    watches = (each.watch for each in capture.installed(connection) if each.whole)
                    ledgers = [watch.source for watch in watches if watch.by_rowid]
                if origin.unfollowed:
                    origin = origin._replace(writes=database.counted_writes(connection, origin.unfollowed))
                extracted = extract(database, connection, set_aside, schema, ledgers, progress, self._lock_wait)
            with database.clear_errors():
                yield extracted, origin, state

    def _file_stamp(self, *, settled: bool) -> str | None:
        """One that is not part of the transaction must be taken before it, so that it is never newer than the rows."""
        database = self._database
        if not database.stamps_writes:
            return None
        with database.briefly(self.connection, self._lock_wait):
            return database.settled_stamp(self.connection) if settled else database.stamp(self.connection)

    def _stamped(self, origin: Origin, now: datetime, stamp: str | None, state: State | None) -> Origin:
        schema_stamp = self._sight.stamp if self._sight else self._database.schema_stamp(self.connection)
        commits, generation = self._commits, state.generation if state else 0
        return origin._replace(
            as_of=now, stamp=stamp or schema_stamp, schema_stamp=schema_stamp, commits=commits, generation=generation
        )

    def _require_journal(self, since: Origin, origin: Origin, state: State | None, asked: bool) -> None:
        if state is None or not state.capture:
            raise Gap("no triggers record the changes; `tuplerank install` adds them")
        if not state.may_follow:
            raise Gap("this role may not read the recorded changes")
        if since.position is None:
            raise Gap("the snapshot is older than the triggers")
        if since.unfollowed and (asked or origin.stamp != since.stamp):
            raise Gap(f"no trigger records the changes of {since.unfollowed[0].table}")

    def _require_same_tables(self, snapshot: Snapshot, since: Origin, origin: Origin) -> None:
        if not self.store.capture.carries_on(since.tables_stamp, origin.tables_stamp, bool(snapshot.ledgers)):
            raise Gap(SCHEMA_CHANGED)
        if origin.schema_stamp != since.schema_stamp and since.position:
            unfollowed = self.store.capture.unfollowed(self.connection, snapshot.schema)
            if tuple(unfollowed) != since.unfollowed:
                raise Gap(f"no trigger records the changes of {unfollowed[0].table}" if unfollowed else SCHEMA_CHANGED)

    def _count_since(self, rows: RowReader, state: State, position: Position, otherwise: int) -> int:
        try:
            return rows.finder.since(self.connection, state, position).count
        except Gap:
            return otherwise
