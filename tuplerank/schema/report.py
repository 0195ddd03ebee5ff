"""What was decided about a database, as `TupleRank.schema` shows it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tuplerank.schema.model import Schema
from tuplerank.schema.rates import Rates, Shape
from tuplerank.schema.sampling import UNREADABLE

MASKED = "some of its values hold secrets, which are left out; list it under `text` to search them"
NAMED_TABLES = 5  # in a message


@dataclass(frozen=True)
class TableReport:
    name: str
    role: str  # "entity", "relation" or "derived"
    rows: int
    text: dict[str, float]  # columns and their weights
    key: tuple[str, ...]
    label: tuple[str, ...]


@dataclass(frozen=True)
class RelationReport:
    name: str
    kind: str
    source: str
    target: str
    links: int
    forward: float
    backward: float


@dataclass(frozen=True)
class SchemaReport:
    tables: tuple[TableReport, ...]
    relations: tuple[RelationReport, ...]
    skipped: dict[str, str]  # names and reasons


def report_schema(
    schema: Schema, sizes: Sequence[int], shapes: Sequence[Shape], rates: Rates, masked: Collection[str]
) -> SchemaReport:
    tables, relations = [], []
    for entity, size in zip(schema.entities, sizes, strict=True):
        text = {each.column.name: each.weight for each in entity.text}
        key, label = (tuple(column.name for column in columns) for columns in (entity.key, entity.label))
        tables.append(TableReport(entity.name, "derived" if entity.derived else "entity", size, text, key, label))
    for relation, shape, (forward, backward) in zip(schema.relations, shapes, rates.values.tolist(), strict=False):
        ends = relation.start.entity, relation.end.entity
        relations.append(RelationReport(relation.name, "cross", *ends, shape.links, forward, backward))
        if relation.is_table:
            tables.append(TableReport(relation.name, "relation", shape.links, {}, (), ()))
    for each, (forward, backward) in zip(schema.returning, rates.values[len(shapes) :].tolist(), strict=True):
        members, links = schema.entities[each.members].name, shapes[each.to_event[0] // 2].links
        relations.append(RelationReport(each.name, "returning", members, members, links, forward, backward))
    skipped = dict(sorted((dict.fromkeys(masked, MASKED) | dict(schema.skipped)).items()))
    return SchemaReport(tuple(sorted(tables, key=lambda table: table.name)), tuple(relations), skipped)


def hidden_rows_problem(schema: Schema) -> str | None:
    extensions = {each.source.table for entity in schema.entities for each in entity.extensions}
    # A policy that needs a setting fails without it.
    failing = {name for name, reason in schema.skipped if reason.startswith(UNREADABLE)}
    searched = {*schema.entity_numbers, *schema.relation_numbers, *extensions, *failing}
    if not (tables := [name for name in schema.filtered if name in searched]):
        return None
    return (
        f"Row-level security hides rows of {', '.join(tables[:NAMED_TABLES])} from the ranker's own role, so no search "
        "finds them. Connect the ranker as a role that reads every row, by a policy or BYPASSRLS, and pass each "
        "user's connection as `session=`."
    )
