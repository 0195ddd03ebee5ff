"""TupleRank's extended graph (Chen, Zaïane, Goebel and Yu), without its quadratic size.

A surrogate, one for each via and member, links to every member of its via. What they all have in common is one shared
row for each via, and what is special to partners is a sparse correction. The surrogates are then summed out, which
leaves links from members to shared rows and to other members.
"""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, spans
from tuplerank.graph.matrices import Matrix, inverse, matrix, product, route_counts, scaled
from tuplerank.schema.model import Returning
from tuplerank.walk.links import Links

LARGEST_EVENT = 500  # the members of a larger one belong to its via, but are not partners by it


class Extended(NamedTuple):
    """Shares of authority. A member's `direct` and `to_shared` add up to 1, and so do a via's two."""

    direct: Matrix  # member by member
    to_shared: Matrix  # member by via
    from_shared: Matrix  # via by member
    to_via: Matrix  # member by via: what the via's surrogates receive
    via_direct: Matrix  # via by member: from its surrogates, evenly
    via_to_shared: Array


def extend(links: Links, returning: Returning) -> Extended:
    what = f"The returning relation {returning.name!r}"
    attends, hosted = (route_counts(links, route, what) for route in (returning.to_event, returning.to_via))
    weights = product(attends, hosted, what)
    weights.sort_indices()
    (members, vias), count = weights.shape, weights.nnz
    member, via, weight = np.repeat(np.arange(members), np.diff(weights.indptr)), weights.indices, weights.data
    sizes, own = np.bincount(via, minlength=vias), np.arange(count)

    corrections = _shared_events(attends, hosted, member * vias + via, what) * bool(returning.partner_factor)
    corrections.eliminate_zeros()
    partners = corrections.indices
    corrections.data = corrections.data * returning.partner_factor * sizes[via[partners]] - weight[partners]
    per_total = inverse(np.bincount(via, weight, vias)[via] + corrections.sum(axis=1))

    # Push must see no negative correction. So a member who outweighs some partnership leaves the shared row, and
    # every surrogate of the via links to it directly. At a factor of 1, that adds no more links than the via has.
    heavy = np.zeros(count, np.bool_)
    heavy[partners[corrections.data < 0]] = True
    of_via = matrix(np.ones(count), own, via, (count, vias))
    corrections = corrections + product(of_via, matrix(weight[heavy], via[heavy], own[heavy], (vias, count)), what)
    light = np.bincount(via[~heavy], weight[~heavy], vias)

    direct = scaled(corrections, per_total) @ matrix(np.ones(count), own, member, (count, members))
    shared, chosen = light[via] * per_total, weight * inverse(weights.sum(axis=1))[member]
    return Extended(
        matrix(chosen, member, own, (members, count)) @ direct,
        matrix(chosen * shared, member, via, (members, vias)),
        matrix(weight[~heavy] / light[via[~heavy]], via[~heavy], member[~heavy], (vias, members)),
        matrix(chosen, member, via, (members, vias)),
        matrix(1 / sizes[via], via, own, (vias, count)) @ direct,
        np.bincount(via, shared, vias) * inverse(sizes),
    )


def _shared_events(attends: Matrix, hosted: Matrix, surrogates: Array, what: str) -> Matrix:
    """Surrogate by surrogate: how many events of their via two different members share."""
    by_event, occasions = attends.T.tocsr(), hosted.tocoo()
    sizes = np.diff(by_event.indptr)[occasions.row]
    sizes = np.where((sizes > 1) & (sizes <= LARGEST_EVENT), sizes, 0).astype(np.int64)
    members = by_event.indices[spans(by_event.indptr[occasions.row].astype(np.int64), sizes)].astype(np.int64)
    present = np.searchsorted(surrogates, members * hosted.shape[1] + np.repeat(occasions.col, sizes))
    at = matrix(np.ones(len(present)), present, np.repeat(np.arange(len(sizes)), sizes), (len(surrogates), len(sizes)))
    shared = product(at, at.T.tocsr(), what).tocoo()
    apart = shared.row != shared.col
    return matrix(shared.data[apart], shared.row[apart], shared.col[apart], shared.shape)
