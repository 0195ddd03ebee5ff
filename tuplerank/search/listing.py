"""Counting, grouping and sorting some rows of one table. The database does it, with the caller's rights."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement

from tuplerank.aliases import Value
from tuplerank.arrays import Array
from tuplerank.db.offload import compute
from tuplerank.graph.keylist import KeyList
from tuplerank.graph.screening import masked_value
from tuplerank.graph.statements import labelled
from tuplerank.schema.expressions import as_compared, as_key, untyped
from tuplerank.schema.model import Field
from tuplerank.schema.secret_names import names_a_secret_entry
from tuplerank.search.filters import Filter, Restrictions
from tuplerank.search.rows import Rows

MOST_QUICK_KEYS = 5000  # writing out more is worth a thread, on an event loop


class Listing:
    """Of the rows `own`, those that the caller may see and that pass the `filters`."""

    def __init__(self, rows: Rows, table: int, own: Array, filters: Sequence[Filter] = ()) -> None:
        self._rows, self._table, self._entity = rows, table, rows.schema.entities[table]
        self._filters = [each for each in filters if each.by_table[table]]
        own = own[:0] if table in rows.grants.unseen_tables else own
        for each in [each for each in self._filters if not self._can_be_nested(each)]:
            own = own[each.passing(own)]
            self._filters.remove(each)
        self._own = own

    def count(self) -> int:
        if not len(self._own) or self._entity.derived:
            return len(self.present())
        return int(self._rows.execute(self._select()[0].add_columns(sa.func.count()))[0][0])

    def present(self) -> Array:
        """In ascending order."""
        if not len(self._own) or self._entity.derived:
            return self._own[self._rows.visible(self._own)]
        if self.count() == len(self._own):  # as is usual, and then no key need be fetched
            return self._own
        statement, keys, _ = self._select()
        return np.sort(self._numbers(statement, keys))

    def in_order(self, field: Field, descending: bool, k: int, offset: int) -> Array:
        """By the field with NULL last, then by key."""
        if not len(self._own) or not k:
            return self._own[:0]
        statement, keys, value = self._select(field)
        ordered = statement.order_by((value.desc() if descending else value.asc()).nulls_last(), *self._compared(keys))
        return self._numbers(ordered.limit(k).offset(offset), keys)

    def counts_by(self, field: Field, limit: int) -> dict[Value, int]:
        """The largest counts first, and equal ones by value."""
        if not len(self._own) or not limit:
            return {}
        statement, _, value = self._select(field)
        readable = as_key(value, field.column, self._entity.source).label("stored")
        groups = statement.add_columns(readable, sa.func.count()).group_by(value)
        groups = groups.order_by(sa.func.count().desc(), value.asc().nulls_last()).limit(limit)
        counts = Counter[Any]()
        for stored, count in self._rows.execute(groups):
            counts[self._shown(field, stored)] += count  # masking may make two values one
        return dict(counts.most_common())

    def _select(self, field: Field | None = None) -> tuple[sa.Select[Any], list[ColumnElement[Any]], Any]:
        """A statement with no columns yet that has each row once, and the expressions of its key and its field."""
        entity, beside = self._entity, field.screen.beside if field and field.screen else ()
        statement, expression_of, may_repeat = self._rows.reading(self._table, [field.column, *beside] if field else [])
        keys = list(map(expression_of, entity.key))
        listed = compute(self._key_list) if len(self._own) > MOST_QUICK_KEYS else self._key_list()
        statement = statement.where(listed.selects(self._compared(keys)))
        statement = statement.where(*(self._passes(each, keys, listed) for each in self._filters))
        value: Any = sa.null()
        if field:
            value = as_compared(expression_of(field.column), field.column, entity.source)
            for name in (untyped(expression_of(each)) for each in beside):
                value = self._without_secrets(statement, name, value)
        if not may_repeat and not beside:
            return statement, keys, value
        compared = self._compared(keys)
        statement = statement.add_columns(*labelled([*compared, *[value] * bool(field)]).selected_columns)
        if field and entity.keyed_by_values and field.column not in entity.key:  # rows with one key may differ in it
            inner = statement.add_columns(
                sa.func.row_number().over(partition_by=compared, order_by=value).label("number")
            ).subquery()
            each_once = sa.select().where(inner.c.number == 1)
        else:
            each_once = sa.select().select_from(inner := statement.distinct().subquery())
        return each_once, [inner.c[place] for place in range(len(keys))], inner.c[len(keys)] if field else value

    def _key_list(self) -> KeyList:
        snapshot = self._rows.snapshot
        stored, places = snapshot.keys[self._table], self._own - snapshot.links.first_row[self._table]
        integers = stored.integers(places)
        return KeyList(self._entity.source, self._entity.key, stored.take(places) if integers is None else integers)

    def _compared(self, keys: Sequence[ColumnElement[Any]]) -> list[ColumnElement[Any]]:
        return [as_compared(*each, self._entity.source) for each in zip(keys, self._entity.key, strict=True)]

    def _can_be_nested(self, given: Filter) -> bool:
        """Loader criteria hold only on the outermost statement."""
        has_criteria = any(query.statement._with_options for query in given.by_table[self._table])
        return not (has_criteria or self._entity.derived)

    def _passes(self, given: Filter, keys: list[ColumnElement[Any]], listed: KeyList) -> ColumnElement[bool]:
        """The filter is asked about the listed keys alone, however many rows it would return."""
        passing = (
            query.statement.with_only_columns(*listed.with_equal_nulls(query.columns)).where(
                listed.selects(query.columns)
            )
            for query in given.by_table[self._table]
        )
        return sa.or_(*(listed.is_among(self._compared(keys), each.correlate(None)) for each in passing))

    def _without_secrets(self, statement: sa.Select[Any], name: ColumnElement[Any], value: Value) -> Any:
        """A setting whose name marks it as a secret has no value to be counted or sorted by."""
        text = sa.cast(name, sa.Text)
        names = (each for (each,) in self._rows.execute(statement.add_columns(text).distinct()))
        secret = [each for each in names if each and names_a_secret_entry(each)]
        return sa.case((text.in_(secret), sa.null()), else_=value) if secret else value

    def _numbers(self, statement: sa.Select[Any], keys: list[ColumnElement[Any]]) -> Array:
        entity, snapshot = self._entity, self._rows.snapshot
        stored = labelled([as_key(*each, entity.source) for each in zip(keys, entity.key, strict=True)])
        fetched = self._rows.execute(statement.add_columns(*stored.selected_columns))
        places = snapshot.keys[self._table].places_of(fetched)
        numbers: Array = places[places >= 0] + snapshot.links.first_row[self._table]
        return numbers

    def _shown(self, field: Field, stored: Value) -> Value:
        if field.screen and (seen := masked_value(stored, field.screen.cards)) != stored:
            return seen
        if field.column.kind == "float" and isinstance(stored, str) and self._entity.source.schema is not None:
            return float(stored)
        return None if stored is None else self._rows.shown_value(self._table, field.column, stored)


def listings(rows: Rows, restrictions: Restrictions, listed: Array) -> dict[int, Listing]:
    """By table, for distinct rows in ascending order."""
    edges = np.searchsorted(listed, rows.snapshot.links.first_row)
    tables = restrictions.allowed.intersection(np.flatnonzero(np.diff(edges)).tolist())
    return {n: Listing(rows, n, listed[edges[n] : edges[n + 1]], restrictions.filters) for n in sorted(tables)}
