"""What the default ranking knows about each row and column before any query."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, frozen
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.boosting import standing_boosts
from tuplerank.search.identifiers import KEY_WEIGHTS, text_width
from tuplerank.text.index import Postings
from tuplerank.text.matches import average_lengths
from tuplerank.walk.links import degrees


class Priors(NamedTuple):
    restart: Array  # by row: a factor on its restart mass
    boosts: Array  # by row: the logarithm of a factor on its score, at most 0
    column_weights: Array  # by table and text column, the largest being 1; then KEY_WEIGHTS
    average_lengths: Array  # in the same shape


def find_priors(snapshot: Snapshot) -> Priors:
    """A row with many links collects much and spreads it thinly, so it starts higher and counts less.

    Links that come from its own table, as citations do, are what it has earned, so they do not count against it.
    """
    links, silent = snapshot.links, snapshot.schema.silent()
    crowd, cited = np.ones(snapshot.row_count, np.float32), np.zeros(snapshot.row_count, np.float32)
    for number, relation in enumerate(snapshot.schema.relations):
        if number not in silent:
            forward, backward = links.relation_steps[number].tolist()
            start, end = (slice(*links.first_row[table : table + 2]) for table in snapshot.schema.ends(relation))
            crowd[start] += degrees(links, forward)
            (cited if start == end else crowd)[end] += degrees(links, backward)
    boosts = formula.POPULARITY * np.log(crowd + cited) - formula.CROWDING * np.log(crowd)

    entities = snapshot.schema.entities
    for table in (number for number, entity in enumerate(entities) if entity.boost):
        rows = slice(*links.first_row[table : table + 2])
        if rows.stop > rows.start:  # the column takes the place of the links, around the level that they gave
            level = np.mean(boosts[rows] + formula.CROWDING * np.log(crowd[rows]))
            boosts[rows], crowd[rows] = level + standing_boosts(snapshot.boost_values[rows]), 1

    weights = np.zeros((len(entities), text_width(snapshot)))
    for table, entity in enumerate(entities):
        weights[table, : len(entity.text)] = [text.weight for text in entity.text]
    weights = np.hstack([weights / weights.max(initial=1e-300), np.tile(KEY_WEIGHTS, (len(entities), 1))])
    lengths = average_lengths(Postings(*map(frozen, snapshot.text.arrays.postings)), links.first_row, weights.shape[1])
    return Priors(
        crowd**formula.CROWDING, boosts - boosts.max(initial=0), weights, np.maximum(lengths, formula.SHORTEST_AVERAGE)
    )
