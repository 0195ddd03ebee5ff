"""What mapped classes say about the schema: which tables take part, more links, subclasses and text weights."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapper, RelationshipDirection, RelationshipProperty, registry

from tuplerank.arguments import ModelSource
from tuplerank.config import is_number
from tuplerank.errors import TupleRankError, unknown
from tuplerank.schema.catalog import Catalog, Reference
from tuplerank.schema.inheritance import fold

INFO_KEY = "tuplerank"
BY_MODELS = "the models declare it"
Pairs = list[tuple[Any, Any]]  # a referenced column, and the column that refers to it


class Models:
    def __init__(self, models: ModelSource) -> None:
        found = getattr(models, "registry", None) or getattr(models, "_sa_registry", models)
        if not isinstance(found, registry):
            raise TupleRankError(f"models is {models!r}; give a declarative base or a registry.")
        self._registry = found

    @cached_property
    def mappers(self) -> list[Mapper[Any]]:
        """Read on first use, so a ranker can be made before every class is defined."""
        self._registry.configure()
        mappers = [mapper for mapper in self._registry.mappers if isinstance(mapper.local_table, sa.Table)]
        if not mappers:
            raise TupleRankError("models holds no mapped class; import the modules that define them first.")
        return sorted(mappers, key=lambda m: (len(list(m.iterate_to_root())), str(m.local_table), m.class_.__name__))

    def fingerprint(self) -> object:
        return [
            [(str(table), [(column.name, _weight(column)) for column in table.c]) for table in self._tables()],
            sorted({str([(str(a), str(b)) for a, b in pairs]) for pairs in self._links()}),
            [(str(mapper.local_table), str(mapper.inherit_condition)) for mapper in self._subclass_tables()],
            sorted({(str(m.local_table), *map(str, m.primary_key)) for m in self.mappers}),
        ]

    def apply(self, catalog: Catalog) -> None:
        def name_of(table: Any) -> str:
            return catalog.name_of_mapped(table.schema, table.name)

        mapped = {name_of(table): table for table in self._tables()}
        for name in [name for name in catalog.tables if name not in mapped]:
            catalog.skip(name, "no model maps it")
        for name, table in mapped.items():
            if found := catalog.tables.get(name):
                found.columns = {key: each for key, each in found.columns.items() if key in _column_names(table)}
                weights = {column.name: _weight(column) for column in table.c if column.name in found.columns}
                found.text_weights = {key: weight for key, weight in weights.items() if weight is not None}
            else:
                catalog.skipped.setdefault(name, "a model maps it, but the database has no such table")
        for mapper in self.mappers:
            found, key = catalog.tables.get(name_of(mapper.local_table)), tuple(c.name for c in mapper.primary_key)
            if found and root_of(mapper) is mapper and found.columns.keys() >= set(key):
                found.primary_key = found.primary_key if set(found.primary_key) == set(key) else key
        for pairs in self._links():
            if found := catalog.tables.get(name_of(pairs[0][1].table)):
                own, referenced = tuple(b.name for _, b in pairs), tuple(a.name for a, _ in pairs)
                found.references.append(Reference(own, name_of(pairs[0][0].table), referenced, reason=BY_MODELS))
        for mapper in reversed(self._subclass_tables()):
            assert mapper.inherits is not None
            child, parent = (catalog.tables.get(name_of(each.local_table)) for each in (mapper, mapper.inherits))
            if child and parent:
                pairs = mapper._inherits_equated_pairs or []
                fold(catalog, child, parent, {b.name: a.name for a, b in pairs})

    def places(self) -> set[tuple[str | None, str]]:
        return {(table.schema, table.name) for table in self._tables()}

    def _tables(self) -> list[sa.Table]:
        tables: set[Any] = {mapper.local_table for mapper in self.mappers}
        tables |= {each.secondary for each in self._relationships() if isinstance(each.secondary, sa.Table)}
        return sorted(tables, key=str)

    def _subclass_tables(self) -> list[Mapper[Any]]:
        return [mapper for mapper in self.mappers if root_of(mapper) is not mapper and not mapper.single]

    def _relationships(self) -> list[RelationshipProperty[Any]]:
        return [each for mapper in self.mappers for each in mapper.relationships if each.parent is mapper]

    def _links(self) -> Iterator[Pairs]:
        for table in self._tables():
            for constraint in sorted(table.foreign_key_constraints, key=lambda each: list(each.column_keys)):
                yield [(key.column, key.parent) for key in constraint.elements]
        for relationship in self._relationships():
            for pairs in _relationship_pairs(relationship):
                tables = [{getattr(column, "table", None) for column in side} for side in zip(*pairs, strict=True)]
                if pairs and all(len(side) == 1 and isinstance(side.pop(), sa.Table) for side in tables):
                    yield pairs


def root_of(mapper: Mapper[Any]) -> Mapper[Any]:
    """The class whose table holds a row for every instance."""
    while mapper.inherits is not None and not mapper.concrete and isinstance(mapper.inherits.local_table, sa.Table):
        mapper = mapper.inherits
    return mapper


def _relationship_pairs(relationship: RelationshipProperty[Any]) -> list[Pairs]:
    # `local_remote_pairs` also covers view-only relationships, which synchronise nothing.
    pairs: Pairs = list(relationship.local_remote_pairs or ())
    if relationship.secondary is not None:
        target = {pair[1] for pair in relationship.secondary_synchronize_pairs or ()}
        target = target or set(_columns_in(relationship.secondaryjoin)) & set(relationship.secondary.c)
        return [[pair for pair in pairs if (pair[1] in target) == side] for side in (False, True)]
    return [[(b, a) for a, b in pairs] if relationship.direction is RelationshipDirection.MANYTOONE else pairs]


def _columns_in(expression: Any) -> list[Any]:
    return [each for each in sa.sql.visitors.iterate(expression) if isinstance(each, sa.Column)]


def _column_names(table: sa.Table) -> set[str]:
    return {column.name for column in table.c}


def _weight(column: sa.Column[Any]) -> float | None:
    setting = column.info.get(INFO_KEY)
    if isinstance(setting, dict):
        for key in setting.keys() - {"weight"}:
            raise unknown("key", key, ["weight"], f"the info of {column}")
        setting = setting.get("weight")
    if setting is not None and not (is_number(setting) and 0 <= setting <= 1000):
        raise TupleRankError(f"The text weight in the info of {column} is {setting!r}; give a number from 0 to 1000.")
    return None if setting is None else float(setting)
