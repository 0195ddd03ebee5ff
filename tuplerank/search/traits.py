"""What the default ranking knows about each row before any query."""

from typing import NamedTuple

import numpy as np

from tuplerank.graph.snapshot import Snapshot
from tuplerank.search.identifiers import KEY_WEIGHTS, text_width
from tuplerank.walk.jit import Array
from tuplerank.walk.links import degrees, link_places, step_source

SIZE_EXPONENT = 0.5
SHARED_LINK_SIZE = 0.3
DEGREE_EXPONENT = 0.45
AUTHORITY_EXPONENT = 0.07


class RowTraits(NamedTuple):
    restart: Array  # by row: a factor on its restart mass
    boosts: Array  # by row: the logarithm of a factor on its score, at most 0
    column_weights: Array  # by table and text column, the largest being 1; then KEY_WEIGHTS


def row_traits(snapshot: Snapshot) -> RowTraits:
    """A row that stands for many others collects much and spreads it thinly, so it starts higher and counts less."""
    links, count = snapshot.links, snapshot.row_count
    degree, children, shared, cited = (np.zeros(count, np.float32) for _ in range(4))
    upward, silent = [], snapshot.schema.silent()
    for number, relation in enumerate(snapshot.schema.relations):
        if number in silent:
            continue
        forward, backward = links.relation_steps[number].tolist()
        start, end = (slice(*links.first_row[table : table + 2]) for table in snapshot.schema.ends(relation))
        out, back = (degrees(links, step).astype(np.float32) for step in (forward, backward))
        degree[start] += out
        degree[end] += back
        if start == end:
            cited[end] += back
        elif relation.is_table:
            shared[start] += out
            shared[end] += back
        else:
            children[end] += back
            upward.append(forward)
    size = 1 + SHARED_LINK_SIZE * shared + children
    for step in upward:
        first, last = links.first_row[step_source(links, step) :][:2]
        parents = np.flatnonzero(children[first:last]) + first
        counts, places = link_places(links, step, parents)
        np.add.at(size, links.targets[places], np.repeat(children[parents], counts))
    boosts = AUTHORITY_EXPONENT * np.log1p(cited) - SIZE_EXPONENT * np.log(size)
    restart = size**SIZE_EXPONENT * (1 + degree) ** DEGREE_EXPONENT

    entities = snapshot.schema.entities
    weights = np.zeros((len(entities), text_width(snapshot)))
    for table, entity in enumerate(entities):
        weights[table, : len(entity.text)] = [text.weight for text in entity.text]
    weights = np.hstack([weights / weights.max(initial=1e-300), np.tile(KEY_WEIGHTS, (len(entities), 1))])
    return RowTraits(restart, boosts - boosts.max(initial=0), weights)
