"""Bounded questions about values. The first rows answer them where they can, and the database otherwise."""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any, NamedTuple
from uuid import UUID

import sqlalchemy as sa

from tuplerank.errors import Unreadable
from tuplerank.schema.catalog import Table
from tuplerank.schema.expressions import UNCOLLATED, aliased, as_compared, equals
from tuplerank.schema.model import Column, Source
from tuplerank.schema.sampling import Sampler, as_sampled, sampled, scan_order

WIDE_ROWS = 5000  # read inside the database, where the first rows say too little
DEEP_ROWS = (WIDE_ROWS // 2, 2 * WIDE_ROWS)
ENOUGH_VALUES = 20  # in the first rows, to judge a column by them
ASKED_VALUES = 100  # with a key of four columns in two spellings, that stays under SQLite's 999 parameters
# Each look-up scans a table that has no index, so the keys of one that many refer to are read once instead.
ASKINGS_BEFORE_READING, MOST_READ_KEYS = 4, 25_000
NO_VALUE = frozenset(["", "0", "-1", "-", "\\N", "NULL", "N/A", "NA", "None", "nan"])  # as files write "no row"
Value = tuple[str, ...]
Names = tuple[str, ...]
Conditions = tuple[tuple[str, str | int], ...]


class Fit(NamedTuple):
    """How well some values are found in a target."""

    rows: int
    found_rows: int
    values: int
    found_values: int
    repeated: int  # of the found values, those that several rows of the target have

    @property
    def share(self) -> float:
        return self.found_rows / max(self.rows, 1)


class Evidence:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._counted: dict[object, Counter[Value]] = {}
        self._largest: dict[object, int] = {}
        self._asked: Counter[object] = Counter()
        self._whole: set[object] = set()  # of which `_found` has every value
        self._found: dict[object, dict[Value, int]] = {}

    def counted(self, table: Table, names: Names, when: Conditions = (), *, widely: bool = False) -> Counter[Value]:
        """Some values of these columns, and how many of the rows that were read have each."""
        key = table.name, names, when, widely
        if key not in self._counted:
            rows = zip(*(table.head[name] for name in (*names, *dict(when))), strict=False)
            wanted, width = tuple(str(value) for _, value in when), len(names)
            counts: Counter[Any] = Counter(row[:width] for row in rows if row[width:] == wanted and None not in row)
            if not table.is_whole and (widely or len(counts) < ENOUGH_VALUES):
                counts = self._read_widely(table, names, when) or counts
            spread = sorted(counts)[:: -(-len(counts) // ASKED_VALUES) or 1]
            self._counted[key] = Counter({value: counts[value] for value in spread})
        return self._counted[key]

    def fit(self, values: Counter[Value], target: Table, names: Names) -> Fit:
        found = self.found(target, names, values)
        real = {value: count for value, count in values.items() if found[value] or NO_VALUE.isdisjoint(value)}
        present = [value for value in real if found[value]]
        repeated = sum(found[value] > 1 for value in present)
        return Fit(sum(real.values()), sum(map(real.__getitem__, present)), len(real), len(present), repeated)

    def found(self, table: Table, names: Names, values: Collection[Value]) -> dict[Value, int]:
        """How many rows have each value."""
        key, reader = (table.name, names), None if table.is_whole else _Reader(table, names)
        known, self._asked[key] = self._found.setdefault(key, {}), self._asked[key] + 1
        if key not in self._whole and (reader is None or self._is_worth_reading(table, key)):
            rows: Any = zip(*(table.head[name] for name in names), strict=False)
            if reader is None or len(rows := self._first(reader, MOST_READ_KEYS)) < MOST_READ_KEYS:
                known |= Counter(rows)
                self._whole.add(key)
        if reader and key not in self._whole and (asked := [value for value in values if value not in known]):
            conditions = [reader.among(name, {value[n] for value in asked}) for n, name in enumerate(names)]
            counts = self._grouped(reader, sa.select(*reader.wanted).where(*conditions))
            known |= {value: counts[value] for value in asked}
        return {value: known.get(value, 0) for value in values}

    def rows_sharing(self, table: Table, names: Names, name: str) -> list[tuple[str | None, ...]]:
        """The first rows, or in a larger table those that share a value of one column with a few, near and far."""
        first = list(zip(*(table.head[each] for each in names), strict=False))
        if table.is_whole:
            return first
        reader, values, one = _Reader(table, names), set(table.values(name)[::ENOUGH_VALUES]), _Reader(table, (name,))
        for offset in DEEP_ROWS:
            deeper = one.read(self._run(sa.select(*one.wanted).limit(ENOUGH_VALUES).offset(offset)))
            values |= {value for (value,) in deeper if value}
        asked = reader.among(name, values)
        return reader.read(self._run(sa.select(*reader.wanted).where(asked).limit(WIDE_ROWS // 5))) or first

    def beside(self, table: Table, names: Names, values: Collection[Value], others: Names) -> dict[Value, list[Any]]:
        """For the rows that have these values, their other columns."""
        if table.is_whole:
            rows = list(zip(*(table.head[each] for each in (*names, *others)), strict=False))
        else:
            reader = _Reader(table, (*names, *others))
            conditions = [reader.among(name, {value[n] for value in values}) for n, name in enumerate(names)]
            rows = reader.read(self._run(sa.select(*reader.wanted).where(*conditions).limit(WIDE_ROWS)))
        return {row[: len(names)]: list(row[len(names) :]) for row in rows}

    def largest(self, table: Table, name: str) -> int:
        """Of a column of integers: among all its values if it is the key, and else among many."""
        if (table.name, name) not in self._largest:
            values: Sequence[Any] = table.values(name)
            if not table.is_whole:
                column = _Reader(table, (name,))[name]
                rows = sa.select(column).limit(None if (name,) == table.primary_key else 10 * WIDE_ROWS).subquery()
                values = [str(row[0]) for row in self._run(sa.select(sa.func.max(*rows.c)))]
            self._largest[table.name, name] = max(map(int, filter(is_integer, values)), default=0)
        return self._largest[table.name, name]

    def _is_worth_reading(self, table: Table, key: object) -> bool:
        return self._asked[key] == ASKINGS_BEFORE_READING and not table.primary_key

    def _first(self, reader: "_Reader", count: int) -> list[tuple[str | None, ...]]:
        return reader.read(self._run(sa.select(*reader.wanted).limit(count)))

    def _read_widely(self, table: Table, names: Names, when: Conditions) -> Counter[Value]:
        reader = _Reader(table, names, (*dict(when), *table.primary_key))
        conditions: list[Any] = [reader[name].is_not(None) for name in names]
        conditions += [equals(reader[name], reader.source, value) for name, value in when]
        order = [reader[name] for name in table.primary_key if scan_order(table) and reader.source == table.source]
        return self._grouped(reader, sa.select(*reader.wanted).where(*conditions).order_by(*order))

    def _grouped(self, reader: "_Reader", statement: sa.Select[Any]) -> Counter[Value]:
        inner = statement.limit(WIDE_ROWS).subquery()
        rows = self._run(sa.select(*inner.c, sa.func.count()).group_by(*inner.c))
        counts: Counter[Any] = Counter()
        for value, row in zip(reader.read(rows), rows, strict=True):
            counts[value] += row[-1]
        return counts

    def _run(self, statement: sa.Select[Any]) -> Sequence[Any]:
        """What cannot be read is no evidence."""
        with suppress(Unreadable):
            return self._sampler.run(statement, unordered=True)
        return ()


class _Reader:
    """Some columns that one table holds."""

    def __init__(self, table: Table, names: Names, others: Names = ()) -> None:
        holder = table.columns[names[0]].holder
        self.source = table.extensions[holder - 1].source if holder else table.source
        self._columns = {name: table.columns[name] for name in (*names, *others) if name in table.columns}
        self._alias = aliased(self.source, [column.name for column in self._columns.values()])
        self._read = [table.columns[name] for name in names]
        self.wanted = [sampled(self[n], table.columns[n], self.source).label(f"c{i}") for i, n in enumerate(names)]

    def __getitem__(self, name: str) -> sa.ColumnElement[Any]:
        found = self._alias.c[self._columns[name].name]
        return found.collate("BINARY") if self._columns[name].sql_type == UNCOLLATED else found

    def among(self, name: str, texts: Collection[str]) -> sa.ColumnElement[bool]:
        column = self._columns[name]
        values = [value for text in sorted(texts) for value in _bound(text, column, self.source)]
        if self.source.schema and column.kind not in ("integer", "text", "uuid", "bytes"):
            return sa.cast(self[name], sa.Text).in_(values)
        compared = as_compared(self[name], column, self.source)
        kind = sa.BigInteger() if self.source.schema and column.kind == "integer" else compared.type
        return compared.in_(sa.bindparam(None, values, kind, expanding=True))

    def read(self, rows: Sequence[Any]) -> list[tuple[str | None, ...]]:
        by_column = zip(self._read, zip(*rows, strict=True) if rows else repeat(()), strict=False)
        return list(zip(*(as_sampled(column, values) for column, values in by_column), strict=True))


def is_integer(text: str) -> bool:
    return text.isascii() and text.removeprefix("-").isdigit() and len(text) <= 19 and abs(int(text)) < 2**63


def _bound(text: str, column: Column, source: Source) -> list[Any]:
    """The parameters that find a sampled value. One that the column's type cannot hold would be an error."""
    with suppress(ValueError):
        if column.kind == "bytes":
            return [bytes.fromhex(text)]
        if source.schema is None:  # a column with no declared type may hold either
            return [text, int(text)] if is_integer(text) else [text]
        if column.kind == "integer":
            return [int(text)] if is_integer(text) else []
        return [str(UUID(text)) if column.kind == "uuid" else text]
    return []
