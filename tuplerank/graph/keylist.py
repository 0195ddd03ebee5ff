"""Any number of keys in one statement. They travel as text, which the database unpacks into a table."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.sql import ColumnElement, FromClause

from tuplerank.aliases import Key, Value
from tuplerank.arrays import NO_ROWS, Array
from tuplerank.db.keytypes import from_text, named_type
from tuplerank.graph.statements import is_damaged, key_filters
from tuplerank.schema.expressions import as_key
from tuplerank.schema.model import Column, Source

Expressions = Sequence[ColumnElement[Any]]
_FOR_NULL: Any = sa.literal_column("x'00ff6e756c6cff00'")  # a blob that no key is, so that NULL can equal NULL
_LARGEST_INTEGER = 2**63 - 1  # that either database can hold


class KeyList:
    """Keys of one table, as a snapshot stores them. Its methods take the key's columns as `as_compared` gives them."""

    def __init__(self, source: Source, key: Sequence[Column], keys: Sequence[Key] | Array) -> None:
        """An array holds keys that are one integer each, which is far quicker to write out."""
        self._source, self._key, self._is_sqlite = source, key, source.schema is None
        if isinstance(keys, np.ndarray):
            columns: list[Any] = [keys.tolist()]
            kinds: list[set[type]] = [{int}]
        else:
            columns = list(zip(*keys, strict=True)) or [() for _ in key]
            kinds = [set(map(type, values)) for values in columns]
        self._has_nulls = any(type(None) in each for each in kinds)
        self._odd: dict[int, Key] = {}  # by place, those that SQLite's JSON cannot carry
        if not self._is_sqlite:
            self._parameters = [_text(_as_array(values, each)) for values, each in zip(columns, kinds, strict=True)]
            return
        if any(each & {str, float} for each in kinds):
            self._odd = {place: each for place, each in enumerate(keys) if any(map(_is_odd, each))}
        self._is_flat = len(key) == 1 and kinds[0] <= {int, str} and not self._odd
        blob = bytearray(b"\0")  # of an empty one, substr gives NULL
        listed: Sequence[Any] = columns[0]
        if not self._is_flat:
            listed = [None if n in self._odd else [_packed(v, blob) for v in each] for n, each in enumerate(keys)]
        self._kinds = kinds
        self._parameters = [_text(json.dumps(listed, ensure_ascii=False)), sa.literal(bytes(blob), sa.LargeBinary)]

    def selects(self, columns: Expressions) -> ColumnElement[bool]:
        """A condition that holds for the rows that have these keys."""
        table, values, _ = self._unpacked()
        listed = sa.select(*self.with_equal_nulls(values)).select_from(table).correlate(None)
        if self._odd:
            listed = listed.where(table.c.value.is_not(None))
        return sa.or_(self.is_among(columns, listed), *key_filters(columns, list(self._odd.values())))

    def is_among(self, columns: Expressions, keys: sa.Select[Any]) -> ColumnElement[bool]:
        """`keys` selects what `with_equal_nulls` gives."""
        own = self.with_equal_nulls(columns)
        return (own[0] if len(own) == 1 else sa.tuple_(*own)).in_(keys)

    def with_equal_nulls(self, values: Expressions) -> Expressions:
        if not self._has_nulls:
            return values
        return [sa.func.coalesce(each, _FOR_NULL) for each in values] if self._is_sqlite else [_as_one_text(values)]

    def place_of(self, columns: Expressions) -> ColumnElement[Any]:
        """Of a row's key in the list. The database builds one index of the list, and looks each row up in it."""
        table, values, place = self._unpacked()
        if not self._is_sqlite:
            places = sa.select(sa.func.jsonb_object_agg(_as_one_text(values), place)).select_from(table)
            return sa.cast(places.correlate(None).scalar_subquery().op("->>")(_as_one_text(columns)), sa.Integer)
        # SQLite indexes a subquery that it must store. It does so only if neither side has a declared type.
        named = [value.label(f"tuplerank_{number}") for number, value in enumerate(values)]
        stored = (
            sa.select(sa.func.min(place).label("tuplerank_place"), *named)
            .select_from(table)
            .group_by(*(sa.literal_column(str(number + 2)) for number in range(len(named))))
            .correlate(None)
            .subquery()
        )
        own = [as_key(column, each, self._source) for column, each in zip(columns, self._key, strict=True)]
        equal = [stored.c[each.name].op("IS", is_comparison=True)(key) for each, key in zip(named, own, strict=True)]
        found = sa.select(stored.c.tuplerank_place).where(*equal).correlate_except(stored).scalar_subquery()
        odd = [(next(key_filters(columns, [key])), sa.literal(n)) for n, key in self._odd.items()]
        return sa.case(*odd, else_=found) if odd else found

    def _unpacked(self) -> tuple[FromClause, list[ColumnElement[Any]], ColumnElement[Any]]:
        """The list as a table, the expressions of its keys, and their places."""
        if self._is_sqlite:
            table = sa.func.json_each(self._parameters[0]).table_valued("key", "value")
            if self._is_flat:
                return table, [table.c.value], table.c.key
            return table, [self._taken(table.c.value, number) for number in range(len(self._key))], table.c.key
        names = [f"tuplerank_{number}" for number in range(len(self._key))]
        arrays = [sa.cast(sa.cast(each, sa.Text), named_type("text[]")) for each in self._parameters]
        table = sa.func.unnest(*arrays).table_valued(*names, with_ordinality="tuplerank_place").render_derived()
        values = [from_text(table.c[name], column.sql_type) for name, column in zip(names, self._key, strict=True)]
        return table, values, table.c.tuplerank_place

    def _taken(self, key: ColumnElement[Any], number: int) -> ColumnElement[Any]:
        """The reverse of `_packed`."""

        def part(name: str = "") -> ColumnElement[Any]:
            return sa.func.json_extract(key, sa.literal_column(f"'$[{number}]{name}'"))

        forms: list[Any] = []
        if bytes in self._kinds[number]:
            forms.append(sa.func.substr(self._parameters[1], part(".start"), part(".size")))
        if float in self._kinds[number]:
            forms.append(sa.cast(part(".numerator"), sa.REAL).op("/")(part(".denominator")))
        return sa.func.coalesce(*forms, part()) if forms else part()


class IntegerList(KeyList):
    """For keys that are one integer each. They are given when the statement runs, so that it is built only once."""

    def __init__(self, source: Source, key: Sequence[Column]) -> None:
        super().__init__(source, key, NO_ROWS)
        self._parameters = [sa.bindparam("tuplerank_integers", type_=sa.Text)]

    def parameters(self, keys: Array) -> dict[str, str]:
        listed = keys.tolist()
        return {"tuplerank_integers": json.dumps(listed) if self._is_sqlite else _as_array(listed, {int})}


def _text(value: str) -> ColumnElement[Any]:
    return sa.literal(value, sa.Text)


def _as_one_text(values: Expressions) -> ColumnElement[Any]:
    return sa.cast(sa.func.row(*values), sa.Text)


def _as_array(values: Sequence[Value], kinds: set[type]) -> str:
    """In PostgreSQL's notation."""

    def element(value: Value) -> str:
        text = f"\\x{value.hex()}" if isinstance(value, bytes) else str(value)
        return "NULL" if value is None else '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'

    return "{" + (json.dumps(values)[1:-1] if kinds == {int} else ",".join(map(element, values))) + "}"


def _is_odd(value: Value) -> bool:
    if type(value) is float:
        return not math.isfinite(value)
    return type(value) is str and ("\0" in value or is_damaged(value))


def _packed(value: Value, blob: bytearray) -> Value:
    """For JSON. Bytes go into the blob, and a float is a fraction, since SQLite may read its digits inexactly."""
    if type(value) is bytes:
        blob += value
        return {"start": len(blob) - len(value) + 1, "size": len(value)}
    if type(value) is float and max(map(abs, ratio := value.as_integer_ratio())) <= _LARGEST_INTEGER:
        return {"numerator": ratio[0], "denominator": ratio[1]}
    return value
