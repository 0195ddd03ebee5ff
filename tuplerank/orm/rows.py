"""Rows as instances of mapped classes."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import InstanceState, Mapper, Session, with_polymorphic

from tuplerank.aliases import Key, Value
from tuplerank.arguments import Caller
from tuplerank.arrays import Array
from tuplerank.db.database import Database
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.graph.statements import KeyQuery, labelled
from tuplerank.orm.binding import Binding
from tuplerank.orm.models import Models
from tuplerank.orm.selection import Selection, TableHits
from tuplerank.schema.expressions import as_compared, as_key, untyped
from tuplerank.schema.model import Column
from tuplerank.search.grants import Grants
from tuplerank.search.rows import Found, Reading, Rows, shown


class MappedRows(Rows):
    """With a session, every read goes through it, so its loader criteria hide rows as row-level security does."""

    def __init__(
        self,
        database: Database,
        connection: sa.Connection,
        snapshot: Snapshot,
        grants: Grants,
        models: Models,
        session: Caller,
    ) -> None:
        super().__init__(database, connection, snapshot, grants)
        queries, self.runs_hooks = grants.queries, isinstance(session, Session)
        self._session = session if isinstance(session, Session) else None
        if "binding" not in queries:
            queries["binding"] = Binding(database, snapshot.schema, models, grants.hidden)
        self._binding: Binding = queries["binding"]

    def mapped(self, page: Sequence[Found]) -> Selection:
        tables = {}
        for number, _, keys in self.snapshot.keys_of(np.array([each.row for each in page], np.int64)):
            if mapper := self._binding.mappers.get(number):
                entity, table = self.schema.entities[number], cast(sa.Table, mapper.local_table)
                tables[entity.name] = TableHits((table.schema, table.name), entity.source, entity.key, keys)
        return Selection(self._binding, tables)

    def execute(self, statement: sa.Select[Any], parameters: Mapping[str, Any] | None = None) -> Sequence[Any]:
        if self._session is None:
            return super().execute(statement, parameters)
        bind = None if self._session.bind else {"bind": self.connection.engine}
        with self.guarded():
            result = self._session.execute(statement, parameters, bind_arguments=bind)
            if not statement.get_execution_options().get("tuplerank_objects"):
                return result.all()
            # A joined eager load repeats rows.
            return result.unique(lambda row: id(row[-1])).all()

    def whole_table(self, table: int, details: bool = False) -> KeyQuery:
        mapper = self._binding.mappers.get(table)
        if self._session is None or mapper is None:
            return super().whole_table(table, details)
        if (mapper, details) not in self._queries:
            self._queries[mapper, details] = self._mapped_query(table, mapper, details)
        return self._queries[mapper, details]

    def reading(self, table: int, columns: Sequence[Column]) -> Reading:
        mapper = self._binding.mappers.get(table)
        if self._session is None or mapper is None:
            return super().reading(table, columns)
        is_wide = any(each and each.holder for each in (*columns, self.schema.entities[table].deleted))
        expression_of = partial(self._binding.column, table)
        statement = sa.select().select_from(with_polymorphic(mapper, "*") if is_wide else mapper)
        return Reading(statement.where(*self.unmarked(table, expression_of)), expression_of, may_repeat=False)

    def shown_value(self, table: int, column: Column, stored: Value) -> Value:
        value = self._binding.python_value(table, column, stored)
        return value if isinstance(value, Hashable) else stored

    def shown_keys(self, table: int, keys: Sequence[Key]) -> list[dict[str, Any]]:
        return super().shown_keys(table, [self._binding.python_key(table, key) for key in keys])

    def table_number(self, table: object) -> int:
        mapper = sa.inspect(table, raiseerr=False) if isinstance(table, type) else None
        return self._binding.table_of(mapper) if isinstance(mapper, Mapper) else super().table_number(table)

    def narrowed(self, table: object) -> KeyQuery | None:
        mapper = sa.inspect(table, raiseerr=False) if isinstance(table, type) else None
        if not isinstance(mapper, Mapper) or mapper is self._binding.mappers[self.table_number(table)]:
            return None
        return self._mapped_query(self.table_number(table), mapper, details=False)

    def has_subclasses(self, table: int) -> bool:
        return table in self._binding.mappers and len(self._binding.mappers[table].self_and_descendants) > 1

    def common_class(self, table: int, rows: Array) -> str:
        keys, root = [key for _, key in self.snapshot.named(rows)], self._binding.mappers[table]
        holding = [
            m
            for m in root.self_and_descendants
            if len(self.fetch(self._mapped_query(table, m, False), keys)) == len(keys)
        ]
        return max(holding or [root], key=lambda mapper: len(list(mapper.iterate_to_root()))).class_.__name__

    def identify(self, row: object) -> tuple[int, Key]:
        state = sa.inspect(row, raiseerr=False)
        if not isinstance(state, InstanceState):
            return super().identify(row)
        if state.identity is None:
            raise TupleRankError(f"This {state.class_.__name__} has not been saved; commit it, then run `refresh`.")
        table = self._binding.table_of(state.mapper)
        values = {column.name: value for column, value in zip(state.mapper.primary_key, state.identity, strict=True)}
        columns = self._binding.key_columns(table)
        key = [values[c.name] if c.name in values else self._binding.value(row, c) for c in columns]
        return table, tuple(self._as_stored(table, place, value) for place, value in enumerate(key))

    def find(self, table: int, key: Key) -> int:
        if len(key) < len(self.schema.entities[table].key):
            return super().find(table, key)
        with suppress(Exception):  # a type's own code, given a value that may be in stored form already
            if (row := super().find(table, self._binding.stored_key(table, key))) >= 0:
                return row
        return super().find(table, key)

    def _mapped_query(self, table: int, mapper: Mapper[Any], details: bool) -> KeyQuery:
        entity = self.schema.entities[table]
        is_wide = details or bool(entity.deleted and entity.deleted.holder)
        model: Any = with_polymorphic(mapper, "*") if is_wide and len(mapper.self_and_descendants) > 1 else mapper
        keys = [(self._binding.column(table, each), each, entity.source) for each in entity.key]
        wanted = [as_key(*key) for key in keys]
        if details:
            wanted += shown(entity, {c: untyped(self._binding.column(table, c)) for c in self.readable_columns(table)})
        statement = labelled(wanted).where(*self.unmarked(table, partial(self._binding.column, table)))
        if details:
            statement = statement.add_columns(model).execution_options(tuplerank_objects=True)
            statement = statement.options(*self._binding.deferrals(mapper, model))
        return KeyQuery(table, statement.select_from(model), [as_compared(*key) for key in keys])

    def _as_stored(self, table: int, place: int, value: Value) -> Value:
        """Only the server knows how it writes such a value."""
        entity = self.schema.entities[table]
        if not self._binding.is_read_as_text(table, column := entity.key[place]):
            return value
        kind = self._binding.column(table, column).type
        return super().execute(sa.select(as_key(sa.cast(sa.literal(value, kind), kind), column, entity.source)))[0][0]
