"""Authority-transfer rates: automatic ones from the links' shape, and listed ones on top."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.config import DIRECTIONS, Weights
from tuplerank.errors import TupleRankError
from tuplerank.schema.model import Schema
from tuplerank.walk.links import Links, degrees

TOLERANCE = 1e-9  # rates that add up to 1 may exceed it by rounding
# Forward and backward, before they are scaled.
FOREIGN_KEY = (1.0, 1.3)  # the unit; a row says a little more about those that belong to it than they do about it
RELATION_TABLE = (2.5, 2.5)  # somebody chose each such link, so it says more than a reference does
WITHIN_A_TABLE = (4.0, 2.0)  # citing a row says more about that row than about the one that cites


class Shape(NamedTuple):
    """How one relation's links are spread."""

    links: int
    lopsided: int | None  # within one table, how many rows have more links in than out, or fewer

    @property
    def mutual(self) -> bool:
        return self.lopsided == 0


class Rates(NamedTuple):
    values: Array  # by relation: forward, backward
    sources: list[list[str]]  # the same shape: who set each


def shapes_of(links: Links) -> list[Shape]:
    shapes = []
    for forward, backward in links.relation_steps.tolist():
        out, within = degrees(links, forward), links.step_target[forward] == links.step_target[backward]
        shapes.append(Shape(int(out.sum()), int(np.sum(out != degrees(links, backward))) if within else None))
    return shapes


def automatic_rates(schema: Schema, shapes: Sequence[Shape], awake: frozenset[int] = frozenset()) -> Array:
    """A table's rates add up to 1, by the kinds of its links. Empty, silent and returning relations get none."""
    rates, silent = np.zeros((len(schema.rated), 2)), schema.silent(awake)
    for number, (relation, shape) in enumerate(zip(schema.relations, shapes, strict=True)):
        if not shape.links or number in silent:
            continue
        if not relation.is_table:
            rates[number] = FOREIGN_KEY
        elif relation.start.entity != relation.end.entity:
            rates[number] = RELATION_TABLE
        else:
            rates[number] = np.mean(WITHIN_A_TABLE) if shape.mutual else WITHIN_A_TABLE
    leaving = leaving_tables(schema)
    scaled: Array = rates / np.maximum(np.bincount(leaving.ravel(), rates.ravel()), 1)[leaving]
    return scaled


def resolve_rates(schema: Schema, automatic: Array, layers: Sequence[tuple[str, Weights]], unlisted: str) -> Rates:
    """Later layers win. Automatic rates shrink to fit what the listed ones leave."""
    listed = np.full_like(automatic, np.nan)
    sources = [["automatic" if unlisted == "auto" else "unlisted"] * 2 for _ in schema.rated]
    for source, weights in layers:
        for name, rates in weights.items():
            number = schema.relation_number(name)
            for direction, rate in rates.items():
                listed[number, DIRECTIONS.index(direction)] = rate
                sources[number][DIRECTIONS.index(direction)] = source

    leaving, is_listed = leaving_tables(schema), ~np.isnan(listed)
    values = np.where(is_listed, listed, automatic if unlisted == "auto" else 0.0)
    for table in np.unique(leaving[is_listed]):
        fixed, free = (leaving == table) & is_listed, (leaving == table) & ~is_listed
        total = values[fixed].sum()
        if total > 1 + TOLERANCE:
            parts = [f"{schema.rated[n].name} {DIRECTIONS[d]} {values[n, d]:g}" for n, d in np.argwhere(fixed)]
            raise TupleRankError(
                f"The rates that leave {schema.entities[table].name!r} add up to {total:g} ({', '.join(parts)}); "
                "lower them to 1 at most."
            )
        if values[free].sum() > max(1 - total, 0):
            values[free] *= max(1 - total, 0) / values[free].sum()
    return Rates(values, sources)


def leaving_tables(schema: Schema) -> Array:
    """By relation and direction, the table that authority leaves."""
    return np.array([schema.ends(relation) for relation in schema.rated], np.int64).reshape(-1, 2)
