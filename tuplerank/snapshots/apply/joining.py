"""The links of a relation table whose rows are in the graph too. They are made from those rows' two references."""

from collections.abc import Collection, Sequence

import numpy as np

from tuplerank.arrays import Array, spans
from tuplerank.schema.model import Schema
from tuplerank.walk.links import Links, step_pairs
from tuplerank.walk.relink import relink


def joined(first: Sequence[Array], second: Sequence[Array]) -> tuple[Array, Array]:
    """Each holds rows of the table and the rows that they refer to. The result pairs those of the same row."""
    rows, order = second[0], np.argsort(second[0], kind="stable")
    starts, ends = (np.searchsorted(rows[order], first[0], side) for side in ("left", "right"))
    return np.repeat(first[1], ends - starts), second[1][order[spans(starts, ends - starts)]]


def rejoined(links: Links, schema: Schema, changed: Collection[int]) -> Links:
    """After the links of some relations have changed."""
    dropped, added = [], []
    for number, relation in enumerate(schema.relations):
        parts = [schema.relation_numbers[name] for name in relation.parts]
        if any(part in changed for part in parts):
            step, start = int(links.relation_steps[number, 0]), schema.ends(relation)[0]
            dropped.append((step, np.arange(*links.first_row[start : start + 2])))
            added.append((step, *joined(*(step_pairs(links, links.relation_steps[part, 0]) for part in parts))))
    if not added:
        return links
    return relink(links, np.diff(links.first_row).tolist(), np.arange(links.first_row[-1]), dropped, added)
