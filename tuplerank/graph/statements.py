"""The SELECT statements that read entities and relations."""

import re
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement, FromClause

from tuplerank.aliases import Key, Value
from tuplerank.schema.expressions import UNCOLLATED, aliased, as_compared, as_day, as_key, as_text, equals
from tuplerank.schema.marks import as_boost, is_unmarked
from tuplerank.schema.model import Column, End, Entity, Extension, Relation, Schema, Source

ROWID = "_rowid_"
ROWID_COLUMN = Column(ROWID, "integer")
FEW_KEYS = 10  # a page of hits
KEYS_AT_ONCE = 500  # SQLite may allow only 999 parameters, and a caller's filter brings its own
COMPOSITE_KEYS_AT_ONCE = 200  # each adds a level to the expression, of which SQLite allows 1,000


class Reader:
    """One use of a table in a statement, with the extensions that the wanted columns need."""

    def __init__(
        self, source: Source, columns: Sequence[Column], entity: Entity | None = None, name: str | None = None
    ) -> None:
        key = entity.key if entity else ()
        self._holders = {0: aliased(source, [each.name for each in (*key, *columns) if each.holder == 0], name)}
        self.clause: FromClause = self._holders[0]
        for holder in sorted({each.holder for each in columns} - {0}):
            extension: Extension = entity.extensions[holder - 1]  # type: ignore[union-attr]
            names = [*extension.key, *(each.name for each in columns if each.holder == holder)]
            table = self._holders[holder] = aliased(extension.source, names)
            pairs = zip(extension.key, key, strict=True)
            self.clause = self.clause.outerjoin(table, sa.and_(*(table.c[own] == self[each] for own, each in pairs)))
        self.source = source

    def __getitem__(self, column: Column) -> ColumnElement[Any]:
        found = self._holders[column.holder].c[column.name]
        return found.collate("BINARY") if column.sql_type == UNCOLLATED else found

    def keep_distinct(self, column: Column) -> None:
        """From now on, read only the distinct values of one column."""
        values = sa.select(self[column]).select_from(self.clause).distinct().subquery("value")
        self.clause = self._holders[column.holder] = values

    def key(self, column: Column) -> ColumnElement[Any]:
        return as_key(self[column], column, self.source)

    def compared(self, column: Column) -> ColumnElement[Any]:
        return as_compared(self[column], column, self.source)


class KeyQuery:
    """A SELECT whose first columns are the stored keys of some rows of one table."""

    def __init__(self, table: int, statement: sa.Select[Any], columns: Sequence[ColumnElement[Any]]) -> None:
        self.table, self.statement, self.columns = table, statement, columns
        self._by_count: dict[int, sa.Select[Any]] = {}

    def restricted(self, keys: Sequence[Key]) -> list[tuple[sa.Select[Any], dict[str, Any]]]:
        """Statements and parameters that select those of the rows that have these keys."""
        if len(self.columns) > 1 or not 0 < len(keys) <= KEYS_AT_ONCE or not can_be_listed(keys):
            return [(self.statement.where(each), {}) for each in key_filters(self.columns, keys)]
        # The common cases are built once. A list of any length costs SQLAlchemy more to fill in than a short fixed one.
        count = FEW_KEYS if len(keys) <= FEW_KEYS else 0
        names = [f"tuplerank_key_{number}" for number in range(count)]
        if count not in self._by_count:
            fixed = [sa.bindparam(name, type_=self.columns[0].type) for name in names]
            values: Any = fixed or sa.bindparam("tuplerank_keys", type_=self.columns[0].type, expanding=True)
            self._by_count[count] = self.statement.where(self.columns[0].in_(values))
        given = [value for (value,) in keys]
        return [
            (
                self._by_count[count],
                dict(zip(names, cycle(given), strict=False)) if count else {"tuplerank_keys": given},
            )
        ]


def select_rows(
    schema: Schema, entity: Entity, *, rowid: bool = False
) -> tuple[sa.Select[Any], list[ColumnElement[Any]]]:
    """Each row's key, `read_as_text` columns, any boost and node weight, and `rowid`; and the key for a filter."""
    texts, last = read_as_text(entity), [*filter(None, [entity.node_weight]), *[ROWID_COLUMN] * rowid]
    boost = [*filter(None, [entity.boost])]
    reader = Reader(entity.source, [*texts, *boost, *last, *presence_columns(schema, entity)], entity)
    wanted = [*map(reader.key, entity.key), *(text_of(entity, each, reader[each]) for each in texts)]
    wanted += [*(as_boost(reader[each], each, entity.source) for each in boost), *(reader[each] for each in last)]
    statement = labelled(wanted).select_from(reader.clause).where(*is_present(schema, entity, reader))
    return statement, list(map(reader.compared, entity.key))


def deletable_owners(schema: Schema, entity: Entity) -> list[tuple[Relation, Entity]]:
    """Those whose rows may be marked as deleted, which takes their details and subtypes with them."""
    owners = [(each, schema.entities[schema.ends(each)[1]]) for each in map(schema.relation, entity.owners)]
    return [(relation, owner) for relation, owner in owners if owner.deleted or deletable_owners(schema, owner)]


def presence_columns(schema: Schema, entity: Entity) -> list[Column]:
    """Those that `is_present` reads."""
    links = [relation for relation, _ in deletable_owners(schema, entity)]
    return [
        *filter(None, [entity.deleted]),
        *(column for each in links for column in (*each.end.columns, *dict(each.when))),
    ]


def is_present(schema: Schema, entity: Entity, reader: Reader) -> list[ColumnElement[bool]]:
    """Conditions: neither the row nor any that it belongs to is marked as deleted."""
    conditions = [is_unmarked(reader[entity.deleted], entity.deleted, entity.source)] if entity.deleted else []
    for relation, owner in deletable_owners(schema, entity):
        above = Reader(owner.source, [*relation.end.referenced, *presence_columns(schema, owner)], owner)
        typed = [equals(reader[column], entity.source, value) for column, value in relation.when]
        is_gone = ~sa.and_(*is_present(schema, owner, above))
        gone = sa.exists().select_from(above.clause).where(refers(reader, relation.end, above), *typed, is_gone)
        conditions.append(~gone)
    return conditions


def text_of(entity: Entity, column: Column, expression: ColumnElement[Any]) -> ColumnElement[Any]:
    return (as_day if (column, "date") in entity.forms else as_text)(expression, column, entity.source)


def read_as_text(entity: Entity) -> list[Column]:
    """The searched columns, then those that tell whether a value is a credential."""
    beside = [column for screen in entity.screens for column in screen.beside]
    return list(dict.fromkeys([*(text.column for text in entity.text), *beside]))


def select_links(
    schema: Schema, relation: Relation, by_value: bool, *, rowids: bool = False, with_deleted: bool = False
) -> tuple[sa.Select[Any], list[list[ColumnElement[Any]]]]:
    """The keys of the two rows of each link, and each row's key columns for a filter.

    The database does the matching, by its own collations and conversions. With `by_value`, a single integer that
    refers to the key is taken as it stands, which saves the join. With `rowids`, they stand for the keys that have one.
    """
    owner = None if relation.is_table else schema.entities[schema.entity_number(relation.start.entity)]
    conditional = [column for column, _ in relation.when]
    by_rowid = [ROWID_COLUMN] * rowids
    conditional += presence_columns(schema, owner) if owner else filter(None, [relation.deleted])
    through = Reader(relation.through, [*relation.start.columns, *relation.end.columns, *conditional, *by_rowid], owner)
    wanted: list[ColumnElement[Any]] = []
    clause, filters = through.clause, []
    filled = [equals(through[column], relation.through, value) for column, value in relation.when]
    if relation.deleted:
        filled.append(is_unmarked(through[relation.deleted], relation.deleted, relation.through))
    elif owner and not with_deleted:
        filled += is_present(schema, owner, through)
    for end in relation.start, relation.end:
        entity = schema.entities[schema.entity_number(end.entity)]
        key = by_rowid if rowids and entity.has_rowid else entity.key
        if owner and end is relation.start:
            reader, columns = through, key
        elif entity.derived or (by_value and refers_by_integer(end, entity)):
            reader, columns = through, end.columns
            filled.append(through[columns[0]].is_not(None))
        else:
            reader, columns = Reader(entity.source, [*end.referenced, *by_rowid], entity), key
            clause = clause.join(reader.clause, refers(through, end, reader, relation.period))
        wanted += map(reader.key, columns)
        filters.append(list(map(reader.compared, columns)))
    return labelled(wanted).select_from(clause).where(*filled), filters


def select_referenced(entity: Entity, end: End) -> tuple[sa.Select[Any], list[ColumnElement[Any]]]:
    """The keys of an entity's rows, and for a filter the columns by which a link refers to them."""
    reader = Reader(entity.source, end.referenced, entity)
    pairs = zip(end.referenced, end.columns, strict=True)
    columns = [
        reader.compared(theirs) if comparable(theirs, own) else _plain_text(reader, theirs) for theirs, own in pairs
    ]
    return labelled(list(map(reader.key, entity.key))).select_from(reader.clause), columns


def refers_by_integer(end: End, entity: Entity) -> bool:
    kinds = [each.kind for each in (*end.columns, *entity.key)]
    return end.referenced == entity.key and kinds == ["integer"] * 2 and not entity.derived


def taken_by_value(schema: Schema, relation: Relation) -> tuple[bool, bool]:
    """Whether `select_links`, with `by_value`, skips the join to the start and to the end."""
    first, last = (schema.entities[table] for table in schema.ends(relation))
    return relation.is_table and refers_by_integer(relation.start, first), refers_by_integer(relation.end, last)


def labelled(columns: Sequence[ColumnElement[Any]]) -> sa.Select[Any]:
    """Each column gets a name of its own, so that one column may be selected twice."""
    return sa.select(*(column.label(f"c{index}") for index, column in enumerate(columns)))


def key_filters(columns: Sequence[ColumnElement[Any]], keys: Sequence[Key]) -> Iterator[ColumnElement[bool]]:
    """Conditions that together select these keys, each small enough for one statement."""
    if len(columns) == 1 and can_be_listed(keys):
        for first in range(0, len(keys), KEYS_AT_ONCE):
            values = [value for (value,) in keys[first : first + KEYS_AT_ONCE]]
            yield columns[0].in_(sa.bindparam(None, values, columns[0].type, expanding=True))
        return
    # SQLite scans the table for a row-value IN, and uses the index for this.
    size = max(1, min(COMPOSITE_KEYS_AT_ONCE, KEYS_AT_ONCE // len(columns)))
    for first in range(0, len(keys), size):
        yield sa.or_(*(sa.and_(*map(_is, columns, key)) for key in keys[first : first + size]))


def can_be_listed(keys: Sequence[Key]) -> bool:
    """Whether `IN` finds these keys of one column."""
    return not any(value is None or is_damaged(value) for (value,) in keys)


def is_damaged(value: Value) -> bool:
    """SQLite may hold text that is not UTF-8, which is read with replacement characters."""
    return type(value) is str and "\ufffd" in value


def _is(column: ColumnElement[Any], value: Value) -> ColumnElement[bool]:
    if is_damaged(value) and isinstance(column.type, sa.types.NullType):
        return column.like(re.sub("[%_/]", r"/\g<0>", value).replace("\ufffd", "%"), escape="/")
    return column.is_(None) if value is None else column == sa.bindparam(None, value, column.type)


def comparable(one: Column, other: Column) -> bool:
    if one.kind == "enum":  # each of PostgreSQL's is a type of its own
        return (one.kind, one.sql_type) == (other.kind, other.sql_type)
    return one.kind == other.kind or {one.kind, other.kind} <= {"integer", "decimal"}


def refers(child: Reader, end: End, parent: Reader, period: bool = False) -> ColumnElement[bool]:
    pairs = list(zip(end.referenced, end.columns, strict=True))
    overlap = [parent[theirs].bool_op("&&")(child[own]) for theirs, own in pairs[len(pairs) - period :]]
    equal = [
        parent[theirs] == child[own]
        if comparable(theirs, own)
        else _plain_text(parent, theirs) == _plain_text(child, own)
        for theirs, own in pairs[: len(pairs) - period]
    ]
    return sa.and_(*equal, *overlap)


def _plain_text(reader: Reader, column: Column) -> ColumnElement[Any]:
    return reader[column] if reader.source.schema is None else sa.cast(reader[column], sa.Text)
