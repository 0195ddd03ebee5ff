"""Tables that the configuration derives: from a column's values, or from the phrases of text columns."""

from collections.abc import Mapping

from tuplerank.aliases import Json
from tuplerank.config import Config, names_in
from tuplerank.errors import TupleRankError
from tuplerank.schema.catalog import Catalog, find_columns
from tuplerank.schema.model import Column, Derived, End, Entity, Relation, Text

DEFAULT_PHRASES = 1000  # few enough that each stays a topic of many rows


def derive(
    catalog: Catalog, entities: Mapping[str, Entity], name: str, settings: Mapping[str, Json]
) -> tuple[Entity, Relation]:
    found = [find_columns(catalog, each) for each in names_in(settings.get("column") or settings["phrases"])]
    table, names = found[0][0], [column for _, columns in found for column in columns]
    if name in catalog.tables:
        raise TupleRankError(f"partitions.{name} has the name of a table; choose another.")
    if table.name not in entities or any(other is not table for other, _ in found):
        raise TupleRankError(f"partitions.{name} needs columns of one table whose rows are searched.")
    base, columns = entities[table.name], tuple(table.columns[each] for each in names)
    if "column" in settings:
        if len(columns) > 1:
            raise TupleRankError(f"partitions.{name}.column names {len(columns)} columns; give one.")
        key, derived = columns[0], Derived(base.name, 0)
    else:
        if missing := set(columns) - {text.column for text in base.text}:
            raise TupleRankError(
                f"partitions.{name} needs {missing.pop().name!r} to be searched; list it under `text`."
            )
        key, derived = Column("phrase", "text"), Derived(base.name, settings.get("count", DEFAULT_PHRASES))
    entity = Entity(name, base.source, (key,), (Text(key, 1.0),), (key,), (), derived=derived)
    ends = End(base.name, base.key, base.key), End(name, columns, entity.key)
    return entity, Relation(f"{base.name}.{'+'.join(names)}", base.source, *ends, is_table=False)


def partitioned_columns(catalog: Catalog, config: Config) -> set[tuple[str, str]]:
    """Their relations are named after them, so no link may be inferred that would take the name."""
    named = [each for given in config.partitions.values() for each in names_in(given.get("column") or given["phrases"])]
    return {(table.name, name) for table, names in (find_columns(catalog, each) for each in named) for name in names}
