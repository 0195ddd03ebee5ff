"""The record of changes: numbered batches, then the log that the triggers are writing.

A refresh moves the log's entries into a batch and deletes exactly those, so a transaction that commits late loses
nothing. An entry only names a row. Reading that row again is harmless, so any process can catch up from any batch.
"""

import json
import uuid
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Key
from tuplerank.errors import Unreadable
from tuplerank.graph.ledger import Ledger, select_ledger
from tuplerank.graph.screening import screened_for_ledger
from tuplerank.graph.snapshot import Position
from tuplerank.graph.statements import ROWID_COLUMN
from tuplerank.schema.model import Schema, Source
from tuplerank.snapshots.read.rows import fetch
from tuplerank.store.capture import Entry, Watch
from tuplerank.store.store import Store
from tuplerank.store.watched import watched_columns

KEPT_CHANGES = 200_000


class Gap(Exception):
    """The record cannot bring a snapshot up to date. The message says why."""


class Batch(NamedTuple):
    number: int = 0
    token: str = ""
    total: int = 0  # of entries, in it and all before it


def last_batch(store: Store, connection: sa.Connection) -> Batch:
    batches = store.tables.batches.c
    newest = sa.select(batches.number, batches.token, batches.total).order_by(batches.number.desc()).limit(1)
    return Batch(*connection.execute(newest).first() or ())


def seal(store: Store, connection: sa.Connection, *, everything: bool = False) -> None:
    """Move the log into a new batch. With `everything`, the batch voids all earlier snapshots."""
    try:
        with store.database.briefly(connection, keep=True), store.database.lenient_text(connection):
            entries = store.capture.take_log(connection)
    except Unreadable:  # a key that this connection's encoding cannot hold
        connection.execute(store.tables.changes.delete())
        everything = True
    entries = [(None, None)] if everything else list(dict.fromkeys(entries))
    if not entries:
        return
    grouped: dict[str | None, list[str | None]] = {}
    for source, key in entries:
        grouped.setdefault(source, []).append(key)
    last, batches = last_batch(store, connection), store.tables.batches
    batch = Batch(last.number + 1, uuid.uuid4().hex, last.total + len(entries))
    connection.execute(batches.insert().values(**batch._asdict(), changes=json.dumps(list(grouped.items()))))
    connection.execute(batches.delete().where(batches.c.total < last.total - KEPT_CHANGES))


def position_of(store: Store, connection: sa.Connection) -> Position:
    number, token, _ = last_batch(store, connection)
    return Position(number, token, store.capture.read_log(connection, 0).cursor, store.capture.stamp(connection))


class Changes:
    """What was written since a position, as far as one schema cares. Read it inside one consistent transaction."""

    def __init__(self, store: Store, connection: sa.Connection, schema: Schema, since: Position | None) -> None:
        self._capture, self._connection = store.capture, connection
        stamp, last = store.capture.stamp(connection), last_batch(store, connection)
        if unwatched := store.capture.unwatched(connection, schema):
            raise Gap(f"no trigger records the changes of {unwatched[0].table}")
        if since is None:
            raise Gap("the snapshot is older than the triggers")
        entries = _sealed_since(store, connection, since) if last[:2] != since[:2] else []
        log = store.capture.read_log(connection, since.cursor if last[:2] == since[:2] else 0)
        self.position = Position(last.number, last.token, log.cursor, stamp)

        self._schema = schema
        watched = self._watched = watched_columns(schema)
        self._families = store.capture.families(connection, list(watched))
        grouped: dict[str | None, set[str | None]] = {}
        for text, key in entries + log.entries:
            grouped.setdefault(text, set()).add(key)
        if None in grouped or sum(map(len, grouped.values())) > KEPT_CHANGES:
            raise Gap("a build was asked for, or more rows changed than the log holds")
        self._logged: dict[Watch, list[str]] = {}
        for text, keys in grouped.items():
            watch = Watch.parse(text or "")
            for source in (source for source, family in self._families.items() if watch.source in family):
                if None in keys:
                    raise Gap(f"{source.table} was truncated, altered or changed in bulk")
                if not watch.covers([column.name for column in watched[source]]):
                    raise Gap(f"the triggers of {source.table} did not log its key")
                self._logged[watch] = sorted(filter(None, keys))
        if stamp != since.capture:
            raise Gap("the schema or a trigger has changed")
        self.count = sum(map(len, self._logged.values()))

    def written(self, ledgers: dict[Source, Ledger], source: Source) -> list[Key]:
        """The watched columns of a table's changed rows, before and after. It brings the table's ledger up to date."""
        keys, columns = [], self._watched[source]
        for watch, logged in self._logged.items():
            if watch.source not in self._families[source]:
                continue
            if not watch.by_rowid:
                keys += self._capture.decode(self._connection, watch, columns, logged)
                continue
            rowids = self._capture.decode(self._connection, watch, [ROWID_COLUMN], logged)
            statement, rowid = select_ledger(source, columns)
            rows, numbers = list(fetch(self._connection, statement, [rowid], rowids)), [each for (each,) in rowids]
            keys += ledgers[source].held(numbers) + [row[1:] for row in rows]
            kept = screened_for_ledger(self._schema, source, list(zip(*rows, strict=True))) if rows else []
            ledgers[source] = ledgers[source].edited(numbers, {row[0]: row[1:] for row in zip(*kept, strict=True)})
        return keys

    def may_have_lost_rows(self) -> list[Source]:
        """The written tables from which rows may have gone unlogged."""
        lose = partial(self._capture.may_lose_rows, self._connection)
        return [watch.source for watch in self._logged if lose(watch.source, watch.by_rowid)]


def _sealed_since(store: Store, connection: sa.Connection, since: Position) -> list[Entry]:
    batches = store.tables.batches
    rows = connection.execute(
        sa.select(batches).where(batches.c.number >= since.batch).order_by(batches.c.number)
    ).all()
    if not rows or (rows[0].token != since.token if since.batch else rows[0].number != 1):
        raise Gap("the snapshot is older than the kept changes, or the database was restored")
    later = [json.loads(row.changes) for row in rows if row.number > since.batch]
    return [(source, key) for grouped in later for source, keys in grouped for key in keys]
