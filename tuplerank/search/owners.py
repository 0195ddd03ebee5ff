"""The rows that details and subtypes belong to."""

from collections.abc import Collection, Sequence

import numpy as np

from tuplerank.graph.snapshot import Snapshot
from tuplerank.search.grants import Grants
from tuplerank.text.matches import Matches, best_by_row, best_of
from tuplerank.walk.jit import Array
from tuplerank.walk.links import link_places, neighbours

LENT_QUALITY = 0.5  # of a detail's word, so that a row's own name comes before another row's tag
KEPT_QUALITY = 0.05  # so that the detail's own row comes well after its owner


class Owners:
    """A part is a row of a detail or a subtype. A link that the caller may not read ties nothing."""

    def __init__(self, snapshot: Snapshot, grants: Grants) -> None:
        schema, self._links = snapshot.schema, snapshot.links
        numbers = [schema.relation_numbers[name] for entity in schema.entities for name in entity.owners]
        self._ties = [
            (*schema.ends(schema.relations[number]), *snapshot.links.relation_steps[number].tolist())
            for number in numbers
            if grants.may_follow((2 * number,))
        ]
        self.parts = frozenset(part for part, *_ in self._ties)
        self.subtypes = self.parts & schema.tables_with_role("subtype")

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
                    found[own[counts > 0]] = self._links.targets[places[(np.cumsum(counts) - counts)[counts > 0]]]
                    moved |= bool(counts.any())
        return found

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

    def lend(self, matches: Matches, asked: Collection[int]) -> Matches:
        """A part's words go to its owner and the owner's subtypes. It keeps them, in full if it is asked for."""
        involved = self.parts | {owner for part, owner, *_ in self._ties if part in self.subtypes}
        if not np.isin(matches.tables, list(involved)).any():
            return matches
        owners, is_detail = self.of(matches.rows), np.isin(matches.tables, list(self.parts - self.subtypes))
        kept, terms = np.where(np.isin(matches.tables, list(asked)), 1, KEPT_QUALITY), []
        for places, qualities in zip(matches.places, matches.qualities, strict=True):
            rows, values = best_by_row(owners[places], qualities * np.where(is_detail[places], LENT_QUALITY, 1))
            family = self.with_parts(rows, self.subtypes)
            shared = values[np.searchsorted(rows, self.of(family))]
            terms.append((np.append(family, matches.rows[places]), np.append(shared, qualities * kept[places])))
        return best_of(terms, self._links.first_row, matches.name_lengths)

    def lenders(self, rows: Sequence[int], matching: Sequence[Array]) -> list[list[int]]:
        """For each row, some others that lent it a word: one for each term. `matching` has each term's rows."""
        owners = self.of(np.array(rows, np.int64), self.subtypes)
        family = self.with_parts(owners, self.parts)
        tops, found = self.of(family), list[list[int]]([] for _ in rows)
        for each in matching:
            holding = np.flatnonzero(np.isin(family, each))
            for group, row, owner in zip(found, rows, owners.tolist(), strict=True):
                group += family[holding[(tops[holding] == owner) & (family[holding] != row)][:1]].tolist()
        return [list(dict.fromkeys(group)) for group in found]

    def families(self, rows: Array) -> Array:
        """The rows that these lend their words to."""
        return self.with_parts(self.of(rows), self.subtypes)

    def _places_in(self, table: int, rows: Array) -> Array:
        first, last = self._links.first_row[table : table + 2]
        return np.flatnonzero((rows >= first) & (rows < last))
