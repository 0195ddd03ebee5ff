"""Snapshots kept in the database, so that another host loads one instead of reading every table."""

import json
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.graph.snapshot import Snapshot
from tuplerank.snapshots.keep import arrayfile
from tuplerank.snapshots.keep.encoding import decode, encode
from tuplerank.snapshots.origin import Origin
from tuplerank.store.journal import KEPT_CHANGES, last_batch
from tuplerank.store.store import Store

PART_BYTES = 8 * 2**20  # writing one holds SQLite's lock only briefly
KEPT_SETTINGS = 4  # each is a whole copy; two applications, each in the middle of a deploy


class Published(NamedTuple):
    version: str
    origin: Origin
    total: int  # of captured changes, when it was published


def find(store: Store, connection: sa.Connection, settings: str) -> Published | None:
    table = store.tables.snapshots
    row = connection.execute(sa.select(table).where(table.c.settings == settings)).first()
    return Published(row.identifier, Origin.from_json(json.loads(row.origin)), row.total) if row else None


def fetch(store: Store, connection: sa.Connection, settings: str, published: Published) -> list[bytes]:
    parts, name = store.tables.snapshot_parts.c, _name(settings, published.version)
    numbers = connection.scalars(sa.select(parts.number).where(parts.settings == name).order_by(parts.number)).all()
    return [connection.scalar(sa.select(parts.data).where(parts.settings == name, parts.number == n)) for n in numbers]


def parse(parts: list[bytes]) -> Snapshot | None:
    """None if it is damaged."""
    try:
        contents = arrayfile.parse(b"".join(map(zlib.decompress, parts)))
    except zlib.error:
        return None
    return decode(*contents) if contents else None


def compressed(snapshot: Snapshot) -> list[bytes]:
    with ThreadPoolExecutor() as threads:
        return list(threads.map(lambda part: zlib.compress(part, 1), _parts(snapshot)))


def stage(store: Store, connection: sa.Connection, settings: str, version: str, number: int, part: bytes) -> None:
    """Each part has a transaction of its own, so that SQLite's writers get their turn in between."""
    parts, name = store.tables.snapshot_parts, _name(settings, version)
    connection.execute(parts.delete().where(parts.c.settings == name, parts.c.number == number))
    connection.execute(parts.insert(), {"settings": name, "number": number, "data": part})


def save(
    store: Store, connection: sa.Connection, settings: str, version: str, origin: Origin, staged: int | None
) -> None:
    """Replaces the one for the same settings, and drops others that are far behind. With none staged, parts stay."""
    snapshots, parts, total = store.tables.snapshots, store.tables.snapshot_parts, last_batch(store, connection).total
    described = {"identifier": version, "origin": json.dumps(origin.to_json()), "total": total}
    if staged is None:
        same = snapshots.c.settings == settings, snapshots.c.identifier == version
        connection.execute(snapshots.update().where(*same).values(described))
        return
    if connection.scalar(sa.select(sa.func.count()).where(parts.c.settings == _name(settings, version))) != staged:
        return  # another host published meanwhile, and cleared them away
    rows = connection.execute(sa.select(snapshots).where(snapshots.c.settings != settings)).all()
    newest = sorted(rows, key=lambda row: json.loads(row.origin)[0], reverse=True)[: KEPT_SETTINGS - 1]
    kept = {row.settings: row.identifier for row in newest if row.total >= total - KEPT_CHANGES}
    names = [_name(*each) for each in (kept | {settings: version}).items()]
    connection.execute(snapshots.delete().where(snapshots.c.settings.not_in(list(kept))))
    connection.execute(parts.delete().where(parts.c.settings.not_in(names)))
    connection.execute(snapshots.insert().values(settings=settings, **described))


def _name(settings: str, version: str) -> str:
    return f"{settings} {version}"


def _parts(snapshot: Snapshot) -> Iterator[bytearray]:
    part = bytearray()
    for piece in arrayfile.serialise(*encode(snapshot)):
        for first in range(0, len(piece), PART_BYTES):
            part += piece[first : first + PART_BYTES]
            if len(part) >= PART_BYTES:
                yield part
                part = bytearray()
    yield part
