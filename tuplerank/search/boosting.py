"""How a table's `boost` column takes the place of its rows' links. Only the order of its values counts."""

from collections.abc import Iterable

import numpy as np

from tuplerank.arrays import Array
from tuplerank.graph.snapshot import Snapshot
from tuplerank.walk.links import Links, link_places, step_source, table_of, targets_at
from tuplerank.walk.score import ZERO, look_up
from tuplerank.walk.walk import BaseSet

SPREAD = 0.5  # from a table's least value to its largest; less than one more word in a name costs
LEAST_CAP = 10 * ZERO  # so that a row that the walk reaches stays a result


def standing_boosts(values: Array) -> Array:
    """For all the rows of a table, around 0. They decide between rows that match nearly alike."""
    distinct, ranks = np.unique(values, return_inverse=True)
    boosts: Array = SPREAD * ((ranks + 0.5) / len(distinct) - 0.5)
    return boosts


def walk_caps(
    snapshot: Snapshot, flow: Array, damping: float, start: BaseSet, matches: BaseSet, match_boosts: Array
) -> tuple[Array, Array]:
    """Rows of boosted tables, each with the most that the walk may bring it.

    That is a match's own mass, and for another row what comes straight from the start. What returns to a row from its
    reviews or its sales would otherwise put it before a row that matches alike and has a larger value.
    A faint match gets at least the score that it would have as no match.
    """
    links, schema = snapshot.links, snapshot.schema
    is_boosted = np.array([bool(entity.boost) for entity in schema.entities])
    inward = set(np.flatnonzero(is_boosted[links.step_target] & (flow > 0)).tolist())
    downward = {int(links.relation_steps[n, 1]) for n, each in enumerate(schema.relations) if not each.is_table}
    parents = {step_source(links, step) for step in inward & downward}
    between = BaseSet.summed(_passed_on(links, flow, start, (n for n in downward if links.step_target[n] in parents)))
    own = is_boosted[table_of(links, start.rows)]
    rows, masses = BaseSet.summed(
        [
            (start.rows[own], start.masses[own]),
            *_passed_on(links, flow, start, inward),
            *_passed_on(links, flow, between, inward & downward),
        ]
    )
    as_no_match = masses * np.exp(-look_up(matches.rows, match_boosts, rows))
    return rows, np.maximum((1 - damping) * np.maximum(look_up(*matches, rows), as_no_match), LEAST_CAP)


def _passed_on(links: Links, flow: Array, held: BaseSet, steps: Iterable[int]) -> list[tuple[Array, Array]]:
    """One step of the walk, as the rows and masses at the ends of links."""
    passed = []
    for step in sorted(steps):
        own = slice(*np.searchsorted(held.rows, links.first_row[step_source(links, step) :][:2]))
        counts, places = link_places(links, step, held.rows[own])
        shares = flow[step] * held.masses[own] / np.maximum(counts, 1)
        passed.append((targets_at(links, places), np.repeat(shares, counts)))
    return passed
