"""The links that the database, the models and the configuration declare, and those that the configuration drops."""

from collections.abc import Mapping

from tuplerank.aliases import Json
from tuplerank.config import Config
from tuplerank.errors import TupleRankError
from tuplerank.schema.catalog import Catalog, Reference, Table, find_columns, require_columns
from tuplerank.schema.roles import CONFIGURED

TURNED_OFF = "turned off by the configuration"


def add_configured(catalog: Catalog, config: Config) -> None:
    for name, settings in config.relations.items():
        if "to" in settings:
            table, link = _configured(catalog, name, settings)
            table.references.append(link)
    for table in catalog.tables.values():
        table.references = _usable(catalog, table)


def drop_disabled(catalog: Catalog, config: Config) -> None:
    """The name of a table drops all its links, and that of a column all those that it has by type."""
    for name in (name for name, settings in config.relations.items() if not settings.get("enabled", True)):
        if name in catalog.skipped:
            continue
        whole = catalog.tables.get(name) or catalog.tables.get(name.rpartition("@")[0])
        table, columns, variant = (whole, (), name[len(whole.name) + 1 :]) if whole else _parse(catalog, name)
        dropped = [
            each
            for each in table.references
            if set(columns) in (set(), set(each.columns)) and variant in ("", each.variant, each.table)
        ]
        table.references = [each for each in table.references if each not in dropped]
        catalog.skipped |= dict.fromkeys(map(table.name_of, dropped), TURNED_OFF)


def in_column_order(table: Table) -> list[Reference]:
    order = list(table.columns)
    return sorted(table.references, key=lambda each: (sorted(map(order.index, each.columns)), each.table, each.variant))


def _parse(catalog: Catalog, name: str) -> tuple[Table, tuple[str, ...], str]:
    """`table.column@Variant`, unless a column has such a name."""
    for cut in (len(name), *(place for place, letter in enumerate(name) if letter in "@>")):
        try:
            return *find_columns(catalog, name[:cut]), name[cut + 1 :]
        except TupleRankError as error:
            failure = error
    raise failure


def _configured(catalog: Catalog, name: str, settings: Mapping[str, Json]) -> tuple[Table, Reference]:
    (table, own, variant), (target, referenced) = _parse(catalog, name), find_columns(catalog, settings["to"])
    if len(own) != len(referenced):
        raise TupleRankError(f"relations.{name} joins {len(own)} columns to {len(referenced)}; make them equal.")
    require_columns(table, settings.get("when", ()))
    when = tuple(settings.get("when", {}).items())
    return table, Reference(
        own, target.name, referenced, False, when, variant, settings.get("guessed", False), CONFIGURED
    )


def _usable(catalog: Catalog, table: Table) -> list[Reference]:
    """Without repeats or loose ends."""
    usable: dict[object, Reference] = {}
    for reference in table.references:
        target, name = catalog.tables.get(reference.table), table.name_of(reference)
        if target is None:
            catalog.skipped[name] = f"it refers to {reference.table}, which is not searched"
        elif (
            len(reference.columns) != len(reference.referenced)
            or not table.columns.keys() >= set(reference.columns)
            or not target.columns.keys() >= set(reference.referenced)
        ):
            catalog.skipped[name] = "one of its columns is missing or may not be read"
        else:
            same = reference.table, frozenset(zip(reference.columns, reference.referenced, strict=True)), reference.when
            first = usable.get(same, reference)  # a model repeats a key with a period as a plain one
            usable[same] = reference._replace(period=first.period, guessed=first.guessed, reason=first.reason)
    table.references = list(usable.values())
    return in_column_order(table)
