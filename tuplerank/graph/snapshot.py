"""The database as it stood at one moment: its graph, its keys and its words."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arrays import NO_ROWS, Array
from tuplerank.graph.fingerprints import key_hashes, summed
from tuplerank.graph.keys import KeyCollector
from tuplerank.graph.ledger import Ledger
from tuplerank.graph.tablekeys import TableKeys
from tuplerank.hashing import digest
from tuplerank.schema.model import Entity, Schema, Source
from tuplerank.schema.rates import Shape, automatic_rates
from tuplerank.text.index import TextIndex
from tuplerank.walk.links import Links, pairs_from, table_of
from tuplerank.walk.roworder import BY_NUMBER, RowOrder
from tuplerank.walk.sparse import Overlaid

ROWS_AT_ONCE = 50_000  # whose links are hashed together, in arrays of some MB


class RowValues(NamedTuple):
    digests: Overlaid  # of each row's text, by which a write that changed none of it is passed over
    node_weights: Overlaid  # empty where all are 1
    boosts: Overlaid  # -inf for a row that has none; empty where no table has a boost


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A base, or a base with edits. Each table's range of numbers ends in spare ones, which have no text or link."""

    schema: Schema
    keys: list[TableKeys]  # by entity
    links: Links
    shapes: list[Shape]  # by relation
    text: TextIndex
    values: RowValues
    loose: list[bool]  # by relation: some link may point at a row that does not exist
    masked: frozenset[str] = frozenset()  # columns in which credentials were found, as `table.column`
    ledgers: Mapping[Source, Ledger] = field(default_factory=dict)
    known_content: int | None = None  # see `content`
    base: "Snapshot | None" = None  # None if this is one
    edited_rows: Array = field(default_factory=lambda: NO_ROWS)  # ascending: all that may differ from the base
    order: RowOrder = BY_NUMBER

    @cached_property
    def identifier(self) -> str:
        """The same for the same data, whoever read it and however."""
        return digest([self.schema.fingerprint, self.text.languages, self.content])[:16]

    @cached_property
    def content(self) -> int:
        """The sum of the hashes of all rows and links."""
        if self.base:
            rows = self.by_table(self.edited_rows).items()
            return (self.base.content - self.base._content_of(rows) + self._content_of(rows)) % 2**64
        if self.known_content is not None:
            return self.known_content
        every = ((table, self.rows_of(table)) for table in range(len(self.keys)))
        runs = ((n, rows[at : at + ROWS_AT_ONCE]) for n, rows in every for at in range(0, len(rows), ROWS_AT_ONCE))
        return self._content_of(runs) % 2**64

    @cached_property
    def sizes(self) -> Array:
        """How many rows each table has."""
        return np.array([len(keys) for keys in self.keys], np.int64)

    @property
    def row_count(self) -> int:
        return int(self.sizes.sum())

    @property
    def link_count(self) -> int:
        return sum(shape.links for shape in self.shapes)

    @property
    def capacity(self) -> int:
        """One more than the highest number that a row can have."""
        return int(self.links.first_row[-1])

    def rows_of(self, *tables: int) -> Array:
        return np.concatenate([NO_ROWS, *(self.keys[each].places() + self.links.first_row[each] for each in tables)])

    def by_table(self, ascending: Array) -> dict[int, Array]:
        edges = np.searchsorted(ascending, self.links.first_row)
        return {n: ascending[edges[n] : edges[n + 1]] for n in np.flatnonzero(np.diff(edges)).tolist()}

    @cached_property
    def link_kinds(self) -> list[tuple[bool, bool]]:
        """All that the automatic rates take from the data."""
        return [(shape.links > 0, shape.mutual) for shape in self.shapes]

    @cached_property
    def automatic_rates(self) -> Array:
        return automatic_rates(self.schema, self.shapes)

    @cached_property
    def log_node_weights(self) -> tuple[Array, float]:
        """Less the largest, and the largest."""
        weights = self.values.node_weights.whole()
        largest = float(weights[self.rows_of(*range(len(self.keys)))].max(initial=1e-300))
        with np.errstate(divide="ignore"):
            return np.minimum(np.log(weights / largest), 0), float(np.log(largest))

    def short_keys(self, table: int) -> tuple[TableKeys, Array]:
        """A table's short keys, and by each one's place that of its row, or -1 where several rows have it."""
        if table not in self._short_keys:
            entity, collector, own = self.schema.entities[table], KeyCollector(), self.keys[table].places()
            keys = self.keys[table].take(own)
            collector.add([[key[place] for key in keys] for place in map(entity.key.index, entity.short_key)])
            short, places = collector.finish()
            rows = np.full(len(short), -1)
            rows[places[places >= 0]] = own[places >= 0]
            rows[collector.places_with_repeats(short, places)[places < 0]] = -1
            self._short_keys[table] = TableKeys(short), rows
        return self._short_keys[table]

    @cached_property
    def _short_keys(self) -> dict[int, tuple[TableKeys, Array]]:
        return {}

    def keys_of(self, rows: Array) -> list[tuple[int, Array, list[Key]]]:
        """For each table among the rows: its number, the places of its rows in `rows`, and their keys."""
        tables = table_of(self.links, rows)
        found = []
        for table in sorted(set(tables.tolist())):
            places = (tables == table).nonzero()[0]
            found.append((table, places, self.keys[table].take(rows[places] - self.links.first_row[table])))
        return found

    def named(self, rows: Array) -> list[tuple[Entity, Key]]:
        found = {}
        for table, places, keys in self.keys_of(rows):
            found.update(
                {place: (self.schema.entities[table], key) for place, key in zip(places.tolist(), keys, strict=True)}
            )
        return [found[place] for place in range(len(rows))]

    def _content_of(self, by_table: Iterable[tuple[int, Array]]) -> int:
        """Of those of the rows that are present, and of the links that leave them in a forward direction."""
        links, total = self.links, 0
        forward = set(links.relation_steps[:, 0].tolist())

        def hashes(table: int, rows: Array) -> Array:
            return key_hashes(self.keys[table], rows - links.first_row[table])

        for table, listed in by_table:
            rows = listed[self.keys[table].are_present(listed - links.first_row[table])]
            total += summed(table, hashes(table, rows), *(each.take(rows) for each in self.values if len(each.base)))
            for step in forward.intersection(range(*links.first_step[table : table + 2])):
                sources, targets = pairs_from(links, step, rows)
                total += summed(len(self.keys) + step, hashes(table, sources), hashes(links.step_target[step], targets))
        return total
