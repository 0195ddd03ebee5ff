"""Cached rankings. Each is replaced in one transaction, so a reader sees the old one or the new."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from tuplerank.aliases import Key
from tuplerank.graph.keys import decode_key, encode_key
from tuplerank.schema.model import Entity
from tuplerank.store.store import Hit, State, Store

KEPT_REQUESTED = 10_000  # any reader may request one, so their number needs a bound
AT_ONCE = 500  # SQLite may allow only 999 parameters


class Request(NamedTuple):
    """How a ranking is computed, so that it can be computed again."""

    query: str  # its name, in normal form
    source: str  # "added", "requested" or "words"
    k: int
    arguments: dict[str, Any]


class Ranking(NamedTuple):
    request: Request
    hits: Sequence[tuple[Entity, Key, float]]
    columns: Sequence[Any] | None = None  # [schema, table, column] of all that a reader must be allowed to read


@dataclass(frozen=True)
class CachedRanking:
    query: str
    source: str
    k: int
    computed_at: datetime
    stale: bool


def save(
    store: Store, connection: sa.Connection, rankings: Sequence[Ranking], basis: str, weights_version: int
) -> None:
    """`basis` and `weights_version` are those that they were computed with."""
    if not rankings:
        return
    queries, names = store.tables.queries, [ranking.request.query for ranking in rankings]
    drop(store, connection, names)
    first = connection.scalar(sa.select(sa.func.coalesce(sa.func.max(queries.c.id), 0))) + 1
    common = {"computed_at": datetime.now(UTC), "basis": basis, "weights_version": weights_version}
    rows, hits = [], []
    for number, ((query, source, k, arguments), ranked, columns) in enumerate(rankings, first):
        request = encode_key([arguments if columns is None else arguments | {"columns": columns}])
        rows.append({"id": number, "query": query, "source": source, "k": k, "request": request} | common)
        hits += [Hit(number, rank, *hit) for rank, hit in enumerate(ranked, 1)]
    connection.execute(queries.insert(), rows)
    if hits:
        store.insert_hits(connection, hits)


def drop(store: Store, connection: sa.Connection, names: Sequence[str] | None) -> int:
    """With None, all of them. A request that is waiting goes too."""
    tables, count = store.tables, 0
    for first in range(0, 1 if names is None else len(names), AT_ONCE):

        def named(column: Any, first: int = first) -> Any:
            return sa.true() if names is None else column.in_(names[first : first + AT_ONCE])

        numbers = sa.select(tables.queries.c.id).where(named(tables.queries.c.query))
        connection.execute(tables.hits.delete().where(tables.hits.c.query_id.in_(numbers)))
        count += connection.execute(tables.queries.delete().where(named(tables.queries.c.query))).rowcount
        if store.takes_requests:
            connection.execute(tables.requests.delete().where(named(tables.requests.c.query)))
    return count


def listed(store: Store, connection: sa.Connection, state: State) -> list[CachedRanking]:
    queries = store.tables.queries.c
    columns = queries.query, queries.source, queries.k, queries.computed_at, _stale(store, state)
    return [CachedRanking(*row) for row in connection.execute(sa.select(*columns).order_by(queries.query))]


def counts(store: Store, connection: sa.Connection, state: State) -> tuple[int, int, int]:
    """Of rankings, of stale ones, and of waiting requests."""
    count = sa.func.count()
    cached, stale = connection.execute(
        sa.select(count, count.filter(_stale(store, state))).select_from(store.tables.queries)
    ).one()
    return cached, stale, len(waiting(store, connection))


def requests(
    store: Store,
    connection: sa.Connection,
    *conditions: Any,
    stale_in: State | None = None,
    limit: int | None = None,
) -> list[Request]:
    """Those that were added or requested come before the keyword index, and the oldest first."""
    queries = store.tables.queries.c
    statement = sa.select(queries.query, queries.source, queries.k, queries.request).where(*conditions)
    if stale_in:
        statement = statement.where(_stale(store, stale_in))
    rows = connection.execute(statement.order_by(queries.source == "words", queries.computed_at).limit(limit))
    return [Request(query, source, k, _arguments(request)) for query, source, k, request in rows]


def is_wanted(store: Store, connection: sa.Connection, request: Request) -> bool:
    """Whether a request is still stored as it was, or still waits."""
    stored = requests(store, connection, store.tables.queries.c.query == request.query)
    if stored == [request]:
        return True
    return all(each.source == "words" for each in stored) and request.query in waiting(store, connection)


def waiting(store: Store, connection: sa.Connection) -> list[str]:
    queue = store.tables.requests.c
    return list(connection.scalars(sa.select(queue.query).order_by(queue.requested_at))) if store.takes_requests else []


def drop_oldest_requested(store: Store, connection: sa.Connection) -> None:
    queries = store.tables.queries.c
    newest = sa.select(queries.query).where(queries.source == "requested").order_by(queries.id.desc())
    drop(store, connection, connection.scalars(newest.offset(KEPT_REQUESTED)).all())


def _arguments(stored: str) -> dict[str, Any]:
    return {name: value for name, value in decode_key(stored)[0].items() if name != "columns"}


def _stale(store: Store, state: State) -> sa.ColumnElement[bool]:
    queries = store.tables.queries.c
    return (queries.basis != state.basis) | (queries.weights_version != state.weights_version)
