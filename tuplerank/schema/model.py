"""What introspection decided. A snapshot stores it, so a search needs no reflection."""

from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

from tuplerank.aliases import Json
from tuplerank.errors import TupleRankError, unknown
from tuplerank.hashing import digest

When = tuple[tuple["Column", str | int], ...]  # columns of the referring table, and the values that they must have
DORMANT_ROLES = ("bookkeeping", "relation")  # such rows take no part in a query unless it asks for their table


class Source(NamedTuple):
    """A table or view, as SQL names it."""

    schema: str | None
    table: str


class Column(NamedTuple):
    name: str
    kind: str  # see schema.catalog.kind_of
    holder: int = 0  # 0 for the table itself, else 1 + the index of the extension that holds the column
    sql_type: str = ""  # on PostgreSQL, the type that a key is cast to; or a mark of text that needs special reading


class Screen(NamedTuple):
    """A column whose values are searched for credentials."""

    column: Column
    beside: tuple[Column, ...]  # those that name the setting whose value it holds
    cards: bool  # a number that passes for a card's is taken to be one


class Extension(NamedTuple):
    """A table whose rows add columns to an entity's rows, as a subclass does."""

    source: Source
    key: tuple[str, ...]  # its columns that equal the entity's key


class Text(NamedTuple):
    column: Column
    weight: float


class Field(NamedTuple):
    """A column that results may be counted or sorted by."""

    name: str
    column: Column
    screen: Screen | None


class Reason(NamedTuple):
    """Why something was decided. It names no value, so it can be shown to anyone who may see the schema."""

    name: str  # of a table or a relation
    about: str  # "role", "label", "key", "text" or "link"; or "deleted", which is advice
    text: str


class Unjudged(NamedTuple):
    """A column that inference must look at again, once it holds a value other than these."""

    table: str
    column: Column
    known: tuple[str, ...] = ()


class Derived(NamedTuple):
    """Of a table whose rows are the values, or the phrases, of another's columns."""

    base: str
    phrases: int  # how many; 0 for values


class Returning(NamedTuple):
    """Tables are given by number, and routes by direction."""

    name: str
    members: int
    via: int
    to_event: tuple[int, ...]
    to_via: tuple[int, ...]
    partner_factor: float

    @property
    def partner_route(self) -> tuple[int, ...]:
        return (*self.to_event, *(direction ^ 1 for direction in reversed(self.to_event)))


@dataclass(frozen=True)
class Entity:
    """A table whose rows are nodes."""

    name: str
    source: Source
    key: tuple[Column, ...]
    text: tuple[Text, ...]
    label: tuple[Column, ...]
    column_names: tuple[str, ...]  # those that a query may name; no secrets and no foreign keys
    extensions: tuple[Extension, ...] = ()
    node_weight: Column | None = None
    derived: Derived | None = None
    screens: tuple[Screen, ...] = ()
    keyed_by_values: bool = False  # for want of a key that may be stored
    role: str = "entity"  # or "detail", "subtype", "bookkeeping" or "relation"
    owners: tuple[str, ...] = ()  # the relations that lead from a detail or a subtype to the row that it belongs to
    short_key: tuple[Column, ...] = ()  # where the key is the row's values, those that are enough to name it
    label_links: tuple[str, ...] = ()  # relations that lead to the rows whose labels begin this one's
    forms: tuple[tuple[Column, str], ...] = ()  # how values become text, where not by their look: see text/visible.py
    has_rowid: bool = False  # on SQLite, where a rowid is far cheaper to read than a key of many columns
    deleted: Column | None = None
    boost: Column | None = None
    fields: tuple[Field, ...] = ()  # all but the secrets

    @property
    def has_words(self) -> bool:
        """Whether it has more text than numbers and dates."""
        return any(dict(self.forms).get(each.column) not in ("number", "date") for each in self.text)

    def source_of(self, column: Column) -> Source:
        return self.extensions[column.holder - 1].source if column.holder else self.source


class End(NamedTuple):
    """How columns of a linking table point at an entity."""

    entity: str
    columns: tuple[Column, ...]
    referenced: tuple[Column, ...]


@dataclass(frozen=True)
class Relation:
    """Each row of `through` links the row at `start` to the row at `end`."""

    name: str
    through: Source
    start: End
    end: End
    is_table: bool  # a relation table, rather than a foreign key of the entity at `start`
    period: bool = False  # the last columns of `end` are ranges, which need only overlap
    when: When = ()
    guessed: bool = False  # inferred, or pinned as such in the configuration
    parts: tuple[str, ...] = ()  # if `through` is an entity too, its two references, from which these links are made
    deleted: Column | None = None  # of a table that `reads_a_table`

    @property
    def reads_a_table(self) -> bool:
        """Whether its links are the only trace of its table's rows."""
        return self.is_table and not self.parts


@dataclass(frozen=True)
class Schema:
    entities: tuple[Entity, ...]  # by name, which is the order of ties
    relations: tuple[Relation, ...]
    skipped: tuple[tuple[str, str], ...]  # names and reasons
    returning: tuple[Returning, ...] = ()
    secret_columns: tuple[tuple[Source, str], ...] = ()  # no trigger may log these
    schema_map: tuple[tuple[str | None, str], ...] = ()  # from the schemas that models name to the real ones
    # How it came to be decided, which may differ between roles and hosts that can share a snapshot:
    filtered: tuple[str, ...] = field(default=(), compare=False)  # tables with rows hidden from the role that read it
    findings: tuple[str, ...] = field(default=(), compare=False)  # unfit key columns, and inferred links
    reasons: tuple[Reason, ...] = field(default=(), compare=False)
    unjudged: tuple[Unjudged, ...] = field(default=(), compare=False)
    judged_sizes: tuple[tuple[str, int], ...] = field(default=(), compare=False)  # of the tables with few rows

    @cached_property
    def entity_numbers(self) -> dict[str, int]:
        return {entity.name: number for number, entity in enumerate(self.entities)}

    @property
    def rated(self) -> tuple[Relation | Returning, ...]:
        """All that have rates."""
        return self.relations + self.returning

    @cached_property
    def relation_numbers(self) -> dict[str, int]:
        return {relation.name: number for number, relation in enumerate(self.rated)}

    def entity_number(self, name: str) -> int:
        if name in self.entity_numbers:
            return self.entity_numbers[name]
        if name in self.relation_numbers:
            raise TupleRankError(
                f'The rows of {name!r} are links, not results. Set role = "entity" for it in the configuration.'
            )
        if reason := dict(self.skipped).get(name):
            raise TupleRankError(f"The table {name!r} is skipped: {reason}.")
        raise unknown("table", name, self.entity_numbers)

    def relation_number(self, name: str) -> int:
        if name not in self.relation_numbers:
            raise unknown("relation", name, self.relation_numbers)
        return self.relation_numbers[name]

    def ends(self, relation: Relation | Returning) -> tuple[int, int]:
        if isinstance(relation, Returning):
            return relation.members, relation.members
        return self.entity_numbers[relation.start.entity], self.entity_numbers[relation.end.entity]

    def tables_with_role(self, *roles: str) -> frozenset[int]:
        return frozenset(number for number, entity in enumerate(self.entities) if entity.role in roles)

    @cached_property
    def dormant(self) -> frozenset[int]:
        return self.tables_with_role(*DORMANT_ROLES)

    def silent(self, awake: frozenset[int] = frozenset()) -> set[int]:
        """The relations that pass nothing, unless they are given a rate, while only these dormant tables are awake."""
        asleep, found = self.dormant - awake, set()
        for number, relation in enumerate(self.relations if self.dormant else ()):
            middle = self.entity_numbers[self.relation(relation.parts[0]).start.entity] if relation.parts else -1
            # A relation table that is awake passes authority through its rows instead.
            bypassed = middle in awake or (middle >= 0 and self.entities[middle].role == "bookkeeping")
            if bypassed or asleep.intersection(self.ends(relation)):
                found.add(number)
        return found

    def relation(self, name: str) -> Relation:
        return self.relations[self.relation_numbers[name]]

    def stored_in(self, table: int, column: Column) -> list[tuple[Source, str]]:
        """The tables and columns that an entity's column is read from."""
        entity, columns = self.entities[table], [column]
        if entity.derived:
            columns = [own for each in self.relations if each.end.entity == entity.name for own in each.end.columns]
            entity = self.entities[self.entity_numbers[entity.derived.base]]
        return [(entity.source_of(each), each.name) for each in columns]

    def is_source(self, table: Json, source: Source) -> bool:
        """Whether a SQLAlchemy table stands for this one."""
        schema = dict(self.schema_map).get(table.schema, table.schema)
        return bool(table.name == source.table and (not table.schema or source.schema in (None, schema)))

    def step_name(self, direction: int) -> str:
        """Directions are numbered 2 * relation for forward, and one more for backward."""
        return self.relations[direction // 2].name + (":back" if direction % 2 else "")

    def to_json(self) -> dict[str, Json]:
        return asdict(self)

    @cached_property
    def fingerprint(self) -> str:
        """Of the decisions that a ranking depends on."""
        compared = {each.name for each in fields(self) if each.compare} - {"skipped", "secret_columns"}
        return digest({name: value for name, value in self.to_json().items() if name in compared})

    def as_indexed(self) -> "Schema":
        """Less all that a snapshot's arrays do not depend on."""
        bare = (replace(e, label=(), label_links=(), short_key=(), column_names=(), fields=()) for e in self.entities)
        return replace(self, entities=tuple(bare), skipped=(), secret_columns=())

    @classmethod
    def from_json(cls, stored: dict[str, Json]) -> "Schema":
        return cls(
            tuple(_entity(**entity) for entity in stored["entities"]),
            tuple(_relation(**relation) for relation in stored["relations"]),
            tuple((name, reason) for name, reason in stored["skipped"]),
            tuple(_returning(*each) for each in stored["returning"]),
            tuple((Source(*source), name) for source, name in stored["secret_columns"]),
            tuple((named, real) for named, real in stored["schema_map"]),
            tuple(stored["filtered"]),
            tuple(stored["findings"]),
            tuple(Reason(*each) for each in stored["reasons"]),
            tuple(Unjudged(table, Column(*column), tuple(known)) for table, column, known in stored["unjudged"]),
            tuple((name, size) for name, size in stored["judged_sizes"]),
        )


def _columns(stored: Json) -> tuple[Column, ...]:
    return tuple(Column(*column) for column in stored)


def _screen(own: Json, beside: Json, cards: bool) -> Screen:
    return Screen(Column(*own), _columns(beside), cards)


def _entity(**stored: Json) -> Entity:
    read: dict[str, Json] = {
        "source": Source(*stored["source"]),
        "text": tuple(Text(Column(*column), weight) for column, weight in stored["text"]),
        "extensions": tuple(Extension(Source(*place), tuple(columns)) for place, columns in stored["extensions"]),
        "derived": stored["derived"] and Derived(*stored["derived"]),
        "screens": tuple(_screen(*each) for each in stored["screens"]),
        "fields": tuple(
            Field(name, Column(*own), screen and _screen(*screen)) for name, own, screen in stored["fields"]
        ),
        "forms": tuple((Column(*column), form) for column, form in stored["forms"]),
    }
    read |= {name: stored[name] and Column(*stored[name]) for name in ("node_weight", "deleted", "boost")}
    read |= {name: _columns(stored[name]) for name in ("key", "label", "short_key")}
    read |= {name: tuple(stored[name]) for name in ("column_names", "owners", "label_links")}
    return Entity(**stored | read)


def _relation(name: str, through: Json, start: Json, end: Json, when: Json, parts: Json, **flags: Json) -> Relation:
    first, last = (End(entity, _columns(own), _columns(referenced)) for entity, own, referenced in (start, end))
    conditions = tuple((Column(*column), value) for column, value in when)
    flags["deleted"] = flags["deleted"] and Column(*flags["deleted"])
    return Relation(name, Source(*through), first, last, when=conditions, parts=tuple(parts), **flags)


def _returning(name: str, members: int, via: int, to_event: Json, to_via: Json, factor: float) -> Returning:
    return Returning(name, members, via, tuple(to_event), tuple(to_via), factor)
