"""Which class maps each entity, and how its keys look in Python."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper, Session, defer, with_polymorphic

from tuplerank.aliases import Key, Value
from tuplerank.db.database import Database
from tuplerank.errors import TupleRankError
from tuplerank.graph.keylist import KeyList
from tuplerank.graph.statements import labelled
from tuplerank.orm.models import Models, root_of
from tuplerank.schema.catalog import NOT_GRANTED
from tuplerank.schema.expressions import as_compared, as_key
from tuplerank.schema.model import Column, Schema, Source
from tuplerank.search.grants import Hidden

KINDS_READ_AS_TEXT = ("other", "json", "texts", "float")


class Binding:
    def __init__(self, database: Database, schema: Schema, models: Models, hidden: Hidden) -> None:
        self._database, self._schema, self._hidden = database, schema, hidden
        self.mappers: dict[int, Mapper[Any]] = {}
        self._tables: dict[tuple[int, int], Any] = {}  # by entity and holder
        # A table with an explicit schema is looked at last, so that it wins over a namesake with none.
        for mapper in sorted(models.mappers, key=lambda each: each.local_table.schema is not None):
            table: Any = mapper.local_table
            for number, entity in enumerate(schema.entities):
                named = not entity.derived and (table.schema or entity.name == table.name)
                if named and root_of(mapper) is mapper and schema.is_source(table, entity.source):
                    self.mappers[number], self._tables[number, 0] = mapper, table
        for number, root in self.mappers.items():
            for holder, extension in enumerate(schema.entities[number].extensions, 1):
                tables: list[Any] = [mapper.local_table for mapper in root.self_and_descendants]
                self._tables[number, holder] = next(t for t in tables if schema.is_source(t, extension.source))

    def table_of(self, mapper: Mapper[Any]) -> int:
        for number, root in self.mappers.items():
            if root is root_of(mapper):
                return number
        name = getattr(root_of(mapper).local_table, "fullname", mapper.class_.__name__)
        self._schema.entity_number(name)
        raise TupleRankError(f"{mapper.class_.__name__} is not one of the ranker's models; pass its base as models=.")

    def column(self, table: int, column: Column) -> sa.Column[Any]:
        found: sa.Column[Any] = next(each for each in self._tables[table, column.holder].c if each.name == column.name)
        return found

    def key_columns(self, table: int) -> list[sa.Column[Any]]:
        return [self.column(table, column) for column in self._schema.entities[table].key]

    def value(self, instance: object, column: sa.Column[Any]) -> Any:
        return getattr(instance, sa.inspect(type(instance)).get_property_by_column(column).key)

    def is_read_as_text(self, table: int, column: Column) -> bool:
        """On PostgreSQL, a key that has no exact Python type stays in the server's own form."""
        return self._schema.entities[table].source.schema is not None and column.kind in KINDS_READ_AS_TEXT

    def deferrals(self, mapper: Mapper[Any], model: Any) -> list[Any]:
        """Loader options that leave out the columns that the caller's role, or the ranker's own, may not read."""
        denied, options = [name for name, reason in self._schema.skipped if reason == NOT_GRANTED], []

        def is_hidden(column: Any) -> bool:
            if not isinstance(column, sa.Column):
                return False
            places = (Source(*place) for place, names in self._hidden.items() if column.name in names)
            return any(self._schema.is_source(column.table, source) for source in places) or any(
                f".{name}".endswith(f".{column.table.name}.{column.name}") for name in denied
            )

        for each in mapper.self_and_descendants if self._hidden or denied else ():
            owner = (
                mapper.class_ if model is mapper else model if each is mapper else getattr(model, each.class_.__name__)
            )
            own = [attribute for attribute in each.column_attrs if attribute.parent is each]
            options += [defer(getattr(owner, attribute.key)) for attribute in own if is_hidden(attribute.columns[0])]
        return options

    def python_key(self, table: int, key: Key) -> Key:
        columns = self._schema.entities[table].key
        return tuple(self.python_value(table, *each) for each in zip(columns, key, strict=True))

    def python_value(self, table: int, column: Column, stored: Value) -> Value:
        if table not in self.mappers:
            return stored
        dialect, mapped = self._database.engine.dialect, self.column(table, column)
        if self.is_read_as_text(table, column) and not _is_decorated(mapped):
            return stored
        # A value that the type cannot hold, such as the date 'infinity', stays as it is stored.
        with suppress(Exception):
            # PostgreSQL's number types ask which type the server sent, and 1700 is numeric.
            convert = mapped.type.dialect_impl(dialect).result_processor(dialect, 1700)
            return convert(stored) if convert else stored
        return stored

    def stored_key(self, table: int, key: Key) -> Key:
        dialect = self._database.engine.dialect
        converters = [column.type.dialect_impl(dialect).bind_processor(dialect) for column in self.key_columns(table)]
        values = [convert(value) if convert else value for convert, value in zip(converters, key, strict=True)]
        return tuple(
            bytes(value) if isinstance(value, memoryview) else getattr(value, "obj", value) for value in values
        )

    def load(self, name: str, keys: Sequence[Key]) -> list[Any]:
        """The detached object of each key, or None."""
        if self._database.engine.dialect.is_async:
            raise TupleRankError("These hits have no objects; pass session= to the search.")
        entity = self._schema.entities[table := self._schema.entity_number(name)]
        own = [(self.column(table, each), each, entity.source) for each in entity.key]
        model = with_polymorphic(mapper := self.mappers[table], "*")
        statement = labelled([as_key(*each) for each in own]).add_columns(model).options(*self.deferrals(mapper, model))
        listed = KeyList(entity.source, entity.key, keys).selects([as_compared(*each) for each in own])
        with self._database.connect() as connection, Session(connection) as session:
            connection.execution_options(schema_translate_map=dict(self._schema.schema_map) or None)
            found = session.execute(statement.where(listed)).unique(lambda row: id(row[-1]))
            loaded = {tuple(row[:-1]): row[-1] for row in found}
        return list(map(loaded.get, keys))


def _is_decorated(column: Any) -> bool:
    """By the application, whose type then decides what its values are."""
    return isinstance(column.type, sa.TypeDecorator) and not isinstance(column.type, sa.Interval)
