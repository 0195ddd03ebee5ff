"""Snapshots kept in the database, so that another host loads one instead of reading every table."""

import json
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.db.offload import compute
from tuplerank.graph import arrayfile
from tuplerank.graph.snapshot import Origin, Snapshot
from tuplerank.store.journal import KEPT_CHANGES, last_batch
from tuplerank.store.store import Store

PART_BYTES = 8 * 2**20
KEPT_SETTINGS = 4


class Published(NamedTuple):
    identifier: str
    origin: Origin
    total: int  # of captured changes, when it was published


def find(store: Store, connection: sa.Connection, settings: str) -> Published | None:
    table = store.tables.snapshots
    row = connection.execute(sa.select(table).where(table.c.settings == settings)).first()
    return Published(row.identifier, Origin.from_json(json.loads(row.origin)), row.total) if row else None


def load(store: Store, connection: sa.Connection, settings: str, published: Published) -> Snapshot | None:
    """None if it is damaged."""
    parts, data = store.tables.snapshot_parts.c, bytearray()
    numbers = connection.scalars(sa.select(parts.number).where(parts.settings == settings).order_by(parts.number)).all()
    try:
        for number in numbers:
            part = connection.scalar(sa.select(parts.data).where(parts.settings == settings, parts.number == number))
            data += compute(zlib.decompress, part)
    except zlib.error:
        return None
    if contents := compute(arrayfile.parse, bytes(data)):
        snapshot = Snapshot.from_contents(*contents)
        snapshot.origin = published.origin
        return snapshot
    return None


def compressed(snapshot: Snapshot) -> list[bytes]:
    with ThreadPoolExecutor() as threads:
        return list(threads.map(lambda part: zlib.compress(part, 1), _parts(snapshot)))


def save(
    store: Store, connection: sa.Connection, settings: str, identifier: str, origin: Origin, parts: list[bytes] | None
) -> None:
    """Replaces the one for the same settings, and drops others that are far behind. With no parts, they stay."""
    snapshots, stored_parts, total = (
        store.tables.snapshots,
        store.tables.snapshot_parts,
        last_batch(store, connection).total,
    )
    described = {"identifier": identifier, "origin": json.dumps(origin.to_json()), "total": total}
    if parts is None:
        same = snapshots.c.settings == settings, snapshots.c.identifier == identifier
        connection.execute(snapshots.update().where(*same).values(described))
        return
    rows = connection.execute(sa.select(snapshots).where(snapshots.c.settings != settings)).all()
    newest = sorted(rows, key=lambda row: json.loads(row.origin)[0], reverse=True)[: KEPT_SETTINGS - 1]
    kept = [row.settings for row in newest if row.total >= total - KEPT_CHANGES]
    for table in snapshots, stored_parts:
        connection.execute(table.delete().where(table.c.settings.not_in(kept)))
    connection.execute(snapshots.insert().values(settings=settings, **described))
    for number, part in enumerate(parts):
        connection.execute(stored_parts.insert(), {"settings": settings, "number": number, "data": part})


def _parts(snapshot: Snapshot) -> Iterator[bytearray]:
    part = bytearray()
    for piece in arrayfile.serialise(*snapshot.contents()):
        for first in range(0, len(piece), PART_BYTES):
            part += piece[first : first + PART_BYTES]
            if len(part) >= PART_BYTES:
                yield part
                part = bytearray()
    yield part
