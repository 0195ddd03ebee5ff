"""Which class maps each entity, and how its keys look in Python."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.orm import Mapper, Session, defer, with_polymorphic

from tuplerank.db.database import Database
from tuplerank.errors import TupleRankError
from tuplerank.graph.keys import Key
from tuplerank.graph.statements import KEYS_AT_ONCE
from tuplerank.orm.models import Models, root_of
from tuplerank.results import Hit
from tuplerank.schema.catalog import NOT_GRANTED
from tuplerank.schema.expressions import as_compared
from tuplerank.schema.model import Column, Schema, Source
from tuplerank.search.grants import Hidden

KINDS_READ_AS_TEXT = ("other", "json", "texts", "float")


class RankedSelect(sa.Select[Any]):
    """An ordinary Select, except that DISTINCT also selects the rank, as PostgreSQL demands of an ORDER BY."""

    inherit_cache = True
    rank: sa.Label[Any]

    def distinct(self, *expressions: Any) -> Self:
        statement = super().distinct(*expressions)
        ordered = any(getattr(each, "element", each) is self.rank for each in self._order_by_clauses)
        if expressions or not ordered or self.rank.name in self.selected_columns:
            return statement
        return statement.add_columns(self.rank)  # type: ignore[return-value]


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
        if table not in self.mappers:
            return key
        dialect, values = self._database.engine.dialect, list(key)
        for place, column in enumerate(self.key_columns(table)):
            if self.is_read_as_text(table, self._schema.entities[table].key[place]) and not _is_decorated(column):
                continue
            # A value that the type cannot hold, such as the date 'infinity', stays as it is stored.
            with suppress(Exception):
                # PostgreSQL's number types ask which type the server sent, and 1700 is numeric.
                convert = column.type.dialect_impl(dialect).result_processor(dialect, 1700)
                values[place] = convert(key[place]) if convert else key[place]
        return tuple(values)

    def stored_key(self, table: int, key: Key) -> Key:
        dialect = self._database.engine.dialect
        converters = [column.type.dialect_impl(dialect).bind_processor(dialect) for column in self.key_columns(table)]
        values = [convert(value) if convert else value for convert, value in zip(converters, key, strict=True)]
        return tuple(
            bytes(value) if isinstance(value, memoryview) else getattr(value, "obj", value) for value in values
        )

    def objects(self, hits: Sequence[Hit]) -> list[Any]:
        """Hits that came with no session are loaded through a short one of our own, so they are detached."""
        missing = [hit for hit in hits if hit.object is None and self._schema.entity_number(hit.table) in self.mappers]
        loaded = {}
        if missing and self._database.engine.dialect.is_async:
            raise TupleRankError("These hits have no objects; pass session= to the search.")
        for name in {hit.table for hit in missing}:
            table, own = self._schema.entity_number(name), [hit for hit in missing if hit.table == name]
            columns, size = self._compared(table, self.key_columns(table)), KEYS_AT_ONCE // len(own[0].key) // 8
            model = with_polymorphic(mapper := self.mappers[table], "*")
            with self._database.connect() as connection, Session(connection) as session:
                connection.execution_options(schema_translate_map=dict(self._schema.schema_map) or None)
                for first in range(0, len(own), size):
                    passing, rank = _ranking(columns, own[first : first + size])
                    statement = sa.select(rank, model).where(passing).options(*self.deferrals(mapper, model))
                    loaded.update({row[0]: row[1] for row in session.execute(statement).unique(lambda row: row[0])})
        objects = [loaded.get(hit.rank) if hit.object is None else hit.object for hit in hits]
        return [each for each in objects if each is not None]

    def select(self, model: Any, hits: Sequence[Hit]) -> sa.Select[Any]:
        inspected = sa.inspect(model, raiseerr=False)
        if not hasattr(inspected, "mapper"):
            raise TupleRankError(f"{model!r} is not a mapped class; give one of the ranker's models.")
        table = self.table_of(inspected.mapper)
        own = [hit for hit in hits if hit.table == self._schema.entities[table].name]
        if not own:
            return sa.select(model).where(sa.false())
        columns = [inspected.selectable.corresponding_column(column) for column in self.key_columns(table)]
        inline = self._database.engine.dialect.name == "sqlite" and 2 * len(own) * len(columns) > KEYS_AT_ONCE
        passing, rank = _ranking(self._compared(table, columns), own, inline=inline)
        statement = RankedSelect(model)
        statement.rank = rank
        return statement.where(passing).order_by(rank)

    def _compared(self, table: int, columns: Sequence[Any]) -> list[Any]:
        """The key columns, typed so that they take the values of `hit.key`."""
        entity = self._schema.entities[table]
        return [
            as_compared(column, own, entity.source)
            if self.is_read_as_text(table, own) and not _is_decorated(column)
            else column
            for column, own in zip(columns, entity.key, strict=True)
        ]


def _is_decorated(column: Any) -> bool:
    """By the application, whose type then decides what its values are."""
    return isinstance(column.type, sa.TypeDecorator) and not isinstance(column.type, sa.Interval)


def _ranking(
    columns: Sequence[Any], hits: Sequence[Hit], *, inline: bool = False
) -> tuple[sa.ColumnElement[bool], sa.Label[Any]]:
    """A condition that selects the hits, and an expression for each one's rank.

    A statement may have only so many parameters, so integers are written out, and with `inline` all values.
    """

    def literal(column: Any, value: Any) -> Any:
        if type(value) is int and isinstance(column.type, sa.Integer):
            return sa.literal_column(str(value))
        if isinstance(value, bytes) and inline:
            return sa.literal_column(f"X'{value.hex()}'")
        is_binary = isinstance(getattr(column.type, "impl", column.type), sa.types._Binary)
        return sa.literal(value, column.type, literal_execute=inline and not is_binary and "\0" not in str(value))

    keys = [list(map(literal, columns, hit.key.values())) for hit in hits]
    equal = [sa.and_(*(column == value for column, value in zip(columns, key, strict=True))) for key in keys]
    rank = sa.case(*((each, sa.literal_column(str(hit.rank))) for each, hit in zip(equal, hits, strict=True)))
    passing = [column.in_([key[index] for key in keys]) for index, column in enumerate(columns)]
    return sa.and_(*passing, *([rank.is_not(None)] if len(columns) > 1 else [])), rank.label("tuplerank_rank")
