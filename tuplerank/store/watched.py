"""The columns that the triggers must log, so that a changed row can be read again."""

from collections.abc import Sequence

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
