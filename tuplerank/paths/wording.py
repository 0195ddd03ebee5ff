"""A path as a sentence, and as the SQL join that it stands for."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tuplerank.errors import TupleRankError
from tuplerank.graph.statements import Reader, refers
from tuplerank.schema.expressions import equals
from tuplerank.schema.model import Entity, Schema
from tuplerank.schema.routes import Route, direction_ends


def sentence(steps: Sequence[str], types: Sequence[str]) -> str:
    parts = [
        f"{'back ' * step.endswith(':back')}along {step.removesuffix(':back')} to {kind}"
        for step, kind in zip(steps, types[1:], strict=True)
    ]
    return f"From {types[0]}, {', then '.join(parts)}"


def join_sql(schema: Schema, route: Route, dialect: sa.Dialect) -> str:
    """It returns the keys of both ends, once for each instance of the path."""
    ends, relations = direction_ends(schema), [schema.relations[direction // 2] for direction in route]
    entities = [schema.entities[table] for table in (ends[route[0]][0], *(ends[each][1] for each in route))]
    if any(entity.derived and entity.derived.phrases for entity in entities):
        raise TupleRankError("A path through phrases has no SQL join, since the database does not hold them.")

    def reader(entity: Entity, name: str) -> Reader:
        pointed = [end for each in relations for end in (each.start, each.end) if end.entity == entity.name]
        own = [each.end for each in relations if not each.is_table and each.start.entity == entity.name]
        columns = [*(c for end in pointed for c in end.referenced), *(c for end in own for c in end.columns)]
        typed = [
            c for each in relations if not each.is_table and each.start.entity == entity.name for c, _ in each.when
        ]
        return Reader(entity.source, columns + typed, entity, name)

    first = here = reader(entities[0], "t0")
    if entities[0].derived:
        first.keep_distinct(entities[0].key[0])
    clause: Any = here.clause
    for number, (direction, relation) in enumerate(zip(route, relations, strict=True), 1):
        near, far = (relation.end, relation.start) if direction % 2 else (relation.start, relation.end)
        if entities[number].derived:  # its value is a column of the row that we are at
            continue
        following = reader(entities[number], f"t{number}")
        if relation.is_table:
            child = Reader(relation.through, [*near.columns, *far.columns, *dict(relation.when)], name=f"link{number}")
            clause = clause.join(child.clause, refers(child, near, here))
            condition = refers(child, far, following)
        else:
            parent, child = (here, following) if direction % 2 else (following, here)
            condition = refers(child, relation.end, parent, relation.period)
        typed = [equals(child[column], relation.through, value) for column, value in relation.when]
        clause, here = clause.join(following.clause, sa.and_(condition, *typed)), following

    sides = ("source", first, entities[0]), ("target", here, entities[-1])
    keys = [each[column].label(f"{side}_{column.name}") for side, each, entity in sides for column in entity.key]
    filled = [each[entity.key[0]].is_not(None) for _, each, entity in sides if entity.derived]
    statement = sa.select(*keys).select_from(clause).where(*filled)
    plain = type(dialect)(paramstyle="named")  # type: ignore[call-arg]
    text = str(statement.compile(dialect=plain, compile_kwargs={"literal_binds": True}))
    return text.replace(" JOIN ", "\nJOIN ").replace(" \n", "\n")
