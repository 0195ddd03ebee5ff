"""Which tables are entities and which are relations, with the configuration's overrides."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tuplerank.config import Config, names_in
from tuplerank.errors import TupleRankError
from tuplerank.schema import columns as rules
from tuplerank.schema.catalog import Catalog, Reference, Table, configured_table, find_columns, require_columns
from tuplerank.schema.model import Column, End, Entity, Relation, Schema, Text
from tuplerank.schema.partitions import derive
from tuplerank.schema.returning import returning_relations
from tuplerank.schema.withhold import withhold

KEY_KINDS = ("integer", "text", "enum", "uuid", "date", "datetime", "decimal", "boolean")
NUMBER_KINDS = ("integer", "float", "decimal", "boolean")
REMEDY = "list it under `text` to search it"
Settings = Mapping[str, Any]


def decide(catalog: Catalog, config: Config) -> Schema:
    for name, settings in config.tables.items():
        if name not in catalog.skipped:
            _check_columns(configured_table(catalog, name), settings)
    for name, declared in config.relations.items():
        (table, own), (target, referenced) = (find_columns(catalog, each) for each in (name, declared["to"]))
        if len(own) != len(referenced):
            raise TupleRankError(f"relations.{name} joins {len(own)} columns to {len(referenced)}; make them equal.")
        table.references.append(Reference(own, target.name, referenced))
    for table in catalog.tables.values():
        table.references = _usable_references(catalog, table)
    withhold(catalog, {name: _listed(table, config.tables.get(name, {})) for name, table in catalog.tables.items()})

    referenced_tables = {reference.table for table in catalog.tables.values() for reference in table.references}
    entities, link_tables = {}, []
    for name, table in sorted(catalog.tables.items()):
        settings = config.tables.get(name, {})
        if _is_relation(table, settings, name in referenced_tables):
            link_tables.append(table)
        elif key := _key(table, settings):
            entities[name] = _entity(catalog, table, key, settings)
        else:
            catalog.skipped[name] = "it has no key that may be stored; name one as `key` in the configuration"

    relations: dict[str, Relation] = {}
    for table in link_tables:
        if missing := [each.table for each in table.references if each.table not in entities]:
            catalog.skipped[table.name] = f"it links to {missing[0]}, which is not searched"
        elif secret := table.unkeyable & set(table.references[0].columns):  # triggers would log it
            catalog.skipped[table.name] = f'it links by {min(secret)}, a secret; set role = "entity" to use it'
        else:
            start, end = (_end(catalog, table, reference) for reference in table.references)
            relations[table.name] = Relation(table.name, table.source, start, end, is_table=True)
    for entity in entities.values():
        table = catalog.tables[entity.name]
        for reference in table.references:
            name = _reference_name(table, reference)
            if reference.table not in entities:
                catalog.skipped[name] = f"it refers to {reference.table}, which is not searched"
                continue
            name = f"{name}>{reference.table}" if name in relations else name
            if name not in catalog.unreadable:
                start, end = End(entity.name, entity.key, entity.key), _end(catalog, table, reference)
                relations[name] = Relation(name, table.source, start, end, is_table=False, period=reference.period)
    for name, (entity, relation) in {n: derive(catalog, entities, n, s) for n, s in config.partitions.items()}.items():
        unique = f"{relation.name}>{name}" if relation.name in relations else relation.name
        entities[name], relations[unique] = entity, replace(relation, name=unique)
    schema = Schema(_by_name(entities), _by_name(relations), tuple(sorted(catalog.skipped.items())))
    secret_columns = [
        (table.extensions[column.holder - 1].source if column.holder else table.source, column.name)
        for _, table in sorted(catalog.tables.items())
        for name, column in table.columns.items()
        if name in table.unkeyable
    ]
    return replace(
        schema,
        returning=returning_relations(schema, config),
        secret_columns=tuple(secret_columns),
        schema_map=tuple(sorted(catalog.schema_map.items(), key=str)),
        filtered=tuple(sorted(catalog.filtered)),
        findings=tuple(sorted(catalog.findings)),
    )


def _by_name(named: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(named[name] for name in sorted(named))


def _check_columns(table: Table, settings: Settings) -> None:
    named = [name for key in ("label", "key", "node_weight") for name in names_in(settings.get(key, ()))]
    require_columns(table, [*_listed_text(settings), *named])
    weight = table.columns.get(settings.get("node_weight", ""))
    if weight and weight.kind not in NUMBER_KINDS:
        raise TupleRankError(f"{table.name}.{weight.name} holds no numbers, so it cannot be a node_weight.")


def _listed_text(settings: Settings) -> dict[str, float]:
    text = settings.get("text", ())
    return dict(text) if isinstance(text, Mapping) else dict.fromkeys(names_in(text), 1.0)


def _listed(table: Table, settings: Settings) -> set[str]:
    """The columns that are asked for by name, and so are used whatever they hold."""
    weights = _listed_text(settings) if "text" in settings else table.text_weights
    named = [name for key in ("label", "key") for name in names_in(settings.get(key, ()))]
    return {*named, *(name for name, weight in weights.items() if weight)}


def _reference_name(table: Table, reference: Reference) -> str:
    return f"{table.name}.{'+'.join(reference.columns)}"


def _usable_references(catalog: Catalog, table: Table) -> list[Reference]:
    """Without repeats or loose ends, in column order."""
    usable: dict[object, Reference] = {}
    for reference in table.references:
        target, name = catalog.tables.get(reference.table), _reference_name(table, reference)
        if target is None:
            catalog.skipped[name] = f"it refers to {reference.table}, which is not searched"
        elif (
            len(reference.columns) != len(reference.referenced)
            or not table.columns.keys() >= set(reference.columns)
            or not target.columns.keys() >= set(reference.referenced)
        ):
            catalog.skipped[name] = "one of its columns is missing or may not be read"
        else:
            pairs = frozenset(zip(reference.columns, reference.referenced, strict=True))
            period = usable.get((reference.table, pairs), reference).period  # a model repeats it as a plain key
            usable[reference.table, pairs] = reference._replace(period=period)
    order = list(table.columns)
    return sorted(usable.values(), key=lambda each: (sorted(map(order.index, each.columns)), each.table))


def _own_columns(table: Table) -> dict[str, Column]:
    linking = {name for reference in table.references for name in reference.columns}
    return {name: each for name, each in table.columns.items() if name not in linking and name not in table.secrets}


def _own_text(table: Table) -> dict[str, Column]:
    return {name: column for name, column in _own_columns(table).items() if column.kind in rules.TEXT_KINDS}


def _is_relation(table: Table, settings: Settings, referenced: bool) -> bool:
    if settings.get("role") == "relation" and len(table.references) != 2:
        raise TupleRankError(
            f"{table.name!r} cannot be a relation: it has {len(table.references)} foreign keys and needs two. "
            "Declare them under [relations], or remove the role."
        )
    if any(reference.period for reference in table.references):
        return False  # one of its rows may refer to several
    if "role" in settings:
        return bool(settings["role"] == "relation")
    if len(table.references) != 2 or referenced or settings or any(table.text_weights.values()):
        return False
    if any(set(table.primary_key) == set(reference.columns) for reference in table.references):
        return False  # it extends the row that it references
    return all(rules.is_link_attribute(column) for column in _own_text(table).values())


def _declared_key(table: Table, settings: Settings) -> tuple[str, ...]:
    if "key" in settings:
        return names_in(settings["key"])
    storable = table.columns.keys() - table.unkeyable
    return next((key for key in (table.primary_key, *table.unique_keys) if key and storable >= set(key)), ())


def _key(table: Table, settings: Settings) -> tuple[Column, ...]:
    if key := _declared_key(table, settings):
        return tuple(table.columns[name] for name in key)
    if not table.columns.keys() >= set(table.primary_key):
        return ()
    # With no declared key that may be stored, a row is known by its values.
    return tuple(each for name, each in table.columns.items() if name not in table.unkeyable and each.kind in KEY_KINDS)


def _entity(catalog: Catalog, table: Table, key: tuple[Column, ...], settings: Settings) -> Entity:
    texts = _own_text(table)
    named = list(names_in(settings.get("label", ()))) or rules.naming_columns(table.name, texts)
    prose = [name for name in texts if name not in table.primary_key and not rules.is_link_attribute(texts[name])]
    prose = [name for name in prose if len(prose) == 1 or not rules.is_contact_detail(texts[name])]
    label = named or [*prose, *(name for name in texts if name in table.primary_key)][:1]

    weights = dict.fromkeys(texts, rules.OTHER_WEIGHT)
    label_weight = rules.NAME_WEIGHT if named or len(prose) == 1 else rules.UNNAMED_LABEL_WEIGHT
    weights |= {name: label_weight for name in label if name in texts} | table.text_weights
    if "text" in settings:
        weights = _listed_text(settings)
    if "label" not in settings and any(weights.get(name, 0) == 0 for name in label):
        label = sorted((name for name in weights if weights[name]), key=lambda name: -weights[name])[:1]

    for name, reason in table.secrets.items():
        catalog.skipped[f"{table.name}.{name}"] = f"{reason}; {REMEDY}"
    used = [name for name, column in table.columns.items() if weights.get(name) or name in label or column in key]
    return Entity(
        table.name,
        table.source,
        key,
        tuple(Text(column, float(weights[name])) for name, column in table.columns.items() if weights.get(name)),
        tuple(table.columns[name] for name in label),
        tuple(_own_columns(table)),
        tuple(table.extensions),
        table.columns.get(settings.get("node_weight", "")),
        screens=tuple(table.screens[name] for name in used if name in table.screens),
        keyed_by_values=not _declared_key(table, settings),
    )


def _end(catalog: Catalog, table: Table, reference: Reference) -> End:
    target = catalog.tables[reference.table]
    own = tuple(table.columns[name] for name in reference.columns)
    return End(target.name, own, tuple(target.columns[name] for name in reference.referenced))
