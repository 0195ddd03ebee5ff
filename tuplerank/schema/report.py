"""What was decided about a database, as `TupleRank.schema` shows it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from tuplerank.aliases import Json
from tuplerank.schema.model import Entity, Relation, Schema
from tuplerank.schema.rates import Rates, Shape
from tuplerank.schema.roles import CONFIGURED
from tuplerank.schema.sampling import UNREADABLE

MASKED = "some of its values hold secrets, which are left out; list it under `text` to search them"
NAMED_TABLES = 5  # in a message


@dataclass(frozen=True)
class TableReport:
    name: str
    role: str  # "entity", "relation", "detail", "subtype", "bookkeeping" or "derived"
    rows: int
    text: dict[str, float]  # columns and their weights
    key: tuple[str, ...]
    label: tuple[str, ...]
    short_key: tuple[str, ...] = ()  # where the key is the row's values, those that are enough to name it
    label_links: tuple[str, ...] = ()  # relations to the rows whose labels begin this one's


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
class InferredLink:
    """A foreign key that nothing declares. `name` turns it off in the configuration."""

    name: str
    table: str
    columns: tuple[str, ...]
    target: str
    referenced: tuple[str, ...]
    when: dict[str, str | int]  # it holds only in rows with these values
    reason: str


@dataclass(frozen=True)
class SchemaReport:
    tables: tuple[TableReport, ...]
    relations: tuple[RelationReport, ...]
    skipped: dict[str, str]  # names and reasons
    inferred: tuple[InferredLink, ...] = ()
    reasons: dict[str, dict[str, str]] = field(default_factory=dict)  # by table or relation, then by what was decided
    _toml: str = field(default="", repr=False, compare=False)

    def to_dict(self) -> dict[str, Json]:
        """What `schema --json` prints."""

        def listed(part: object) -> dict[str, Json]:
            names = {"source": "from", "target": "to"}
            return {names.get(n, n): list(v) if isinstance(v, tuple) else v for n, v in vars(part).items()}

        return {
            "tables": [listed(each) | {"text": list(each.text), "text_weights": each.text} for each in self.tables],
            "skipped": [{"name": name, "reason": reason} for name, reason in self.skipped.items()],
            "relations": list(map(listed, self.relations)),
            "inferred": [
                {"from": f"{each.table}.{'+'.join(each.columns)}", "to": f"{each.target}.{'+'.join(each.referenced)}"}
                | {"reason": each.reason, "name": each.name, "when": each.when}
                for each in self.inferred
            ],
            "reasons": self.reasons,
        }

    def to_toml(self) -> str:
        """A configuration that gives the same schema."""
        return self._toml


def report_schema(
    schema: Schema, sizes: Sequence[int], shapes: Sequence[Shape], rates: Rates, masked: Collection[str], toml: str
) -> SchemaReport:
    tables, relations = list(map(_table, schema.entities, sizes)), []
    unused, reasons = unused_parts(schema, rates), dict[str, dict[str, str]]()
    for relation, shape, (forward, backward) in zip(schema.relations, shapes, rates.values.tolist(), strict=False):
        if relation.name not in unused:
            ends = relation.start.entity, relation.end.entity
            relations.append(RelationReport(relation.name, "cross", *ends, shape.links, forward, backward))
        if relation.reads_a_table:
            tables.append(TableReport(relation.name, "relation", shape.links, {}, (), ()))
    for each, (forward, backward) in zip(schema.returning, rates.values[len(shapes) :].tolist(), strict=True):
        members, links = schema.entities[each.members].name, shapes[each.to_event[0] // 2].links
        relations.append(RelationReport(each.name, "returning", members, members, links, forward, backward))
    for name, about, text in schema.reasons:
        earlier = reasons.setdefault(name, {}).get(about)
        reasons[name][about] = f"{earlier}; {text}" if earlier else text
    guesses = [(each, reasons[each.name]["link"]) for each in schema.relations if each.guessed and not each.parts]
    inferred = tuple(_inferred(each, reason) for each, reason in guesses if reason != CONFIGURED)
    skipped = dict(sorted((dict.fromkeys(masked, MASKED) | dict(schema.skipped)).items()))
    return SchemaReport(tuple(sorted(tables, key=lambda t: t.name)), tuple(relations), skipped, inferred, reasons, toml)


def unused_parts(schema: Schema, rates: Rates) -> set[str]:
    """The inferred links of relation tables, which are shown as the one relation that they make."""
    parts = {name for each in schema.relations for name in each.parts if schema.relation(name).guessed}
    return {name for name in parts if not rates.values[schema.relation_numbers[name]].any()}


def _table(entity: Entity, size: int) -> TableReport:
    text = {each.column.name: each.weight for each in entity.text}
    key, label, short = (tuple(c.name for c in each) for each in (entity.key, entity.label, entity.short_key))
    role = "derived" if entity.derived else entity.role
    return TableReport(entity.name, role, size, text, key, label, short, entity.label_links)


def _inferred(relation: Relation, reason: str) -> InferredLink:
    own, referenced = (tuple(column.name for column in columns) for columns in relation.end[1:])
    when = {column.name: value for column, value in relation.when}
    return InferredLink(relation.name, relation.start.entity, own, relation.end.entity, referenced, when, reason)


def no_links_problem(schema: Schema) -> str | None:
    count = len(schema.tables_with_role("entity"))
    return no_links_advice(count) if count > 1 and not schema.relations else None


def no_links_advice(tables: int) -> str:
    return (
        f"No link between the {tables:,} tables is declared or inferred, so this is plain full-text search. "
        'To add one, write [relations."table.column"] with to = "other_table.id" in tuplerank.toml.'
    )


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
