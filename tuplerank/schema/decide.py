"""From what the database declares, what its values show and what the configuration says, to a schema."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from tuplerank.config import Config, names_in
from tuplerank.errors import TupleRankError
from tuplerank.schema.catalog import Catalog, Reference, Table, configured_table
from tuplerank.schema.copies import copied_columns
from tuplerank.schema.declared import add_configured, drop_disabled, in_column_order
from tuplerank.schema.entities import check_columns, declared_key, key_of, listed_columns, make_entity
from tuplerank.schema.infer.evidence import Evidence
from tuplerank.schema.infer.judge import Judge, finding
from tuplerank.schema.infer.keys import find_short_key
from tuplerank.schema.infer.links import infer_links
from tuplerank.schema.marks import deletion_advice
from tuplerank.schema.model import Column, End, Entity, Reason, Relation, Schema
from tuplerank.schema.partitions import derive, partitioned_columns
from tuplerank.schema.returning import returning_relations
from tuplerank.schema.roles import (
    CONFIGURED,
    Role,
    Settings,
    find_roles,
    firm_links,
    is_declared_relation,
    joined_pairs,
)
from tuplerank.schema.withhold import withhold

REMEDY = "list it under `text` to search it"


def decide(catalog: Catalog, config: Config, evidence: Evidence) -> Schema:
    for name, given in config.tables.items():
        if name not in catalog.skipped:
            check_columns(configured_table(catalog, name), given)
    tables, settings = catalog.tables, {name: dict(config.tables.get(name, {})) for name in catalog.tables}
    for name, table in tables.items():  # unlike any other setting, it does not say that the rows are wanted as results
        table.deleted = settings[name].pop("deleted", "")
    add_configured(catalog, config)
    # Secrets and keys are settled before any guess, so that no guess can change what is stored.
    listed = {name: listed_columns(table, settings[name]) for name, table in tables.items()}
    withhold(catalog, listed)
    referenced = {link.table for table in tables.values() for link in table.references if not link.guessed}
    declared = {name for name in tables if is_declared_relation(tables[name], settings[name], name in referenced)}

    judge = Judge(evidence, catalog.findings)
    _find_short_keys(catalog, settings, declared, evidence)
    if config.infer_links:
        usable = {
            name: tables[name] for name in sorted(tables) if name in declared or key_of(tables[name], settings[name])
        }
        infer_links(usable, declared, partitioned_columns(catalog, config), judge)
    drop_disabled(catalog, config)
    declared = {name for name in declared if len(firm_links(tables[name])) == 2}
    for table in tables.values():
        table.references = in_column_order(table)

    parts = _Parts(catalog, settings, declared, evidence)
    for name, (entity, relation) in {
        n: derive(catalog, parts.entities, n, s) for n, s in config.partitions.items()
    }.items():
        parts.add_derived(name, entity, relation)
    schema = Schema(_by_name(parts.entities), _by_name(parts.relations), tuple(sorted(catalog.skipped.items())))
    secret_columns = [
        (table.extensions[column.holder - 1].source if column.holder else table.source, column.name)
        for _, table in sorted(tables.items())
        for name, column in table.columns.items()
        if name in table.unkeyable
    ]
    inferred = [
        (t, link) for t in tables.values() for link in t.references if link.guessed and link.reason != CONFIGURED
    ]
    return replace(
        schema,
        returning=returning_relations(schema, config),
        secret_columns=tuple(secret_columns),
        schema_map=tuple(sorted(catalog.schema_map.items(), key=str)),
        filtered=tuple(sorted(catalog.filtered)),
        findings=tuple(sorted({*catalog.findings, *(finding(*each) for each in inferred if each[0].size)})),
        reasons=tuple(sorted(parts.reasons)),
        unjudged=tuple(sorted(each for each in judge.unjudged if each.table in parts.entities)),
        judged_sizes=tuple((name, tables[name].size) for name in sorted(tables) if tables[name].is_whole),
    )


def _by_name(named: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(named[name] for name in sorted(named))


def _find_short_keys(
    catalog: Catalog, settings: Mapping[str, Settings], relations: Collection[str], evidence: Evidence
) -> None:
    for name, table in catalog.tables.items():
        key = key_of(table, settings[name])
        if "short_key" in settings[name]:
            table.short_key = names_in(settings[name]["short_key"])
            if outside := [each for each in table.short_key if each not in key]:
                raise TupleRankError(
                    f"tables.{name}.short_key has {outside[0]!r}, which is no part of its key; use `key` instead."
                )
        elif declared_key(table, settings[name]):
            table.short_key = key if "key" in settings[name] else ()
        elif name not in relations:
            table.short_key = find_short_key(table, key, evidence)


class _Parts:
    """The entities and relations of the tables, with the reasons for them."""

    def __init__(
        self, catalog: Catalog, settings: Mapping[str, Settings], declared: Collection[str], evidence: Evidence
    ) -> None:
        self._catalog, tables = catalog, catalog.tables
        self.entities: dict[str, Entity] = {}
        self.relations: dict[str, Relation] = {}
        self.reasons: list[Reason] = []
        # A declared relation table needs no rows of its own, unless it links by type too, or is bookkeeping.
        plain = {name for name in declared if len(tables[name].references) == 2}
        roles = find_roles(tables, settings, declared)
        rowless = {
            name
            for name in tables
            if (name in plain and roles[name].name == "relation") or not key_of(tables[name], settings[name])
        }
        unshown = rowless | {name for name, role in roles.items() if role.name in ("bookkeeping", "relation")}
        for name in sorted(tables.keys() - rowless):
            role = roles[name]
            if rowless.intersection(each.table for each in role.owners):
                role = Role("entity", "the rows that it belongs to are not searched")
            copies = copied_columns(tables[name], tables, evidence) if name not in unshown else {}
            self.entities[name], reasons = make_entity(tables[name], settings[name], role, copies, unshown)
            self.reasons += reasons
            catalog.skipped |= {f"{name}.{column}": f"{why}; {REMEDY}" for column, why in tables[name].secrets.items()}
        for name in sorted(rowless):
            if name in plain:
                self._add_table(tables[name])
                self.reasons.append(Reason(name, "role", roles[name].reason))
            else:
                catalog.skipped[name] = "it has no key that may be stored; name one as `key` in the configuration"
        for name, entity in self.entities.items():
            names = self._add_links(entity, tables[name])
            if entity.role == "relation" or name in declared:
                self._add_joined(tables[name], names, name in declared)
        for name, entity in self.entities.items():
            present = {
                part: tuple(filter(self.relations.__contains__, getattr(entity, part)))
                for part in ("owners", "label_links")
            }
            self.entities[name] = replace(entity, **present)  # type: ignore[arg-type]

    def add_derived(self, name: str, entity: Entity, relation: Relation) -> None:
        unique = f"{relation.name}>{name}" if relation.name in self.relations else relation.name
        self.entities[name], self.relations[unique] = entity, replace(relation, name=unique)
        self.reasons += [Reason(name, "role", CONFIGURED), Reason(unique, "link", CONFIGURED)]

    def _add_table(self, table: Table) -> None:
        skipped = self._catalog.skipped
        if missing := [each.table for each in table.references if each.table not in self.entities]:
            skipped[table.name] = f"it links to {missing[0]}, which is not searched"
        elif secret := table.unkeyable & set(table.references[0].columns):  # triggers would log it
            skipped[table.name] = f'it links by {min(secret)}, a secret; set role = "entity" to use it'
        else:
            start, end = (self._end(table, link) for link in table.references)
            deleted = table.columns.get(table.deleted)
            self.relations[table.name] = Relation(table.name, table.source, start, end, is_table=True, deleted=deleted)
            self.reasons += [Reason(table.name, "link", table.references[-1].reason), *deletion_advice(table)]

    def _add_links(self, entity: Entity, table: Table) -> dict[Reference, str]:
        names = {}
        for link in table.references:
            name = table.name_of(link)
            if link.table not in self.entities:
                self._catalog.skipped[name] = f"it refers to {link.table}, which is not searched"
                continue
            name = f"{name}>{link.table}" if name in self.relations else name
            if name not in self._catalog.unreadable:
                ends = End(entity.name, entity.key, entity.key), self._end(table, link)
                when: tuple[tuple[Column, Any], ...] = tuple((table.columns[each], value) for each, value in link.when)
                self.relations[name] = Relation(name, table.source, *ends, False, link.period, when, link.guessed)
                self.reasons.append(Reason(name, "link", link.reason))
                names[link] = name
        return names

    def _add_joined(self, table: Table, names: Mapping[Reference, str], declared: bool) -> None:
        for name, pair in joined_pairs(table, declared).items():
            if all(link in names for link in pair):
                first, second = (self.relations[names[link]] for link in pair)
                guessed, parts = first.guessed or second.guessed, (first.name, second.name)
                self.relations[name] = Relation(
                    name, table.source, first.end, second.end, True, False, first.when, guessed, parts
                )
                self.reasons.append(Reason(name, "link", f"it joins {first.name} and {second.name}"))

    def _end(self, table: Table, link: Reference) -> End:
        target = self._catalog.tables[link.table]
        own = tuple(table.columns[name] for name in link.columns)
        return End(target.name, own, tuple(target.columns[name] for name in link.referenced))
