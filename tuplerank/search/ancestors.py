"""The words that a row inherits from the rows that its foreign keys lead to, as a track does from its artist."""

import numpy as np

from tuplerank.graph.snapshot import Snapshot
from tuplerank.text.matches import Matches
from tuplerank.walk.jit import Array, kernel, place_of, signed
from tuplerank.walk.links import Links


def inherited_shares(snapshot: Snapshot, matches: Matches, weights: Array) -> Array | float:
    """By matching row, the weight of the terms that it lacks but a row one or two references away holds."""
    links = snapshot.links
    upward = np.zeros(len(links.opposite), np.bool_)
    for relation, (forward, _) in zip(snapshot.schema.relations, links.relation_steps, strict=False):
        upward[forward] = not relation.is_table and snapshot.schema.ends(relation)[1] not in snapshot.schema.dormant
    matched = np.diff(np.searchsorted(matches.rows, links.first_row)) > 0
    # Steps that cannot end at a match are never followed, which spares broad words a pass over their rows.
    last = upward & matched[links.step_target]
    sources = links.step_target[links.opposite]
    first = last | (upward & np.isin(links.step_target, sources[last]))
    if len(weights) == 1 or not matched[sources[first]].any():
        return 0.0
    held = np.zeros(len(matches.rows), np.int64)
    for term, places in enumerate(matches.places):
        held[places] |= 1 << term
    return _inherit(links, first, last, matches.rows, matches.tables, held, weights)


@kernel
def _inherit(links: Links, first: Array, last: Array, rows: Array, tables: Array, held: Array, weights: Array) -> Array:
    first_step, step_target, slot_base, stride = links.first_step, links.step_target, links.slot_base, links.stride
    starts, targets = links.starts, links.targets
    shares = np.zeros(len(rows))
    for index in range(len(rows)):
        inherited = 0
        for step in range(first_step[tables[index]], first_step[tables[index] + 1]):
            slot = slot_base[step] + rows[index] * stride[step]
            if not first[step] or starts[slot] == starts[slot + 1]:
                continue
            parent = signed(targets[starts[slot]])
            if last[step]:
                inherited |= _held_by(parent, rows, held)
            for onward in range(first_step[step_target[step]], first_step[step_target[step] + 1]):
                slot = slot_base[onward] + parent * stride[onward]
                if last[onward] and starts[slot] < starts[slot + 1]:
                    inherited |= _held_by(signed(targets[starts[slot]]), rows, held)
        for term in range(len(weights)):
            shares[index] += weights[term] * ((inherited & ~held[index]) >> term & 1)
    return shares


@kernel
def _held_by(row: int, rows: Array, held: Array) -> int:
    place = place_of(rows, row)
    return signed(held[place]) if place < len(rows) and rows[place] == row else 0
