"""The rows that details and subtypes belong to."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.grants import Grants
from tuplerank.text.matches import Held, best_by_row
from tuplerank.walk.links import link_places, neighbours, table_of, targets_at
from tuplerank.walk.roworder import in_key_order


class _Ties(NamedTuple):
    steps: list[tuple[int, int, int, int]]  # the part's table, the owner's, the step up and the step down
    parts: frozenset[int]
    subtypes: frozenset[int]


def _ties_of(snapshot: Snapshot, grants: Grants) -> _Ties:
    schema, steps = snapshot.schema, snapshot.links.relation_steps.tolist()
    numbers = [schema.relation_numbers[name] for entity in schema.entities for name in entity.owners]
    ties = [
        (*schema.ends(schema.relations[n]), steps[n][0], steps[n][1]) for n in numbers if grants.may_follow((2 * n,))
    ]
    parts = frozenset(part for part, *_ in ties)
    return _Ties(ties, parts, parts & schema.tables_with_role("subtype"))


class Owners:
    """A part is a row of a detail or a subtype. A link that the caller may not read ties nothing."""

    def __init__(self, snapshot: Snapshot, grants: Grants) -> None:
        self._links, self._order = snapshot.links, snapshot.order
        if "owners" not in grants.queries:
            grants.queries["owners"] = _ties_of(snapshot, grants)
        ties: _Ties = grants.queries["owners"]
        self._ties, self.parts, self.subtypes = ties

    def tables_above(self, table: int) -> set[int]:
        owners = {owner for part, owner, *_ in self._ties if part == table}
        return owners.union(*map(self.tables_above, owners))

    def of(self, rows: Array, parts: Collection[int] | None = None) -> Array:
        """Each row's owner, as far up as rows of these tables lead. A row that has none stands for itself."""
        found, moved = rows.astype(np.int64), bool(self._ties)
        while moved:
            moved = False
            for part, _, up, _ in self._ties:
                if (parts is None or part in parts) and len(own := self._places_in(part, found)):
                    counts, places = link_places(self._links, up, found[own])
                    found[own[counts > 0]] = targets_at(self._links, places[(np.cumsum(counts) - counts)[counts > 0]])
                    moved |= bool(counts.any())
        return found

    def next_above(self, table: int, rows: Array) -> Array:
        """The rows that some rows of one table belong to directly, with repeats."""
        return np.concatenate([neighbours(self._links, up, rows) for part, _, up, _ in self._ties if part == table])

    def with_parts(self, rows: Array, parts: Collection[int]) -> Array:
        """These rows, and those of some tables that belong to them, in ascending order."""
        below = [
            neighbours(self._links, down, rows[self._places_in(owner, rows)])
            for part, owner, _, down in self._ties
            if part in parts
        ]
        if not any(map(len, below)):
            return np.unique(rows)
        return np.union1d(rows, self.with_parts(np.concatenate(below), parts))

    def lend(self, terms: list[Held], asked: Collection[int]) -> list[Held]:
        """A part's words go to its owner and the owner's subtypes. It keeps them, in full if it is asked for."""
        involved = self.parts | {owner for part, owner, *_ in self._ties if part in self.subtypes}
        return [self._lend(each, involved, asked) for each in terms] if involved else terms

    def _lend(self, held: Held, involved: Collection[int], asked: Collection[int]) -> Held:
        tables = table_of(self._links, held.rows)
        if not np.isin(tables, list(involved)).any():
            return held
        lent = held.values * np.where(np.isin(tables, list(self.parts - self.subtypes)), formula.SECOND_HAND, 1)
        owners = best_by_row(Held(self.of(held.rows), lent, held.marks))
        family = self.with_parts(owners.rows, self.subtypes)
        shared = owners.take(np.searchsorted(owners.rows, self.of(family)))._replace(rows=family)
        kept = held._replace(values=held.values * np.where(np.isin(tables, list(asked)), 1, formula.DOUBTFUL))
        return best_by_row(Held(*map(np.concatenate, zip(shared, kept, strict=True))))

    def lenders(self, rows: Sequence[int], matching: Sequence[Array]) -> list[list[int]]:
        """For each row, some others that lent it a word: one for each term. `matching` has each term's rows."""
        owners = self.of(np.array(rows, np.int64), self.subtypes)
        family = in_key_order(self._order, self.with_parts(owners, self.parts))
        tops, found = self.of(family), list[list[int]]([] for _ in rows)
        for each in matching:
            holding = np.flatnonzero(np.isin(family, each))
            for group, row, owner in zip(found, rows, owners.tolist(), strict=True):
                group += family[holding[(tops[holding] == owner) & (family[holding] != row)][:1]].tolist()
        return [list(dict.fromkeys(group)) for group in found]

    def _places_in(self, table: int, rows: Array) -> Array:
        first, last = self._links.first_row[table : table + 2]
        return np.flatnonzero((rows >= first) & (rows < last))
