"""The database as it stood at one moment: its graph, its keys and its words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arrays import Array, Contents, frozen
from tuplerank.graph.keys import KeyCollector, Keys
from tuplerank.graph.ledger import Ledger
from tuplerank.schema.model import Entity, Schema, Source
from tuplerank.schema.rates import Shape, automatic_rates
from tuplerank.snapshots.keep.arrayfile import fingerprint
from tuplerank.text.index import IndexArrays, Postings, TextIndex
from tuplerank.text.strings import Packed
from tuplerank.walk.links import Links, table_of


class Position(NamedTuple):
    """A place in the record of captured changes."""

    batch: int
    token: str  # the batch's; a restored database may reuse its number
    cursor: int  # in the changes that no batch holds yet
    capture: str  # differs once the schema or the triggers do


class Origin(NamedTuple):
    """When, and from which state of the database, a snapshot was read or last found to be current."""

    as_of: datetime
    stamp: str
    position: Position | None = None
    generation: int = 0  # of an installed database's announcements

    def to_json(self) -> list[Any]:
        return [self.as_of.isoformat(), *self[1:]]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Origin":
        return cls(datetime.fromisoformat(stored[0]), stored[1], stored[2] and Position(*stored[2]), stored[3])


@dataclass(eq=False)
class Snapshot:
    schema: Schema
    keys: list[Keys]  # by entity
    links: Links
    shapes: list[Shape]  # by relation
    text: TextIndex
    origin: Origin
    loose: list[bool]  # by relation: some link may point at a row that does not exist
    node_weights: Array  # by row; empty where all are 1
    boost_values: Array  # by row, -inf for a row that has none; empty where no table has a boost
    masked: frozenset[str] = frozenset()  # columns in which credentials were found, as `table.column`
    ledgers: dict[Source, Ledger] = field(default_factory=dict)

    @cached_property
    def identifier(self) -> str:
        """The same for the same data, whoever read it and however."""
        return fingerprint({"schema": self.schema.decisions(), "languages": self.text.languages}, self._arrays())

    @cached_property
    def version(self) -> str:
        """It also covers what no ranking depends on, but a refresh or a report does."""
        notes = [self.loose, sorted(self.masked), self.schema.notes(), list(self.ledgers)]
        return fingerprint({"of": self.identifier, "notes": notes}, self._ledger_arrays())

    @property
    def row_count(self) -> int:
        return int(self.links.first_row[-1])

    @cached_property
    def automatic_rates(self) -> Array:
        return automatic_rates(self.schema, self.shapes)

    @cached_property
    def log_node_weights(self) -> tuple[Array, float]:
        """Less the largest, and the largest."""
        largest = max(float(self.node_weights.max()), 1e-300)
        with np.errstate(divide="ignore"):
            return np.log(self.node_weights / largest), float(np.log(largest))

    def short_keys(self, table: int) -> tuple[Keys, Array]:
        """A table's short keys, and by each one's place that of its row, or -1 where several rows have it."""
        if table not in self._short_keys:
            entity, collector = self.schema.entities[table], KeyCollector()
            keys = self.keys[table].take(np.arange(len(self.keys[table])))
            collector.add([[key[place] for key in keys] for place in map(entity.key.index, entity.short_key)])
            short, places = collector.finish()
            rows = np.full(len(short), -1)
            rows[places[places >= 0]] = np.flatnonzero(places >= 0)
            rows[collector.places_with_repeats(short, places)[places < 0]] = -1
            self._short_keys[table] = short, rows
        return self._short_keys[table]

    @cached_property
    def _short_keys(self) -> dict[int, tuple[Keys, Array]]:
        return {}

    def keys_of(self, rows: Array) -> list[tuple[int, Array, list[Key]]]:
        """For each table among the rows: its number, the places of its rows in `rows`, and their keys."""
        tables = table_of(self.links, rows)
        found = []
        for table in sorted(set(tables.tolist())):
            places = np.flatnonzero(tables == table)
            found.append((table, places, self.keys[table].take(rows[places] - self.links.first_row[table])))
        return found

    def named(self, rows: Array) -> list[tuple[Entity, Key]]:
        found = {}
        for table, places, keys in self.keys_of(rows):
            found.update(
                {place: (self.schema.entities[table], key) for place, key in zip(places.tolist(), keys, strict=True)}
            )
        return [found[place] for place in range(len(rows))]

    def contents(self) -> Contents:
        header = {
            "schema": self.schema.to_json(),
            "shapes": self.shapes,
            "languages": self.text.languages,
            "origin": self.origin.to_json(),
            "loose": self.loose,
            "masked": sorted(self.masked),
            "ledgers": list(self.ledgers),
            "identifier": self.identifier,
            "version": self.version,
        }
        return header, self._arrays() | self._ledger_arrays()

    def _ledger_arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for number, (rowids, values) in enumerate(self.ledgers.values()):
            arrays |= _flatten(f"rowids{number}", rowids) | _flatten(f"ledger{number}", values)
        return arrays

    def _arrays(self) -> dict[str, Array]:
        text = self.text.arrays
        arrays = {"stem_words": text.stem_words, "node_weights": self.node_weights, "boost_values": self.boost_values}
        groups: dict[str, Any] = {"links": self.links, "words": text.words, "stems": text.stems}
        groups |= {"postings": text.postings} | {f"keys{n}": keys.stored for n, keys in enumerate(self.keys)}
        for name, group in groups.items():
            arrays |= _flatten(name, group)
        return arrays

    @classmethod
    def from_contents(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Snapshot":
        def group(name: str, kind: Any) -> Any:
            return arrays[name] if name in arrays else kind(*(frozen(arrays[f"{name}.{f}"]) for f in kind._fields))

        schema = Schema.from_json(header["schema"])
        words, stems, postings = group("words", Packed), group("stems", Packed), group("postings", Postings)
        snapshot = cls(
            schema,
            [Keys(group(f"keys{number}", Packed)) for number in range(len(schema.entities))],
            group("links", Links),
            [Shape(*shape) for shape in header["shapes"]],
            TextIndex(IndexArrays(words, stems, arrays["stem_words"], postings), tuple(header["languages"])),
            Origin.from_json(header["origin"]),
            header["loose"],
            arrays["node_weights"],
            arrays["boost_values"],
            frozenset(header["masked"]),
            {
                Source(*source): Ledger(arrays[f"rowids{number}"], group(f"ledger{number}", Packed))
                for number, source in enumerate(header["ledgers"])
            },
        )
        snapshot.identifier, snapshot.version = header["identifier"], header["version"]
        return snapshot


def as_node_weights(values: Sequence[Any]) -> Array:
    """NULL and what is no finite number count as 1, and a negative number as 0."""
    weights = np.array([value if isinstance(value, int | float | Decimal) else 1 for value in values], np.float64)
    return np.where(np.isfinite(weights), np.maximum(weights, 0), 1.0)


def as_boost_values(values: Sequence[Any]) -> Array:
    floats = np.array(values, np.float64)  # NULL becomes NaN
    return np.where(np.isnan(floats), -np.inf, floats)


def _flatten(name: str, group: "Array | NamedTuple") -> dict[str, Array]:
    if isinstance(group, np.ndarray):
        return {name: group}
    return {f"{name}.{part}": array for part, array in group._asdict().items()}
