"""The columns that the triggers must log, so that a changed row can be read again."""

from collections.abc import Sequence

from tuplerank.graph.statements import read_as_text
from tuplerank.schema.model import Column, Entity, Schema, Source


def watched_columns(schema: Schema) -> dict[Source, Sequence[Column]]:
    watched = dict(holder for entity in schema.entities for holder in holders_of(entity))
    return watched | {each.through: each.start.columns for each in schema.relations if each.reads_a_table}


def holders_of(entity: Entity) -> list[tuple[Source, Sequence[Column]]]:
    """Each table that holds a part of the entity's rows, with its columns that equal the key."""
    if entity.derived:
        return []
    extended = [
        (each.source, [column._replace(name=name) for name, column in zip(each.key, entity.key, strict=True)])
        for each in entity.extensions
    ]
    return [(entity.source, entity.key), *extended]


def read_columns(schema: Schema) -> set[str]:
    """The names of all the columns that a snapshot's arrays are made from, in whichever table."""
    columns: list[Column | None] = []
    for entity in schema.entities:
        columns += [*entity.key, *read_as_text(entity), entity.node_weight, entity.boost, entity.deleted]
    for relation in schema.relations:
        columns += [*dict(relation.when), relation.deleted]
        columns += [each for end in (relation.start, relation.end) for each in (*end.columns, *end.referenced)]
    return {column.name for column in columns if column}
