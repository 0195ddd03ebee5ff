"""The database as it stood at one moment: its graph, its keys and its words."""

import uuid
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tuplerank.graph.arrayfile import Contents
from tuplerank.graph.keys import Key, Keys
from tuplerank.schema.model import Schema
from tuplerank.schema.rates import Shape, automatic_rates
from tuplerank.text.index import IndexArrays, Postings, TextIndex
from tuplerank.text.strings import Packed
from tuplerank.walk.jit import Array, frozen
from tuplerank.walk.links import Links, table_of


@dataclass(eq=False)
class Snapshot:
    schema: Schema
    keys: list[Keys]  # by entity
    links: Links
    shapes: list[Shape]  # by relation
    text: TextIndex
    as_of: datetime
    stamp: str  # the database's, just before it was read
    identifier: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def row_count(self) -> int:
        return int(self.links.first_row[-1])

    @cached_property
    def automatic_rates(self) -> Array:
        return automatic_rates(self.schema, self.shapes)

    def keys_of(self, rows: Array) -> list[tuple[int, Array, list[Key]]]:
        """For each table among the rows: its number, the places of its rows in `rows`, and their keys."""
        tables = table_of(self.links, rows)
        found = []
        for table in sorted(set(tables.tolist())):
            places = np.flatnonzero(tables == table)
            found.append((table, places, self.keys[table].take(rows[places] - self.links.first_row[table])))
        return found

    def contents(self) -> Contents:
        header = {
            "schema": self.schema.to_json(),
            "shapes": self.shapes,
            "language": self.text.language,
            "as_of": self.as_of.isoformat(),
            "stamp": self.stamp,
            "identifier": self.identifier,
        }
        text = self.text.arrays
        arrays = {"stem_words": text.stem_words}
        groups: dict[str, Any] = {"links": self.links, "words": text.words, "stems": text.stems}
        groups |= {"postings": text.postings} | {f"keys{n}": keys.stored for n, keys in enumerate(self.keys)}
        for name, group in groups.items():
            arrays |= {name: group} if isinstance(group, np.ndarray) else _flatten(name, group)
        return header, arrays

    @classmethod
    def from_contents(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Snapshot":
        def group(name: str, kind: Any) -> Any:
            return arrays[name] if name in arrays else kind(*(frozen(arrays[f"{name}.{f}"]) for f in kind._fields))

        schema = Schema.from_json(header["schema"])
        words, stems, postings = group("words", Packed), group("stems", Packed), group("postings", Postings)
        return cls(
            schema,
            [Keys(group(f"keys{number}", Packed)) for number in range(len(schema.entities))],
            group("links", Links),
            [Shape(*shape) for shape in header["shapes"]],
            TextIndex(IndexArrays(words, stems, arrays["stem_words"], postings), header["language"]),
            datetime.fromisoformat(header["as_of"]),
            header["stamp"],
            header["identifier"],
        )


def _flatten(name: str, group: NamedTuple) -> dict[str, Array]:
    return {f"{name}.{part}": array for part, array in group._asdict().items()}
