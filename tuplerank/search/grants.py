"""What a caller's column grants keep from them. To that caller, such a column is empty and links nothing."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tuplerank.arrays import Array
from tuplerank.db.database import Place
from tuplerank.errors import TupleRankError
from tuplerank.schema.model import Column, End, Relation, Schema
from tuplerank.schema.rates import Rates
from tuplerank.schema.routes import Route

Hidden = Mapping[Place, set[str]]


class Grants:
    def __init__(self, schema: Schema, hidden: Hidden) -> None:
        self._schema, self.hidden = schema, hidden
        self.queries: dict[Any, Any] = {}  # the statements that suit them
        self.unseen_tables: set[int] = set()
        self.searchable: Array | None = None  # by table and text column; None if all are
        self._silent: list[int] = []  # relations
        if not hidden:
            return
        entities = schema.entities
        self.unseen_tables = {n for n, each in enumerate(entities) if not all(self._granted(n, c) for c in each.key)}
        self.searchable = np.zeros((len(entities), max((len(each.text) for each in entities), default=0)), np.bool_)
        for table, entity in enumerate(entities):
            self.searchable[table, : len(entity.text)] = [self.may_read(table, text.column) for text in entity.text]
        silent = {number for number, relation in enumerate(schema.relations) if not self._may_follow(relation)}
        for number, returning in enumerate(schema.returning, len(schema.relations)):
            if silent.intersection(direction // 2 for direction in returning.to_event + returning.to_via):
                silent.add(number)
        self._silent = sorted(silent)

    def may_read(self, table: int, column: Column) -> bool:
        """A setting's value also needs its name, which tells whether it is a secret."""
        screens = self._schema.entities[table].screens
        needed = [column, *(beside for screen in screens if screen.column == column for beside in screen.beside)]
        return not self.hidden or (table not in self.unseen_tables and all(self._granted(table, c) for c in needed))

    def may_follow(self, route: Route) -> bool:
        return not any(direction // 2 in self._silent for direction in route)

    def require_links(self, routes: Iterable[Route]) -> None:
        for direction in (each for route in routes for each in route if not self.may_follow((each,))):
            name = self._schema.relations[direction // 2].name
            raise TupleRankError(
                f"This role may not read the links of {name!r}. Grant it their columns, or go another way."
            )

    def limited(self, rates: Rates) -> Rates:
        if not self._silent:
            return rates
        values = rates.values.copy()
        values[self._silent] = 0
        return rates._replace(values=values)

    def _granted(self, table: int, column: Column) -> bool:
        entity, places = self._schema.entities[table], self._schema.stored_in(table, column)
        if column.holder and not entity.derived:
            extension = entity.extensions[column.holder - 1]
            places += [(extension.source, name) for name in extension.key]
        return not any(name in self.hidden.get(source, ()) for source, name in places)

    def _may_follow(self, relation: Relation) -> bool:
        def is_granted(end: End) -> bool:
            if relation.is_table:
                return self.hidden.get(relation.through, set()).isdisjoint(column.name for column in end.columns)
            return all(self._granted(self._schema.ends(relation)[0], column) for column in end.columns)

        typed = End(relation.end.entity, tuple(column for column, _ in relation.when), ())
        return is_granted(relation.start) and is_granted(relation.end) and is_granted(typed)


def grants_for(schema: Schema, kept: dict[Any, Any], hidden: Hidden) -> Grants:
    """`kept` lasts as long as the schema."""
    key = "grants", frozenset((place, frozenset(names)) for place, names in hidden.items())
    if key not in kept:
        kept[key] = Grants(schema, hidden)
    grants: Grants = kept[key]
    return grants
