"""`tables`, `within` and `scope`: which rows may be returned, asked of the database as far as needed."""

from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm.interfaces import CriteriaOption
from sqlalchemy.sql import ColumnElement

from tuplerank.arguments import TableRefs
from tuplerank.arrays import Array, is_among
from tuplerank.errors import TupleRankError
from tuplerank.graph.keylist import IntegerList
from tuplerank.graph.statements import FEW_KEYS, KeyQuery, labelled
from tuplerank.schema.expressions import as_compared, as_key
from tuplerank.search.columns import find_column
from tuplerank.search.options import Options, several
from tuplerank.search.rows import Rows
from tuplerank.walk.links import table_of

CHECKED_BY_KEY = 2000  # up to this many rows are checked by key without first counting what a filter passes


def key_query(rows: Rows, statement: Any) -> tuple[KeyQuery, list[ColumnElement[Any]]]:
    """The keys that a caller's SELECT returns, and its other columns."""
    if isinstance(getattr(statement, "statement", None), sa.Select):  # a legacy Query
        statement = statement.statement
    if not isinstance(statement, sa.SelectBase):
        raise TupleRankError(f"A filter is a {type(statement).__name__}; give a SQLAlchemy select().")
    inner = statement.subquery()
    by_table: dict[int, dict[str, ColumnElement[Any]]] = {}
    for column in inner.c:
        for table, name in _origins(rows, statement, column):
            by_table.setdefault(table, {}).setdefault(name, column)
    for table, columns in by_table.items():
        entity = rows.schema.entities[table]
        if all(each.name in columns for each in entity.key):
            outer = labelled([as_key(columns[each.name], each, entity.source) for each in entity.key])
            keys = [as_compared(columns[each.name], each, entity.source) for each in entity.key]
            # Loader criteria hold only on the outermost statement.
            criteria = [each for each in getattr(statement, "_with_options", ()) if isinstance(each, CriteriaOption)]
            used = {columns[each.name] for each in entity.key}
            others: list[ColumnElement[Any]] = [column for column in inner.c if column not in used]
            return KeyQuery(table, outer.select_from(inner).options(*criteria), keys), others
    raise TupleRankError("A select() returns the key of no searched table; select a model, a table or its key columns.")


def _origins(rows: Rows, statement: Any, column: ColumnElement[Any]) -> list[tuple[int, str]]:
    """The entity columns that a selected column is, or failing that refers to."""
    own, referred = [], []
    for base in column.base_columns:
        table = getattr(base, "table", None)
        if table is None and isinstance(base, sa.ColumnClause) and isinstance(statement, sa.Select):
            table = statement.get_final_froms()[0] if len(statement.get_final_froms()) == 1 else None
        if isinstance(table, sa.TableClause) and (number := rows.entity_at(table)) is not None:
            entity, name = rows.schema.entities[number], base.name
            for extension in entity.extensions:
                if rows.schema.is_source(table, extension.source) and name in extension.key:
                    name = entity.key[extension.key.index(name)].name
            own.append((number, name))
        for key in base.foreign_keys:
            if (number := rows.entity_at(key.column.table)) is not None:
                referred.append((number, key.column.name))
    return own + referred


class Filter:
    """The rows that any of several queries returns. A table given with no query passes whole."""

    def __init__(self, rows: Rows, by_table: dict[int, list[KeyQuery]]) -> None:
        self._rows, self.by_table = rows, by_table
        self._listed: Array | None = None
        self._by_integers: dict[KeyQuery, tuple[IntegerList, sa.Select[Any]]] = {}

    @classmethod
    def of_selects(cls, rows: Rows, statements: Any) -> "Filter":
        by_table: dict[int, list[KeyQuery]] = {}
        for statement in several(statements):
            query, _ = key_query(rows, statement)
            by_table.setdefault(query.table, []).append(query)
        return cls(rows, by_table)

    @classmethod
    def of_tables(cls, rows: Rows, tables: TableRefs) -> "Filter":
        parts = [(rows.table_number(table), rows.narrowed(table)) for table in several(tables)]
        whole = {number for number, query in parts if query is None}
        return cls(rows, {n: [q for m, q in parts if q and m == n and n not in whole] for n, _ in parts})

    def passing(self, rows: Array, most_by_key: int = CHECKED_BY_KEY) -> Array:
        if len(rows) > most_by_key and all(self.by_table.values()):
            self.listed(len(rows))
        if self._listed is not None:
            return is_among(rows, self._listed)
        passed, tables = np.zeros(len(rows), np.bool_), table_of(self._rows.snapshot.links, rows)
        for table in self.by_table.keys() & set(tables.tolist()):
            places = np.flatnonzero(tables == table)
            passed[places] = not self.by_table[table]
            for query in self.by_table[table]:
                passed[places] |= self._returns(query, rows[places])
        return passed

    def _returns(self, query: KeyQuery, rows: Array) -> Array:
        snapshot, entity = self._rows.snapshot, self._rows.schema.entities[query.table]
        stored, places = snapshot.keys[query.table], rows - snapshot.links.first_row[query.table]
        if len(rows) > FEW_KEYS and (integers := stored.integers(places)) is not None:
            if query not in self._by_integers:
                wanted = IntegerList(entity.source, entity.key)
                self._by_integers[query] = wanted, query.statement.where(wanted.selects(query.columns))
            wanted, statement = self._by_integers[query]
            fetched = self._rows.execute(statement, wanted.parameters(integers))
            return is_among(rows, np.sort(row_numbers(self._rows, query, fetched)))
        present = self._rows.fetch(query, list(dict.fromkeys(keys := stored.take(places))))
        return np.array([key in present for key in keys])

    def listed(self, most: int) -> Array | None:
        """All the rows that pass and that the caller may see, if they are few. Keys are counted before any is read."""
        if self._listed is None:
            rows = self._rows
            derived = [table for table in self.by_table if rows.schema.entities[table].derived]
            passed_over = {*derived, *rows.grants.unseen_tables}
            stored = {table: each for table, each in self.by_table.items() if table not in passed_over}
            queries = [query for table, each in stored.items() for query in each or [rows.whole_table(table)]]
            for query in queries:
                limited = query.statement.limit(most + 1).subquery()
                criteria = query.statement._with_options
                most -= rows.execute(sa.select(sa.func.count()).select_from(limited).options(*criteria))[0][0]
                if most < 0:
                    return None
            numbers = [row_numbers(rows, query, rows.execute(query.statement)) for query in queries]
            numbers.append(rows.snapshot.rows_of(*derived))
            everything = np.unique(np.concatenate([np.zeros(0, np.int64), *numbers]))
            self._listed = everything[everything >= 0]
        return self._listed


def row_numbers(rows: Rows, query: KeyQuery, fetched: Any) -> Array:
    """The graph rows of fetched keys, and -1 for those that the snapshot lacks."""
    columns = [[row[index] for row in fetched] for index in range(len(query.columns))]
    places = rows.snapshot.keys[query.table].find_all(columns)
    return np.where(places < 0, -1, places + rows.snapshot.links.first_row[query.table])


class Restrictions:
    """All of one query's filters."""

    def __init__(self, rows: Rows, options: Options) -> None:
        self._rows = rows
        self.scope = None if options.scope is None else Filter.of_selects(rows, options.scope)
        within = None if options.within is None else Filter.of_selects(rows, options.within)
        tables = None if options.tables is None else Filter.of_tables(rows, options.tables)
        given = [each for each in (self.scope, within, tables) if each]
        self.allowed = set(range(len(rows.schema.entities))).intersection(*(each.by_table for each in given))
        self.allowed -= rows.grants.unseen_tables
        self.column = None if options.column is None else find_column(rows, options.column, self.allowed)
        self.allowed = {self.column.table} if self.column else self.allowed
        # A scope lists all that a tenant has. It asks for no table in particular, unless it leaves no other.
        is_asking = within or tables or self.column or (self.scope and self.allowed <= rows.schema.dormant)
        self.asked = frozenset(self.allowed if is_asking else ())
        self.awake = self.asked & rows.schema.dormant
        rows.within_scope = self._may_be_shown if self.scope else None
        self.filters = [each for each in given if any(each.by_table.values())]
        self._visible = Filter(rows, {table: [] for table in sorted(self.allowed)})

    def in_scope(self, rows: Array) -> Array:
        """Which rows may match. A part whose table the scope leaves out goes by its owner, and an owner by its part."""
        assert self.scope
        owners, listed = self._rows.owners, self.scope.by_table.keys()
        judged = owners.of(rows, owners.parts - listed)
        passed = self.scope.passing(judged)
        for table in owners.subtypes & listed:
            if not owners.tables_above(table) & listed:
                family = owners.with_parts(np.unique(owners.of(judged)), owners.subtypes)
                family = family[table_of(self._rows.snapshot.links, family) == table]
                passed |= np.isin(judged, owners.of(family[self.scope.passing(family)]))
        return passed

    def _may_be_shown(self, rows: Array) -> Array:
        assert self.scope
        is_listed = np.isin(table_of(self._rows.snapshot.links, rows), list(self.scope.by_table))
        return ~is_listed | self.scope.passing(rows)

    def passing(self, rows: Array, most_by_key: int = CHECKED_BY_KEY) -> Array:
        passed = np.ones(len(rows), np.bool_)
        for each in self.filters:
            passed[passed] = each.passing(rows[passed], most_by_key)
        return passed

    def few_rows(self, most: int, *, or_visible: bool) -> Array | None:
        """A short list that holds every row that can be returned, if there is one."""
        filters = [*self.filters, self._visible] if or_visible else self.filters
        return next((listed for each in filters if (listed := each.listed(most)) is not None), None)
