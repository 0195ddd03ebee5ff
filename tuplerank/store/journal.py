"""The record of changes: numbered batches, then the log that the triggers are writing.

A refresh moves the log's entries into a batch and deletes exactly those, so a transaction that commits late loses
nothing. An entry only names a row. Reading that row again is harmless, so any process can catch up from any batch.
"""

import json
import uuid
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.errors import Unreadable
from tuplerank.store.capture import Cursor, Entry
from tuplerank.store.store import State, Store

KEPT_CHANGES = 200_000  # reading more rows again takes about as long as a build
_BUILD = "build in generation "  # the key of an entry with no table


class Batch(NamedTuple):
    number: int = 0
    token: str = ""
    total: int = 0  # of entries, in it and all before it


def last_batch(store: Store, connection: sa.Connection) -> Batch:
    return Batch(*connection.execute(store.tables.last_batch).first() or ())


def has_news(store: Store, connection: sa.Connection, state: State, batch: tuple[int, str], cursor: Cursor) -> bool:
    """The log is asked first, since an entry may move from it into a batch in between."""
    return store.capture.has_news(connection, state.revision, cursor) or last_batch(store, connection)[:2] != batch


def seal(store: Store, connection: sa.Connection, *, build_in: int | None = None) -> None:
    """Move the log into a new batch. With a generation, it also tells all earlier snapshots that a build has begun."""
    try:
        with store.database.briefly(connection, keep=True), store.database.lenient_text(connection):
            entries = list(dict.fromkeys(store.capture.take_log(connection)))
    except Unreadable:  # a key that this connection's encoding cannot hold
        connection.execute(store.tables.changes.delete())
        entries = [(None, None)]
    if build_in is not None:
        entries.append((None, f"{_BUILD}{build_in}"))
    if not entries:
        return
    grouped: dict[str | None, list[str | None]] = {}
    for source, key in entries:
        grouped.setdefault(source, []).append(key)
    last, batches = last_batch(store, connection), store.tables.batches
    batch = Batch(last.number + 1, uuid.uuid4().hex, last.total + len(entries))
    connection.execute(batches.insert().values(**batch._asdict(), changes=json.dumps(list(grouped.items()))))
    connection.execute(batches.delete().where(batches.c.total < last.total - KEPT_CHANGES))


def generation_of_build(marker: str | None) -> int | None:
    """From the key of an entry with no table. Any other such entry says that changes were lost."""
    return int(marker.removeprefix(_BUILD)) if marker and marker.startswith(_BUILD) else None


def sealed_since(store: Store, connection: sa.Connection, number: int, token: str) -> list[Entry] | None:
    """The entries after a batch. None if it is no longer kept, or belongs to another history of the database."""
    batches = store.tables.batches.c
    later = sa.case((batches.number > number, batches.changes), else_="[]")
    wanted = sa.select(batches.number, batches.token, later).where(batches.number >= number).order_by(batches.number)
    rows = connection.execute(wanted).all()
    if not rows or (rows[0].token != token if number else rows[0].number != 1):
        return None
    return [(source, key) for _, _, grouped in rows for source, keys in json.loads(grouped) for key in keys]
