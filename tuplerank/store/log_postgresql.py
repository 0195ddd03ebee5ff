"""Reading PostgreSQL's log from a cursor, without writing. Entries are not in the order of commits.

So a cursor says which transactions have been seen: all below `floor` that are not `pending`, and those in `seen`.
"""

import json
from functools import cache
from typing import NamedTuple

import sqlalchemy as sa

from tuplerank.store.capture import Cursor

Row = tuple[str | None, str | None]  # a source and a key

# Before revision 0004 there is only xmin, which has 32 bits, no index, and may be a subtransaction's.
_FROM_XMIN = "now.next + ((CAST(CAST(c.xmin AS text) AS bigint) - now.next + 2147483648) & 4294967295) - 2147483648"
_NOW = """(SELECT CAST(s AS text), txid_snapshot_xmax(s), txid_current_if_assigned(), pg_is_in_recovery()
           FROM pg_catalog.txid_current_snapshot() s OFFSET 0) AS now (snapshot, next, own, is_standby)"""


class _Seen(NamedTuple):
    floor: int
    pending: list[int]
    seen: list[int]

    def parameters(self) -> dict[str, object]:
        listed = {name: f"{{{json.dumps(getattr(self, name))[1:-1]}}}" for name in ("pending", "seen")}
        return {"floor": self.floor, **listed}


def read(connection: sa.Connection, revision: str, after: Cursor | None) -> tuple[list[Row], Cursor]:
    """With no cursor, no entries are returned."""
    is_indexed = revision >= "0004"
    before = _Seen(*after) if after else _Seen(0, [], [])
    rows = connection.execute(_statement(is_indexed, bool(after)), before.parameters()).all()
    snapshot, end, own, is_standby = rows[0][:4]
    oldest, _, running = snapshot.split(":")
    if is_indexed and not is_standby:
        now = _Seen(end, [*map(int, filter(None, running.split(","))), *filter(None, [own])], [])
    else:  # the snapshot does not list every transaction that may yet commit
        writers = {*before.seen, *(row.writer for row in rows if row.writer is not None)}
        now = _Seen(int(oldest), [], sorted(each for each in writers if each >= int(oldest) and not own))
    entries: list[Row] = [(row.source, row.key) for row in rows if after and row.writer is not None]
    least = min([before.floor, *before.pending])
    entries = [(source, key) for source, key in entries if source or not key or json.loads(key)[0] >= least]  # a cut
    is_restored = end < before.floor and not (own or is_standby)
    return entries + [(None, None)] * is_restored, list(now)


def has_news(connection: sa.Connection, revision: str, after: Cursor) -> bool:
    return bool(connection.scalar(_any_news(revision >= "0004"), _Seen(*after).parameters()))


def _unseen(is_indexed: bool) -> tuple[str, str]:
    """An entry's writer, and the condition. A writer from the future came with a dump from another server."""
    pending, seen = (f"CAST(CAST(:{name} AS text) AS bigint[])" for name in ("pending", "seen"))
    writer = "c.writer" if is_indexed else f"({_FROM_XMIN})"
    later = f"{writer} >= CAST(:floor AS bigint)" + " AND c.writer < now.next" * is_indexed
    return writer, f"({later} OR {writer} = ANY ({pending} || now.own)) AND {writer} <> ALL ({seen})"


@cache
def _statement(is_indexed: bool, with_entries: bool) -> sa.TextClause:
    """One statement, so that the entries and the cursor belong to one snapshot at any isolation level."""
    writer, condition = _unseen(is_indexed)
    columns = "c.source, CAST(c.key AS text) AS key" if with_entries else "NULL AS source, NULL AS key"
    condition += "" if with_entries else f" AND {writer} >= CAST(split_part(now.snapshot, ':', 1) AS bigint)"
    return sa.text(
        f"SELECT now.*, {writer} AS writer, {columns} FROM {_NOW} LEFT JOIN tuplerank.changes c ON {condition}"
    )


@cache
def _any_news(is_indexed: bool) -> sa.TextClause:
    """A caller's own writes are no news to anyone else. A server that has gone back in time is."""
    writer, condition = _unseen(is_indexed)
    return sa.text(f"""
        SELECT (SELECT count(*) > 0 FROM tuplerank.changes c WHERE {condition} AND {writer} IS DISTINCT FROM now.own)
            OR now.next < CAST(:floor AS bigint) AND NOT now.is_standby
            AND current_setting('transaction_isolation') = 'read committed' FROM {_NOW}""")
