"""Reading the present state of the rows that have changed."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import compress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement

from tuplerank.aliases import Key, Value
from tuplerank.graph.ledger import select_ledger
from tuplerank.graph.screening import Screening, screened_for_ledger
from tuplerank.graph.snapshot import Snapshot
from tuplerank.graph.statements import (
    ROWID_COLUMN,
    KeyQuery,
    Reader,
    comparable,
    deletable_owners,
    labelled,
    presence_columns,
    refers_by_integer,
    select_links,
    select_referenced,
    select_rows,
    taken_by_value,
)
from tuplerank.safetext import key_text
from tuplerank.schema.expressions import aliased
from tuplerank.schema.model import Entity, Relation, Schema, Source
from tuplerank.snapshots.origin import Gap
from tuplerank.snapshots.read.changes import ChangeFinder, Changes
from tuplerank.snapshots.read.patch import LinkChanges, Patch
from tuplerank.store.capture import Watch
from tuplerank.store.store import Store
from tuplerank.store.watched import holders_of

Filterable = tuple[sa.Select[Any], Sequence[ColumnElement[Any]]]


class RowReader:
    """For one schema. It keeps its statements, since building one takes longer than running it for a few keys."""

    def __init__(self, store: Store, connection: sa.Connection, schema: Schema) -> None:
        self.schema, self.finder, self._capture = schema, ChangeFinder(store, connection, schema), store.capture
        self._queries: dict[Hashable, KeyQuery] = {}
        self._may_lose_rows: dict[Watch, bool] = {}
        by_depth = sorted(enumerate(schema.entities), key=lambda each: _depth(schema, each[1]))
        self._tables = [
            (table, entity, [source for source, _ in holders_of(entity)], deletable_owners(schema, entity))
            for table, entity in by_depth
        ]
        self._relations = [
            (number, relation, schema.ends(relation))
            for number, relation in enumerate(schema.relations)
            if not relation.parts and not ((made := schema.entities[schema.ends(relation)[1]].derived) and made.phrases)
        ]

    def read(self, connection: sa.Connection, snapshot: Snapshot, changes: Changes) -> Patch:
        """It raises UnfitKey if a key now holds a secret."""
        patch, screening, schema = Patch(), Screening(), self.schema
        written = {source: self._written(connection, snapshot, changes, source, patch) for source in changes.logged}
        new: dict[int, list[Key]] = {}
        turned: dict[str, list[Key]] = {}  # by table, the rows that have come or gone
        unseen: dict[str, list[Key]] = {}  # and those that were written, but are absent before and after
        for table, entity, holders, owners in self._tables:
            keys = [key for source in holders for key in written.get(source, ())]
            for relation, owner in owners:
                keys += self._belonging(connection, entity, relation, turned.get(owner.name, []))
                keys += self._referring(connection, entity, relation, unseen.get(owner.name, []))
            if keys:
                rows = patch.rows[table] = self._rows(connection, entity, keys, screening)
                was_there = dict(zip(rows, (snapshot.keys[table].places_of(list(rows)) >= 0).tolist(), strict=True))
                turned[entity.name] = [key for key, values in rows.items() if was_there[key] == (values is None)]
                unseen[entity.name] = [key for key, values in rows.items() if values is None and not was_there[key]]
                new[table] = [key for key in turned[entity.name] if not was_there[key]]
        screening.require_fit_keys()
        for number, relation, tables in self._relations:
            if not (tables[0] in new or tables[1] in new or relation.through in written):
                continue
            sides = []
            for table, end in zip(tables, (relation.start, relation.end), strict=True):
                # A row can gain links that did not change: by arriving, or by a new value in the column they refer to.
                by_key = end.referenced == schema.entities[table].key
                sides.append(new.get(table, []) * snapshot.loose[number] if by_key else list(patch.rows.get(table, ())))
            if relation.is_table:
                starts = [*sides[0], *self._starts_of_links(connection, relation, written.get(relation.through, []))]
            else:
                starts = list(patch.rows.get(tables[0], ()))
            if starts or sides[1]:
                patch.links[number] = self._links(connection, relation, list(dict.fromkeys(starts)), sides[1])
                if schema.entities[tables[1]].derived:
                    patch.rows[tables[1]] = {value: [key_text(value[0])] for _, value in patch.links[number].pairs}
        patch.masked = frozenset(screening.masked)
        return patch

    def counts(self, connection: sa.Connection, snapshot: Snapshot, changes: Changes) -> dict[Source, int]:
        """What `rows_held` should come to, for the written tables from which rows may have gone unlogged."""
        counts = {}
        for source, watch in ((source, watch) for source, watches in changes.logged.items() for watch in watches):
            if watch not in self._may_lose_rows:
                self._may_lose_rows[watch] = self._capture.may_lose_rows(connection, watch.source, watch.by_rowid)
            if self._may_lose_rows[watch]:
                rows = aliased(source, []) if source in snapshot.ledgers else self._counted_rows(source)
                counts[source] = connection.execute(sa.select(sa.func.count()).select_from(rows)).scalar_one()
        return counts

    def _counted_rows(self, source: Source) -> sa.FromClause:
        schema = self.schema
        for entity in schema.entities:
            if entity.source == source and presence_columns(schema, entity):
                return select_rows(schema, entity)[0].subquery()
        for relation in schema.relations:
            if relation.reads_a_table and relation.through == source:
                return select_links(schema, relation, False)[0].distinct().subquery()
        return aliased(source, [])

    def _written(
        self, connection: sa.Connection, snapshot: Snapshot, changes: Changes, source: Source, patch: Patch
    ) -> list[Key]:
        """The watched columns of a table's changed rows, before and after. The patch gets the table's new ledger."""
        keys, columns = [], self.finder.watched[source]

        def with_rowid() -> Filterable:
            statement, rowid = select_ledger(source, columns)
            return statement, [rowid]

        for watch, logged in changes.logged[source].items():
            if not watch.by_rowid:
                keys += self._capture.decode(connection, watch, columns, logged)
                continue
            rowids, ledger = self._capture.decode(connection, watch, [ROWID_COLUMN], logged), snapshot.ledgers[source]
            rows, numbers = list(self._fetch(connection, source, with_rowid, rowids)), [each for (each,) in rowids]
            keys += [*ledger.held(numbers).values(), *(row[1:] for row in rows)]
            kept = screened_for_ledger(self.schema, source, list(zip(*rows, strict=True))) if rows else []
            edited = ledger.edited(numbers, {row[0]: row[1:] for row in zip(*kept, strict=True)})
            if edited is not ledger:
                patch.ledgers[source] = edited
        return keys

    def _belonging(self, connection: sa.Connection, entity: Entity, relation: Relation, owners: list[Key]) -> list[Key]:
        def by_owner() -> Filterable:
            statement, (_, columns) = select_links(self.schema, relation, False, with_deleted=True)
            return statement, columns

        return [row[: len(entity.key)] for row in self._fetch(connection, ("of", relation.name), by_owner, owners)]

    def _referring(self, connection: sa.Connection, entity: Entity, relation: Relation, owners: list[Key]) -> list[Key]:
        """A marked owner hides its details only while it exists. One that was purged is not found by a join."""
        end, owner = relation.end, self.schema.entities[self.schema.ends(relation)[1]]
        if owners and not (end.referenced == owner.key and all(map(comparable, end.columns, owner.key))):
            raise Gap(f"deleted rows of {owner.name} were written, and {entity.name} does not refer to their key")

        def by_reference() -> Filterable:
            reader = Reader(entity.source, end.columns, entity)
            statement = labelled(list(map(reader.key, entity.key))).select_from(reader.clause)
            return statement, list(map(reader.compared, end.columns))

        referring = self._fetch(connection, ("to", relation.name), by_reference, owners)
        return [*referring, *self._belonging(connection, entity, relation, owners)]

    def _rows(
        self, connection: sa.Connection, entity: Entity, keys: list[Key], screening: Screening
    ) -> dict[Key, Sequence[Value] | None]:
        rows: dict[Key, Sequence[Value] | None] = dict.fromkeys(keys)
        found = self._fetch(connection, entity.name, lambda: select_rows(self.schema, entity), list(rows))
        fetched = list(zip(*found, strict=True))
        # Of several rows with one key, a build keeps the first.
        for row in reversed(list(zip(*screening.of_rows(entity, list(fetched)), strict=True))) if fetched else ():
            rows[row[: len(entity.key)]] = row[len(entity.key) :]
        return rows

    def _starts_of_links(self, connection: sa.Connection, relation: Relation, values: list[Key]) -> list[Key]:
        entity = self.schema.entities[self.schema.ends(relation)[0]]
        if refers_by_integer(relation.start, entity) and all(type(value) is int for (value,) in values):
            return values
        if relation.through.schema is not None:  # PostgreSQL compares columns of different kinds as text
            alike = list(map(comparable, relation.start.columns, relation.start.referenced))
            values = [
                tuple(v if same or v is None else str(v) for v, same in zip(key, alike, strict=True)) for key in values
            ]
        name = "start", relation.name
        return list(self._fetch(connection, name, lambda: select_referenced(entity, relation.start), values))

    def _links(self, connection: sa.Connection, relation: Relation, starts: list[Key], ends: list[Key]) -> LinkChanges:
        width, known, reached = len(self.schema.entities[self.schema.ends(relation)[0]].key), set(starts), set(ends)
        trusted = list(compress((0, width), taken_by_value(self.schema, relation)))

        def fetch(by_value: bool, side: int, keys: list[Key]) -> Iterator[Key]:
            def by_side() -> Filterable:
                statement, filters = select_links(self.schema, relation, by_value)
                return statement, filters[side]

            return self._fetch(connection, (relation.name, by_value, side), by_side, keys)

        for by_value in True, False:
            # A collation may match more rows than were asked for.
            rows = [row for row in fetch(by_value, 0, starts) if row[:width] in known]
            rows += [row for row in fetch(by_value, 1, ends) if row[:width] not in known and row[width:] in reached]
            if all(type(row[index]) is int for row in rows for index in trusted):
                break
        return LinkChanges(starts, ends, [(row[:width], row[width:]) for row in rows])

    def _fetch(
        self, connection: sa.Connection, name: Hashable, make: Callable[[], Filterable], keys: Sequence[Key]
    ) -> Iterator[Key]:
        if keys:
            if name not in self._queries:
                self._queries[name] = KeyQuery(-1, *make())
            for statement, parameters in self._queries[name].restricted(keys):
                yield from map(tuple, connection.execute(statement, parameters).all())


def rows_held(snapshot: Snapshot, source: Source) -> int:
    if source in snapshot.ledgers:
        return snapshot.ledgers[source].size
    schema = snapshot.schema
    rows = [
        len(snapshot.keys[n]) for n, each in enumerate(schema.entities) if each.source == source and not each.derived
    ]
    links = [
        snapshot.shapes[n].links
        for n, each in enumerate(schema.relations)
        if each.reads_a_table and each.through == source
    ]
    return max([0, *rows, *links])


def _depth(schema: Schema, entity: Entity) -> int:
    """An owner is read before the rows that come and go with it."""
    return max((1 + _depth(schema, owner) for _, owner in deletable_owners(schema, entity)), default=0)
