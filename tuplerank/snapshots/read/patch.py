"""What reading the changed rows yields, and applying takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tuplerank.aliases import Key, Value
from tuplerank.arrays import Array
from tuplerank.graph.ledger import Ledger
from tuplerank.schema.model import Source


class PlacedLinks(NamedTuple):
    """Too many to list as pairs of keys. They start at rows of a base."""

    starts: Array  # places in their table
    ends: Array  # places in `keys`
    keys: list[Key]


class LinkChanges(NamedTuple):
    """The links of the rows in `starts` and in `ends` are replaced by `pairs`, or by `placed`."""

    starts: list[Key]
    ends: list[Key]
    pairs: list[tuple[Key, Key]]
    placed: PlacedLinks | None = None


@dataclass
class Patch:
    rows: dict[int, dict[Key, Sequence[Value] | None]] = field(default_factory=dict)  # by table; None for one gone
    links: dict[int, LinkChanges] = field(default_factory=dict)  # by relation
    ledgers: dict[Source, Ledger] = field(default_factory=dict)  # those that have changed
    masked: frozenset[str] = frozenset()
