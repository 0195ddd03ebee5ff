"""The database's tables, columns and keys, read with SQLAlchemy's inspector."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from sqlalchemy import Connection, exc, inspect, types
from sqlalchemy.engine import ObjectKind

from tuplerank.config import Config
from tuplerank.db.database import Database, Place
from tuplerank.db.sqlite import DECLARED_UUID, OUR_PREFIX
from tuplerank.errors import TupleRankError, unknown
from tuplerank.schema.model import Column, Extension, Screen, Source

SchemaMap = Mapping[str | None, str | None]  # as SQLAlchemy's schema_translate_map

NOT_GRANTED = "this role may not read it"
_KINDS: list[tuple[Any, str]] = [
    (types.Enum, "enum"),
    (types.Uuid, "uuid"),
    (types.String, "text"),
    (types.Integer, "integer"),
    (types.Boolean, "boolean"),
    (types.Float, "float"),
    (types.Numeric, "decimal"),
    (types.DateTime, "datetime"),
    (types.Date, "date"),
    ((types.LargeBinary, types.BINARY, types.VARBINARY), "bytes"),
    (types.JSON, "json"),
]


class Reference(NamedTuple):
    """A foreign key, declared by the database, the models or the configuration, or else inferred."""

    columns: tuple[str, ...]
    table: str
    referenced: tuple[str, ...]
    period: bool = False
    when: tuple[tuple[str, str | int], ...] = ()  # it holds only in rows where these columns have these values
    variant: str = ""  # with `when`, what follows the @ in its name
    guessed: bool = False
    reason: str = "the database declares it"


@dataclass
class Table:
    name: str
    source: Source
    columns: dict[str, Column]
    primary_key: tuple[str, ...]
    unique_keys: list[tuple[str, ...]]  # over columns that are never NULL
    references: list[Reference]
    extensions: list[Extension] = field(default_factory=list)
    text_weights: dict[str, float] = field(default_factory=dict)  # set by the models
    sample: dict[str, list[str]] = field(default_factory=dict)  # some values of each text column
    head: dict[str, list[str | None]] = field(default_factory=dict)  # the first rows by column, as text
    is_whole: bool = False  # `head` has every row
    is_view: bool = False
    short_key: tuple[str, ...] = ()
    deleted: str = ""  # the column that marks its deleted rows
    secrets: dict[str, str] = field(default_factory=dict)  # columns that are withheld whole, with the reason
    unkeyable: set[str] = field(default_factory=set)  # those, and others that hold too many credentials for a key
    screens: dict[str, Screen] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """Of `head`."""
        return len(next(iter(self.head.values()), ()))

    def values(self, name: str) -> list[str]:
        """Those in `head` that are neither NULL nor empty."""
        return list(filter(None, self.head.get(name, ())))

    def name_of(self, reference: Reference) -> str:
        return f"{self.name}.{'+'.join(reference.columns)}" + (f"@{reference.variant}" if reference.variant else "")


@dataclass
class Catalog:
    default_schema: str | None
    tables: dict[str, Table] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    parents: dict[str, str] = field(default_factory=dict)
    schema_map: dict[str | None, str] = field(default_factory=dict)
    filtered: set[str] = field(default_factory=set)  # tables of which row-level security hides rows
    findings: Collection[str] = ()
    unreadable: Collection[str] = ()  # tables and relations that a build failed to read

    def name_of(self, place: Place) -> str:
        """A mapped schema goes by the name that the models give it, so all tenants' tables are named alike."""
        schema, table = place
        if schema in (None, self.default_schema):
            return table
        return f"{next((named for named, real in self.schema_map.items() if real == schema), schema)}.{table}"

    def name_of_mapped(self, schema: str | None, table: str) -> str:
        """From the place that a model gives."""
        return self.name_of((self.default_schema and self.schema_map.get(schema, schema), table))

    def skip(self, name: str, reason: str) -> None:
        self.tables.pop(name, None)
        self.skipped[name] = reason


def read_catalog(
    database: Database, connection: Connection, config: Config, models: Collection[Place], schema_map: SchemaMap
) -> Catalog:
    """Views take part only if the configuration gives them a key or a role, or a model maps them."""
    catalog, schemas = _choose_schemas(*database.schemas(connection), config, models, schema_map)
    facts, inspector, sql_types = (
        database.table_facts(connection),
        inspect(connection),
        database.column_types(connection),
    )
    mapped = {catalog.name_of_mapped(*place) for place in models}
    catalog.filtered = set(map(catalog.name_of, facts.filtered))
    catalog.parents = {catalog.name_of(child): catalog.name_of(parent) for child, parent in facts.parents.items()}

    for schema in schemas:
        views = inspector.get_view_names(schema)
        if schema is not None:
            views = views + inspector.get_materialized_view_names(schema)
        wanted = []
        for table in sorted([*inspector.get_table_names(schema), *views]):
            name = catalog.name_of((schema, table))
            if schema is None and table.startswith(OUR_PREFIX):
                continue
            if any(fnmatchcase(name, pattern) or name == pattern for pattern in config.exclude):
                catalog.skip(name, "excluded by the configuration")
            elif (schema, table) in facts.unusable:
                catalog.skip(name, facts.unusable[schema, table])
            elif table in views and name not in mapped and not {"key", "role"} & set(config.tables.get(name, {})):
                catalog.skip(name, "a view; give it a key in the configuration to search it")
            else:
                wanted.append(table)
        for found in _reflect(database, connection, catalog, schema, wanted):
            found.is_view = found.source.table in views
            for column, sql_type in sql_types.get(found.source, {}).items():
                if column in found.columns:
                    kind = "uuid" if sql_type == DECLARED_UUID else found.columns[column].kind
                    found.columns[column] = found.columns[column]._replace(kind=kind, sql_type=sql_type)
            for column in facts.hidden_columns.get(found.source, ()):
                del found.columns[column]
                catalog.skipped[f"{found.name}.{column}"] = NOT_GRANTED
            if catalog.tables.setdefault(found.name, found) is not found:
                catalog.skipped[f"{schema}.{found.source.table} (2)"] = "another table has the same dotted name"
    if database.names_ignore_case:
        _respell_references(catalog)
    return catalog


def _choose_schemas(
    default: str | None, schemas: list[str | None], config: Config, models: Collection[Place], schema_map: SchemaMap
) -> tuple[Catalog, list[str | None]]:
    if default is None and schemas == [None]:
        if any(real not in (None, "main") for real in schema_map.values()):
            raise TupleRankError(
                "schema_translate_map names an attached SQLite database. Make a ranker on that database's own file."
            )
        return Catalog(None), schemas
    real = {named: schema or default or "" for named, schema in schema_map.items()}
    configured = [real.get(name, name) for name in config.schemas or ()]
    for name in [*configured, *real.values()]:
        if name not in schemas:
            raise unknown("schema", name, filter(None, schemas))
    catalog = Catalog(real.get(None, default), schema_map=real)
    if config.schemas is not None:
        return catalog, [schema for schema in schemas if schema in configured]
    if not real:
        return catalog, schemas
    # The other schemas are likely to be other tenants'.
    wanted = {*real.values(), *(real.get(schema, schema or default) for schema, _ in models or [(None, "")])}
    return catalog, [schema for schema in schemas if schema in wanted]


def find_columns(catalog: Catalog, dotted: str) -> tuple[Table, tuple[str, ...]]:
    """Read `table.column` or `table.a+b`, where the names may hold dots themselves."""
    fitting = [name for name in catalog.tables if dotted.startswith(f"{name}.")]
    if "." not in dotted:
        raise TupleRankError(f'{dotted!r} names no column; write it in quotes as "table.column".')
    table = configured_table(catalog, max(fitting, key=len) if fitting else dotted.rpartition(".")[0])
    rest = dotted[len(table.name) + 1 :]
    names = (rest,) if rest in table.columns else tuple(rest.split("+"))
    require_columns(table, names)
    return table, names


def configured_table(catalog: Catalog, name: str) -> Table:
    if name in catalog.skipped:
        raise TupleRankError(f"The configuration uses {name!r}, which is skipped: {catalog.skipped[name]}.")
    if name not in catalog.tables:
        raise unknown("table", name, catalog.tables, "the configuration")
    return catalog.tables[name]


def require_columns(table: Table, names: Iterable[str]) -> None:
    for name in names:
        if name not in table.columns:
            raise unknown("column", name, table.columns, f"the table {table.name!r}")


def kind_of(column_type: Any) -> str:
    column_type = getattr(column_type, "data_type", column_type)  # a PostgreSQL domain
    if isinstance(column_type, types.ARRAY):
        return "texts" if kind_of(column_type.item_type) in ("text", "enum") else "json"
    if isinstance(column_type, types.NullType):
        return "untyped"
    return next((kind for base, kind in _KINDS if isinstance(column_type, base)), "other")


def _reflect(
    database: Database, connection: Connection, catalog: Catalog, schema: str | None, names: list[str]
) -> list[Table]:
    if not names:
        return []
    inspector = inspect(connection)
    scope: dict[str, Any] = {"schema": schema, "filter_names": names, "kind": ObjectKind.ANY}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", exc.SAWarning)  # about types and indexes that we do not use
        columns, primary = inspector.get_multi_columns(**scope), inspector.get_multi_pk_constraint(**scope)
        unique = inspector.get_multi_unique_constraints(**scope)
        foreign = database.foreign_keys(connection, schema, names)
    tables = []
    for place, found in columns.items():
        required = {column["name"] for column in found if not column["nullable"]}
        # A column with no declared type holds text on SQLite; on PostgreSQL it is of a type that we do not know.
        untyped = "text" if schema is None else "json"
        kinds = {column["name"]: kind_of(column["type"]).replace("untyped", untyped) for column in found}
        references = [
            Reference(
                tuple(key["constrained_columns"]),
                catalog.name_of((key["referred_schema"], key["referred_table"])),
                tuple(key["referred_columns"]),
                bool(key.get("period")),
            )
            for key in foreign.get(place, [])
        ]
        keys = [tuple(key["column_names"]) for key in unique.get(place, []) if required >= set(key["column_names"])]
        own = {name: Column(name, kind) for name, kind in kinds.items()}
        key = tuple(primary[place]["constrained_columns"] or ()) if place in primary else ()
        tables.append(Table(catalog.name_of(place), Source(*place), own, key, sorted(keys), references))
    return tables


def _respell_references(catalog: Catalog) -> None:
    """SQLite reports a reference as it was typed: in any case, and perhaps with no columns."""
    tables = {name.lower(): table for name, table in catalog.tables.items()}

    def respell(names: tuple[str, ...], table: Table) -> tuple[str, ...]:
        spellings = {name.lower(): name for name in table.columns}
        return tuple(spellings.get(name.lower(), name) for name in names)

    for table in catalog.tables.values():
        for index, (columns, name, referenced, *_) in enumerate(table.references):
            if target := tables.get(name.lower()):
                referenced = respell(referenced, target) or target.primary_key
                table.references[index] = Reference(respell(columns, table), target.name, referenced)
