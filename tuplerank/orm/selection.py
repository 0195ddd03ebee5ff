"""The hits of one page as mapped objects, and as a SELECT."""

import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import sqlalchemy as sa
from sqlalchemy.orm import Mapper

from tuplerank.aliases import Key
from tuplerank.errors import TupleRankError
from tuplerank.graph.keylist import KeyList
from tuplerank.orm.binding import Binding
from tuplerank.orm.models import root_of
from tuplerank.results import Hit
from tuplerank.schema.expressions import as_compared
from tuplerank.schema.model import Column, Source


class RankedSelect(sa.Select[Any]):
    """An ordinary Select, except that DISTINCT also selects the rank, as PostgreSQL demands of an ORDER BY."""

    inherit_cache = True
    rank: sa.Label[Any]

    def distinct(self, *expressions: Any) -> Self:
        statement = super().distinct(*expressions)
        ordered = any(getattr(each, "element", each) is self.rank for each in self._order_by_clauses)
        if expressions or not ordered or self.rank.name in self.selected_columns:
            return statement
        return statement.add_columns(self.rank)  # type: ignore[return-value]


class TableHits(NamedTuple):
    """The hits of one mapped table, in rank order."""

    mapped_as: tuple[str | None, str]  # the schema and table that its model names
    source: Source
    key: tuple[Column, ...]
    keys: list[Key]  # as the database has them


class Selection:
    """It can be pickled, and then needs no ranker: a model itself says which table it maps."""

    def __init__(self, binding: Binding, tables: Mapping[str, TableHits]) -> None:
        self._binding: Binding | None = binding
        self._tables = tables

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_binding": None}

    def objects(self, hits: Sequence[Hit]) -> list[Any]:
        """Hits that came with no session are loaded through a short one of our own, so they are detached."""
        objects = {hit.rank: hit.object for hit in hits}
        for name in {hit.table for hit in hits if hit.object is None} & self._tables.keys():
            if self._binding is None:
                raise TupleRankError(
                    "These results were pickled without their objects; load them with "
                    "session.scalars(results.select(Model))."
                )
            loaded, ranks = self._binding.load(name, self._tables[name].keys), [h.rank for h in hits if h.table == name]
            objects |= dict(zip(ranks, loaded, strict=True))
        return [each for each in objects.values() if each is not None]

    def select(self, model: Any) -> sa.Select[Any]:
        inspected = sa.inspect(model, raiseerr=False)
        if not hasattr(inspected, "mapper"):
            raise TupleRankError(f"{model!r} is not a mapped class; give one of the ranker's models.")
        if self._binding:
            self._binding.table_of(inspected.mapper)
        table: Any = root_of(inspected.mapper).local_table
        statement = _select_class(inspected.mapper)(model)
        own = next((each for each in self._tables.values() if each.mapped_as == (table.schema, table.name)), None)
        if own is None:
            statement.rank = sa.null().label("tuplerank_rank")
            return statement.where(sa.false())
        by_name, listed = {column.name: column for column in table.c}, KeyList(own.source, own.key, own.keys)
        columns = [
            as_compared(inspected.selectable.corresponding_column(by_name[each.name]), each, own.source)
            for each in own.key
        ]
        statement.rank = listed.place_of(columns).label("tuplerank_rank")
        return statement.where(listed.selects(columns)).order_by(statement.rank)


def _select_class(mapper: Mapper[Any]) -> type[RankedSelect]:
    """SQLModel's `exec` gives objects, rather than rows, only for a statement of its own class."""
    sqlmodel = sys.modules.get("sqlmodel")
    if sqlmodel and issubclass(mapper.class_, sqlmodel.SQLModel):
        base: type = type(sqlmodel.select(mapper.class_))
        return _ranked(base)
    return RankedSelect


@cache
def _ranked(base: type) -> type[RankedSelect]:
    return type("RankedSelect", (RankedSelect, base), {"inherit_cache": True})
