"""The column that a caller sorts or counts by. The name may come from a web page, so it never reaches SQL itself."""

from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.sql import operators

from tuplerank.errors import TupleRankError, unknown
from tuplerank.safetext import printable
from tuplerank.schema.model import Field
from tuplerank.search.rows import Rows

ORDERINGS = (operators.asc_op, operators.desc_op, operators.nulls_last_op)


class Chosen(NamedTuple):
    table: int
    field: Field
    descending: bool


def find_column(rows: Rows, given: Any, allowed: Collection[int]) -> Chosen:
    """From `table.column`, with a minus to descend, or a mapped attribute or a Column, with or without `desc()`.

    A column that the caller may not read fails just as a missing one does.
    """
    if isinstance(given, list | tuple):
        raise TupleRankError("Give one column to sort or count by, not a list of them.")
    if isinstance(given, str):
        descending = given.startswith("-")
        table, field = _by_name(rows, given.removeprefix("-"), allowed)
    else:
        descending = False
        while isinstance(given, sa.UnaryExpression) and given.modifier in ORDERINGS:
            descending, given = descending or given.modifier is operators.desc_op, given.element
        table, field = _by_expression(rows, given)
    if table not in allowed:
        name = rows.schema.entities[table].name
        raise TupleRankError(
            f"{name}.{field.name} is a column of {name!r}, whose rows the filters leave out. "
            "Name a column of a table that they return."
        )
    return Chosen(table, field, descending)


def readable_fields(rows: Rows, table: int) -> list[Field]:
    def may_read(field: Field) -> bool:
        needed = [field.column, *(field.screen.beside if field.screen else ())]
        return all(rows.grants.may_read(table, each) for each in needed)

    return list(filter(may_read, rows.schema.entities[table].fields))


def _by_name(rows: Rows, name: str, allowed: Collection[int]) -> tuple[int, Field]:
    """The table may go unsaid if the filters leave only one."""
    entities = rows.schema.entities
    if not name:
        raise TupleRankError('The name of the column is empty; give one such as "table.column", or None.')

    def named(tables: Collection[int]) -> dict[str, tuple[int, Field]]:
        return {
            f"{entities[table].name}.{each.name}": (table, each)
            for table in tables
            for each in readable_fields(rows, table)
        }

    fitting = named([table for table, entity in enumerate(entities) if name.startswith(f"{entity.name}.")])
    if name in fitting:
        return fitting[name]
    if len(allowed) == 1 and (found := named(allowed).get(f"{entities[min(allowed)].name}.{name}")):
        return found
    if not fitting and (table := name.rpartition(".")[0]) in rows.schema.relation_numbers:
        rows.table_number(table)  # which refuses a relation table, as it does for a Column
    every = named(allowed) or named(range(len(entities)))
    namesakes = [each for each, (_, field) in every.items() if field.name.casefold() == name.casefold()]
    if namesakes and not fitting and len(allowed) > 1:
        raise TupleRankError(f"The column {name!r} needs its table's name; did you mean {namesakes[0]!r}?")
    raise unknown("column", name, fitting or namesakes or every)


def _by_expression(rows: Rows, given: Any) -> tuple[int, Field]:
    column = getattr(given, "expression", given)
    if not isinstance(column, sa.ColumnClause) or not isinstance(column.table, sa.TableClause):
        raise TupleRankError(
            f'{printable(given, 80)} is not one column of a table; give a name such as "table.column" or '
            '"-table.column", or an attribute. NULL always comes last.'
        )
    table = rows.table_number(column.table)
    entity = rows.schema.entities[table]
    name, source = column.name, entity.source
    for extension in entity.extensions:
        if rows.schema.is_source(column.table, extension.source):
            name, source = (
                (entity.key[extension.key.index(name)].name, source)
                if name in extension.key
                else (name, extension.source)
            )
    fields = readable_fields(rows, table)
    for field in fields:
        if (field.column.name, entity.source_of(field.column)) == (name, source):
            return table, field
    raise unknown("column", f"{entity.name}.{name}", (f"{entity.name}.{each.name}" for each in fields))
