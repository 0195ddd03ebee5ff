"""Reading the present state of the rows that have changed."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any

import sqlalchemy as sa

from tuplerank.aliases import Key
from tuplerank.graph.screening import Screening
from tuplerank.graph.snapshot import Snapshot
from tuplerank.graph.statements import (
    comparable,
    deletable_owners,
    key_filters,
    refers_by_integer,
    select_links,
    select_referenced,
    select_rows,
    taken_by_value,
)
from tuplerank.safetext import key_text
from tuplerank.schema.model import Entity, Relation, Schema, Source
from tuplerank.snapshots.apply.patch import LinkChanges, Patch
from tuplerank.store.watched import holders_of

Written = Callable[[Source], list[Key]]  # the watched columns of a table's changed rows, before and after


def read_patch(connection: sa.Connection, snapshot: Snapshot, written: Written, screening: Screening) -> Patch:
    patch, new, schema = Patch(), {}, snapshot.schema
    turned: dict[str, list[Key]] = {}  # by table, the rows that have come or gone
    for table in sorted(range(len(schema.entities)), key=lambda table: _depth(schema, schema.entities[table])):
        entity = schema.entities[table]
        keys = [key for source, _ in holders_of(entity) for key in written(source)]
        for relation, owner in deletable_owners(schema, entity):
            statement, (_, owners) = select_links(schema, relation, False, with_deleted=True)
            keys += [row[: len(entity.key)] for row in fetch(connection, statement, owners, turned[owner.name])]
        rows = patch.rows[table] = _read_rows(connection, schema, entity, keys, screening)
        was_there = dict(zip(rows, (snapshot.keys[table].places_of(list(rows)) >= 0).tolist(), strict=True))
        turned[entity.name] = [key for key, values in rows.items() if was_there[key] == (values is None)]
        new[table] = [key for key in turned[entity.name] if not was_there[key]]
    patch.rows = dict(sorted(patch.rows.items()))

    for number, relation in enumerate(snapshot.schema.relations):
        tables, sides = snapshot.schema.ends(relation), []
        if ((derived := snapshot.schema.entities[tables[1]].derived) and derived.phrases) or relation.parts:
            continue
        for table, end in zip(tables, (relation.start, relation.end), strict=True):
            # A row can gain links that did not change: by arriving, or by a new value in the column they refer to.
            by_key = end.referenced == snapshot.schema.entities[table].key
            sides.append((new[table] if snapshot.loose[number] else []) if by_key else list(patch.rows[table]))
        if relation.is_table:
            starts = [*sides[0], *_starts_of_links(connection, snapshot.schema, relation, written)]
        else:
            starts = list(patch.rows[tables[0]])
        patch.links[number] = _read_links(connection, snapshot.schema, relation, list(dict.fromkeys(starts)), sides[1])
        if derived:
            patch.rows[tables[1]] = {value: [key_text(value[0])] for _, value in patch.links[number].pairs}
    return patch


def _depth(schema: Schema, entity: Entity) -> int:
    """An owner is read before the rows that come and go with it."""
    return max((1 + _depth(schema, owner) for _, owner in deletable_owners(schema, entity)), default=0)


def _read_rows(
    connection: sa.Connection, schema: Schema, entity: Entity, keys: list[Key], screening: Screening
) -> dict[Key, Sequence[Any] | None]:
    rows: dict[Key, Sequence[Any] | None] = dict.fromkeys(keys)
    fetched = list(zip(*fetch(connection, *select_rows(schema, entity), list(rows)), strict=True)) if rows else []
    # Of several rows with one key, a build keeps the first.
    for row in reversed(list(zip(*screening.of_rows(entity, list(fetched)), strict=True))) if fetched else ():
        rows[row[: len(entity.key)]] = row[len(entity.key) :]
    return rows


def _starts_of_links(connection: sa.Connection, schema: Schema, relation: Relation, written: Written) -> list[Key]:
    entity, values = schema.entities[schema.ends(relation)[0]], written(relation.through)
    if refers_by_integer(relation.start, entity) and all(type(value) is int for (value,) in values):
        return values
    if relation.through.schema is not None:  # PostgreSQL compares columns of different kinds as text
        alike = list(map(comparable, relation.start.columns, relation.start.referenced))
        values = [
            tuple(v if same or v is None else str(v) for v, same in zip(key, alike, strict=True)) for key in values
        ]
    return list(fetch(connection, *select_referenced(entity, relation.start), values))


def _read_links(
    connection: sa.Connection, schema: Schema, relation: Relation, starts: list[Key], ends: list[Key]
) -> LinkChanges:
    if not starts and not ends:
        return LinkChanges([], [], [])
    width, known, reached = len(schema.entities[schema.ends(relation)[0]].key), set(starts), set(ends)
    trusted = list(compress((0, width), taken_by_value(schema, relation)))
    for by_value in True, False:
        statement, filters = select_links(schema, relation, by_value)
        # A collation may match more rows than were asked for.
        rows = [row for row in fetch(connection, statement, filters[0], starts) if row[:width] in known]
        arriving = fetch(connection, statement, filters[1], ends)
        rows += [row for row in arriving if row[:width] not in known and row[width:] in reached]
        if all(type(row[index]) is int for row in rows for index in trusted):
            break
    return LinkChanges(starts, ends, [(row[:width], row[width:]) for row in rows])


def fetch(
    connection: sa.Connection, statement: sa.Select[Any], columns: Sequence[Any], keys: Sequence[Key]
) -> Iterator[tuple[Any, ...]]:
    for condition in key_filters(columns, keys):
        yield from map(tuple, connection.execute(statement.where(condition)))
