"""Reading rows with the caller's rights. A snapshot holds no labels, so nothing is shown that they cannot select."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement

from tuplerank.aliases import Key, Value
from tuplerank.arrays import Array
from tuplerank.db.database import Database
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.keyforms import find_key, key_values
from tuplerank.graph.screening import as_seen, masked_columns
from tuplerank.graph.snapshot import Snapshot
from tuplerank.graph.statements import (
    KEYS_AT_ONCE,
    KeyQuery,
    Reader,
    labelled,
    read_as_text,
    text_of,
)
from tuplerank.results import Hit, Mapped
from tuplerank.safetext import key_text, printable
from tuplerank.schema.expressions import as_compared, as_key, start_of
from tuplerank.schema.marks import is_unmarked
from tuplerank.schema.model import Column, Entity
from tuplerank.search.grants import Grants
from tuplerank.search.labels import label_lenders, label_of, label_parts
from tuplerank.search.owners import Owners
from tuplerank.walk.links import neighbours

LABEL_DEPTH = 2  # a role of a membership of a person
LONGEST_TEXT = 100_000  # characters of a value that are read for every hit
LONGEST_DEEP_TEXT = 50_000_000  # and for one whose match lies past those


class Found(NamedTuple):
    table: str
    key: dict[str, Value]
    label: str
    texts: list[Value]
    object: Any
    row: int
    name: str  # the part of the label that it lends to rows that join it
    short_key: dict[str, Value]
    cut_short: list[int]  # the places among its texts of those that go on


class Reading(NamedTuple):
    """One use of a table as the caller sees it. The statement has its FROM and WHERE, and no columns yet."""

    statement: sa.Select[Any]
    expression_of: Callable[[Column], ColumnElement[Any]]
    may_repeat: bool  # a key, as that of a view or of a table with none may


class _Read(NamedTuple):
    place: int
    table: int
    key: Key
    shown_key: dict[str, Value]
    values: dict[Column, Value]
    object: Any
    cut_short: list[int]


class Rows:
    """The database as one caller sees it, for the length of one query."""

    runs_hooks = False  # of the application's session
    may_hide = False  # rows that the snapshot has, by row-level security or loader criteria
    within_scope: Callable[[Array], Array] | None = None  # which rows may lend their labels
    _is_guarded = False

    def __init__(self, database: Database, connection: sa.Connection, snapshot: Snapshot, grants: Grants) -> None:
        self.database, self.connection, self.snapshot, self.grants = database, connection, snapshot, grants
        self.schema = snapshot.schema
        self._queries: dict[Any, KeyQuery] = grants.queries
        self.owners = Owners(snapshot, grants)

    def mapped(self, page: Sequence[Found]) -> Mapped | None:
        return None

    def execute(self, statement: sa.Select[Any], parameters: Mapping[str, Any] | None = None) -> Sequence[Any]:
        with self.guarded(), self.database.lenient_text(self.connection):
            return self.connection.execute(statement, parameters).all()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        if self._is_guarded:
            yield
            return
        with self.database.briefly(self.connection, keep=self.runs_hooks):
            self._is_guarded = True
            try:
                yield
            finally:
                self._is_guarded = False

    def whole_table(self, table: int, details: bool = False) -> KeyQuery:
        if (table, details) not in self._queries:
            self._queries[table, details] = self._plain_query(table, LONGEST_TEXT if details else 0)
        return self._queries[table, details]

    def _plain_query(self, table: int, longest: int) -> KeyQuery:
        entity, readable = self.schema.entities[table], self.readable_columns(table) if longest else []
        statement, expression_of, _ = Rows.reading(self, table, readable)
        texts = shown(entity, {column: expression_of(column) for column in readable}, longest) if longest else []
        keys = [(expression_of(each), each, entity.source) for each in entity.key]
        statement = statement.add_columns(*labelled([*(as_key(*key) for key in keys), *texts]).selected_columns)
        return KeyQuery(table, statement, [as_compared(*key) for key in keys])

    def reading(self, table: int, columns: Sequence[Column]) -> Reading:
        entity = self.schema.entities[table]
        reader = Reader(entity.source, [*columns, *filter(None, [entity.deleted])], entity)
        statement = sa.select().select_from(reader.clause).where(*self.unmarked(table, reader.__getitem__))
        return Reading(statement, reader.__getitem__, may_repeat=True)

    def unmarked(self, table: int, expression_of: Callable[[Column], ColumnElement[Any]]) -> list[ColumnElement[bool]]:
        """Conditions that leave out a row that has been marked as deleted since the snapshot."""
        entity = self.schema.entities[table]
        if not entity.deleted or not self.grants.may_read(table, entity.deleted):
            return []
        return [is_unmarked(expression_of(entity.deleted), entity.deleted, entity.source)]

    def whole_texts(self, found: Found) -> list[Any]:
        """Of a row that was just read, so the caller may see it."""
        ((table, _, keys),) = self.snapshot.keys_of(np.array([found.row]))
        entity = self.schema.entities[table]
        read = _as_seen(entity, self.fetch(self._plain_query(table, LONGEST_DEEP_TEXT), keys)).values()
        return next(([row[_places(entity)[each.column]] for each in entity.text] for row in read), found.texts)

    def readable_columns(self, table: int) -> list[Column]:
        return [each for each in shown_columns(self.schema.entities[table]) if self.grants.may_read(table, each)]

    def fetch(self, query: KeyQuery, keys: Sequence[Key]) -> dict[Key, Any]:
        width = len(query.columns)
        return {row[:width]: row for each in query.restricted(keys) for row in map(tuple, self.execute(*each))}

    def visible(self, rows: Array) -> Array:
        """Which rows still exist and may be read."""
        seen = np.zeros(len(rows), np.bool_)
        for table, places, keys in self.snapshot.keys_of(rows):
            if table in self.grants.unseen_tables:
                continue
            if self.schema.entities[table].derived:
                seen[places] = [self._any_linked_visible(table, row) for row in rows[places]]
                continue
            present = self.fetch(self.whole_table(table), keys)
            seen[places] = [key in present for key in keys]
        return seen

    def any_visible(self, rows: Array) -> bool:
        edges = [0, 8, *range(KEYS_AT_ONCE, len(rows) + KEYS_AT_ONCE, KEYS_AT_ONCE)]
        return any(self.visible(rows[edges[n] : edges[n + 1]]).any() for n in range(len(edges) - 1))

    def _any_linked_visible(self, table: int, row: int) -> bool:
        """A derived row shows a value of other rows, so it may be seen if one of them may."""
        links = self.snapshot.links
        return self.any_visible(neighbours(links, links.first_step[table], np.array([row])))

    def _fetch_details(self, table: int, rows: Array, keys: Sequence[Key]) -> dict[Key, Any]:
        if table in self.grants.unseen_tables:
            return {}
        if not self.schema.entities[table].derived:
            return self.fetch(self.whole_table(table, details=True), keys)
        return {key: (*key, key_text(key[0])) for key, seen in zip(keys, self.visible(rows), strict=True) if seen}

    def read(self, rows: Array, depth: int = LABEL_DEPTH) -> list[Found | None]:
        """`depth` is how many links away a label may come from."""
        found: list[Found | None] = [None] * len(rows)
        with self.guarded():  # once for all, since it may cost two round trips
            read, numbers = list(self._read_own(rows)), rows.tolist()
            wanted = [(each.table, numbers[each.place], each.values) for each in read] if depth else []
            lenders = label_lenders(self.snapshot, self.grants, wanted)
            others = np.array(sorted({other for group in lenders.values() for other in group}), np.int64)
            others = others[self.within_scope(others)] if self.within_scope and len(others) else others
            names = {each.row: each.name for each in self.read(others, depth - 1) if each} if len(others) else {}
        for place, table, key, shown_key, values, instance, cut in read:
            entity, row = self.schema.entities[table], numbers[place]
            joined = [names[each] for each in lenders[row] if names.get(each)] if row in lenders else []
            parts = label_parts(entity, values, joined)
            texts, label = [values[each.column] for each in entity.text], label_of(entity, key, parts, bool(joined))
            short = {each.name: shown_key[each.name] for each in entity.short_key} if entity.short_key else shown_key
            found[place] = Found(entity.name, shown_key, label, texts, instance, row, "".join(parts[:1]), short, cut)
        return found

    def _read_own(self, rows: Array) -> Iterator[_Read]:
        """Those that may be seen."""
        for table, places, keys in self.snapshot.keys_of(rows):
            entity, stored = self.schema.entities[table], self._fetch_details(table, rows[places], keys)
            columns, present = _places(entity), stored if entity.derived else _as_seen(entity, stored)
            texts, width = [columns[each.column] for each in entity.text], len(entity.key) + len(columns)
            for place, key, shown_key in zip(places.tolist(), keys, self.shown_keys(table, keys), strict=True):
                if (row := present.get(key)) is not None:
                    own, values = stored[key], dict(zip(columns, row[len(key) :], strict=False))
                    cut = [n for n, at in enumerate(texts) if type(own[at]) is str and len(own[at]) >= LONGEST_TEXT]
                    yield _Read(place, table, key, shown_key, values, row[-1] if len(row) > width else None, cut)

    def shown_keys(self, table: int, keys: Sequence[Key]) -> list[dict[str, Any]]:
        names = [column.name for column in self.schema.entities[table].key]
        return [dict(zip(names, key, strict=True)) for key in keys]

    def shown_value(self, table: int, column: Column, stored: Value) -> Value:
        return stored

    def table_number(self, table: object) -> int:
        if isinstance(table, str):
            return self.schema.entity_number(table)
        if isinstance(table, sa.TableClause):
            number = self.entity_at(table)
            return self.schema.entity_number(table.fullname) if number is None else number
        raise TupleRankError(f"{table!r} is not a table; give its name, or pass models= to use mapped classes.")

    def entity_at(self, table: sa.TableClause) -> int | None:
        """The entity that holds a table's rows."""
        if not table.schema and table.name in self.schema.entity_numbers:
            return self.schema.entity_numbers[table.name]
        for number, entity in enumerate(self.schema.entities):
            if not entity.derived and any(
                self.schema.is_source(table, source)
                for source in (entity.source, *(each.source for each in entity.extensions))
            ):
                return number
        return None

    def narrowed(self, table: object) -> KeyQuery | None:
        """The rows of something given as a table, if they are only part of the table."""
        return None

    def has_subclasses(self, table: int) -> bool:
        return False

    def common_class(self, table: int, rows: Array) -> str:
        """The name of the lowest mapped class that all these rows are instances of."""
        return self.schema.entities[table].name

    def identify(self, row: object) -> tuple[int, Key]:
        if isinstance(row, Hit):
            row = (row.table, row.key)
        if not isinstance(row, tuple) or len(row) < 2:
            raise TupleRankError(
                f"{printable(repr(row), 80)} is not a row; give (table, key), a Hit, or with models= a mapped object."
            )
        table = self.table_number(row[0])
        return table, key_values(self.schema.entities[table], row[1] if len(row) == 2 else row[1:])

    def find(self, table: int, key: Key) -> int:
        """The row's number in the graph, or -1."""
        entity = self.schema.entities[table]
        if len(key) == len(entity.key):
            place = find_key(self.snapshot.keys[table], key)
        else:
            short, places = compute(self.snapshot.short_keys, table)
            place = int(places[place]) if (place := find_key(short, key)) >= 0 else -1
        return place + int(self.snapshot.links.first_row[table]) if place >= 0 else -1

    def stored(self, hit: Hit) -> tuple[Entity, Key]:
        """A hit's key as the database has it, before any mapped type."""
        return self.snapshot.named(np.array([self.find(*self.identify(hit))]))[0]

    def locate(self, rows: Sequence[object]) -> Array:
        """The numbers of rows that the caller names. A hidden row fails just as a missing one does."""
        named = [self.identify(row) for row in rows]
        numbers = np.array([self.find(*each) for each in named], np.int64)
        usable = numbers >= 0
        usable[usable] = self.visible(numbers[usable])
        if not usable.all():
            table, key = named[int(np.argmin(usable))]
            is_short = len(key) < len(self.schema.entities[table].key)
            raise TupleRankError(
                f"There is no {'single ' * is_short}row of {self.schema.entities[table].name!r} with the key "
                f"{printable(', '.join(map(key_text, key)), 200)}. Check that it exists under that key. "
                "If it is new and the database is not installed, run `refresh`."
                + " If several rows share it, give the whole key, which `hit.key` and `--json` have."
                * is_short
            )
        return numbers


def shown_columns(entity: Entity) -> list[Column]:
    return list(dict.fromkeys([*entity.label, *read_as_text(entity)]))


def shown(
    entity: Entity, readable: Mapping[Column, ColumnElement[Any]], longest: int = LONGEST_TEXT
) -> list[ColumnElement[Any]]:
    """The start of each of the `shown_columns`, or NULL."""
    return [
        start_of(text_of(entity, column, readable[column]), longest) if column in readable else sa.null()
        for column in shown_columns(entity)
    ]


def _places(entity: Entity) -> dict[Column, int]:
    """Of the shown columns in a fetched row, after its key."""
    return {column: place for place, column in enumerate(shown_columns(entity), len(entity.key))}


def _as_seen(entity: Entity, rows: dict[Key, Any]) -> dict[Key, Any]:
    """A value may have become a secret since the snapshot, so it is judged as it is shown."""
    places = _places(entity)
    read = {column: [row[n] for row in rows.values()] for column, n in places.items()}
    seen = {column: as_seen(entity, column, values) for column, values in (read | masked_columns(entity, read)).items()}
    if not (changed := {column: values for column, values in seen.items() if values is not read[column]}):
        return rows
    edited = {key: list(row) for key, row in rows.items()}
    for column, values in changed.items():
        for row, value in zip(edited.values(), values, strict=True):
            row[places[column]] = value
    return edited
