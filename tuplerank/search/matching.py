"""`match="all"`: the rows that hold every word, themselves or through the rows that describe them."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from tuplerank.arrays import NO_ROWS, Array
from tuplerank.db.deadline import checkpoint
from tuplerank.search.rows import Rows
from tuplerank.search.terms import Term, Terms
from tuplerank.walk.links import neighbours, step_source

ByTable = dict[int, Array]  # distinct rows in ascending order


class StrictMatcher:
    """It finds rows of the `wanted` tables. `seen` keeps those of a table's rows that the caller may see.

    Rates play no part, so tuning them changes the order of a strict list but never its rows.
    """

    def __init__(
        self, rows: Rows, wanted: Collection[int], awake: frozenset[int], seen: Callable[[int, Array], Array]
    ) -> None:
        schema = self._schema = rows.schema
        self._links, self._owners, self._wanted, self._seen = rows.snapshot.links, rows.owners, set(wanted), seen
        self._snapshot = rows.snapshot
        silent = schema.silent() & schema.silent(awake)
        self._references: list[
            tuple[int, int, int]
        ] = []  # steps from a row to those that refer to it, with both tables
        self._ties: list[tuple[int, int, int]] = []
        for number, relation in enumerate(schema.relations):
            if number not in silent and rows.grants.may_follow((2 * number,)):
                steps = self._links.relation_steps[number].tolist()
                forward, back = ((n, step_source(self._links, n), int(self._links.step_target[n])) for n in steps)
                if not relation.is_table:
                    self._references.append(back)
                elif forward[1] != forward[2]:  # a paper is not described by those that it cites
                    self._ties += [each for each in (forward, back) if each[2] in self._wanted]
        self._useful = set(wanted)  # the tables from which references lead to a wanted one
        while more := {source for _, source, target in self._references if target in self._useful} - self._useful:
            self._useful |= more

    def matches(self, terms: Terms) -> Array:
        """In ascending order."""
        if not terms.required:
            return NO_ROWS
        has_plain_word = any(not term.steering for term in terms.required)
        found: Array | None = None
        for term in sorted(terms.required, key=lambda term: len(term.found.rows)):
            checkpoint()
            own = self._described_by(_distinct([term.found.rows.astype(np.int64)]))
            if term.steering and (has_plain_word or not len(term.found.rows)):
                own = _distinct([own, *self._named_rows(term)])
            found = own if found is None else np.intersect1d(found, own, assume_unique=True)
            if not len(found):
                return NO_ROWS
        assert found is not None
        return np.setdiff1d(found, self._described_by(terms.excluded), assume_unique=True)

    def _named_rows(self, term: Term) -> list[Array]:
        """A row holds the name of its table, and those of its columns and links."""
        schema, steering = self._schema, term.steering
        ends = {table for each in steering.relations for table in schema.ends(schema.relations[each])}
        tables = (steering.tables or steering.attributes | ends) & self._wanted
        return list(map(self._snapshot.rows_of, tables))

    def _described_by(self, holding: Array) -> Array:
        holders, found = self._with_owners(holding), [NO_ROWS]
        for table, rows in holders.items():
            found += [rows] * (table in self._wanted)
            ties = [step for step, source, _ in self._ties if source == table]
            if ties or self._onward(table):
                lenders = self._seen(table, rows)
                found += [neighbours(self._links, step, lenders) for step in ties]
                found += self._referring(table, lenders)
        return _distinct(found)

    def _with_owners(self, holding: Array) -> ByTable:
        """A detail's words are its owner's too, and a subtype and its parent share theirs."""
        owners, found, waiting = self._owners, [holding], self._snapshot.by_table(holding)
        if not owners.parts:
            return waiting
        while parts := owners.parts & waiting.keys():
            above = _distinct([owners.next_above(table, self._seen(table, waiting[table])) for table in parts])
            found.append(above)
            waiting = self._snapshot.by_table(above)
        return self._snapshot.by_table(owners.with_parts(_distinct(found), owners.subtypes))

    def _referring(self, start: int, lenders: Array) -> list[Array]:
        """However indirectly. No chain comes back into the first table from another, since it would reach siblings."""
        reached: ByTable = {start: lenders}
        waiting = dict(reached)
        while waiting:
            checkpoint()
            table, rows = waiting.popitem()
            for step, target in self._onward(table):
                if target != start or table == start:
                    known = reached.get(target, NO_ROWS)
                    new = np.setdiff1d(_distinct([neighbours(self._links, step, rows)]), known, assume_unique=True)
                    reached[target] = _distinct([known, new])
                    if len(new) and self._onward(target):
                        waiting[target] = _distinct([waiting.get(target, NO_ROWS), self._seen(target, new)])
        return [rows for table, rows in reached.items() if table in self._wanted]

    def _onward(self, table: int) -> list[tuple[int, int]]:
        return [
            (step, target) for step, source, target in self._references if source == table and target in self._useful
        ]


def _distinct(parts: Sequence[Array]) -> Array:
    """Most parts are sorted already, which a stable sort makes use of."""
    rows = np.sort(np.concatenate(parts), kind="stable")
    distinct: Array = rows[np.diff(rows, prepend=-1) > 0]
    return distinct
