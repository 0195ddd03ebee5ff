"""The rows that join a query's words, as an issue joins the project and the tracker that they name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.graph.snapshot import Snapshot
from tuplerank.text.matches import Matches, best_of
from tuplerank.walk.jit import Array
from tuplerank.walk.links import Links, spans, table_of

LONGEST_NAME = 4  # words of a field. One in a longer text is about its own row, and says little of the next.
MOST_LINKS = 50_000  # that are followed, which takes a few milliseconds; past that, too many rows join to matter
MOST_TIED = 3  # two countries share dozens of organisations, and their names mean none of them
JOINED_QUALITY = 0.1


class Joins(NamedTuple):
    matches: Matches  # with the joining rows
    lenders: dict[
        tuple[int, int], tuple[int, int]
    ]  # by term and joining row: the row that has it, and the step from it


class _Steps(NamedTuple):
    """By step, whether it leads from a row to one that describes it, and authority may come back."""

    references: Array
    ties: Array  # of relation tables


def with_joining_rows(
    snapshot: Snapshot, flow: Array, matches: Matches, naming: Sequence[Array], terms: Sequence[int], tables: Array
) -> Joins:
    """`naming` has, by term, the rows that hold it in a short field. A joining row has or gets all `terms`.

    `tables` says of each table whether its rows may be such.
    """
    links, none = snapshot.links, Joins(matches, {})
    if not any(len(naming[term]) for term in terms):
        return none
    steps, rarest = _steps(snapshot, flow), min(terms, key=lambda term: len(matches.places[term]))
    below = _reach(links, _Steps(*(each[links.opposite] for each in steps)), naming[rarest])
    if below is None:
        return none
    candidates = np.union1d(below[1], matches.rows[matches.places[rarest]])
    candidates = candidates[tables[table_of(links, candidates)]]
    if (above := _reach(links, steps, candidates)) is None:
        return none

    sources, describing, by_step = above
    joining, lent = np.ones(len(candidates), np.bool_), {}
    for term in terms:
        holders = matches.rows[matches.places[term]]
        holds = np.isin(candidates, holders)
        pairs = np.flatnonzero(np.isin(describing, naming[term]) & ~holds[sources])
        qualities = matches.qualities[term][np.searchsorted(holders, describing[pairs])]
        order = np.lexsort((-qualities, sources[pairs]))
        best = order[np.diff(sources[pairs[order]], prepend=-1) > 0]
        lent[term] = pairs[best], qualities[best]
        holds[sources[pairs]] = True
        joining &= holds
    tied = np.zeros(len(candidates), np.bool_)
    for pairs, _ in lent.values():
        tied[sources[pairs]] |= steps.ties[by_step[pairs]]
    # A project that has a tracker is still one of the two rows that were named.
    joining &= ~(tied & np.isin(candidates, np.concatenate([naming[term] for term in terms])))
    if np.count_nonzero(tied & joining) > MOST_TIED:
        joining &= ~tied

    found = [(matches.rows[places], each) for places, each in zip(matches.places, matches.qualities, strict=True)]
    lenders: dict[tuple[int, int], tuple[int, int]] = {}
    for term, (pairs, qualities) in lent.items():
        pairs, qualities = pairs[joining[sources[pairs]]], qualities[joining[sources[pairs]]]
        rows = candidates[sources[pairs]]
        found[term] = np.append(found[term][0], rows), np.append(found[term][1], qualities * JOINED_QUALITY)
        origins = zip(describing[pairs].tolist(), links.opposite[by_step[pairs]].tolist(), strict=True)
        lenders |= {(term, row): origin for row, origin in zip(rows.tolist(), origins, strict=True)}
    return Joins(best_of(found, links.first_row, matches.name_lengths), lenders) if lenders else none


def _steps(snapshot: Snapshot, flow: Array) -> _Steps:
    links = snapshot.links
    is_table = np.array([relation.is_table for relation in snapshot.schema.relations], np.bool_)
    references, ties = np.zeros((2, len(links.opposite)), np.bool_)
    references[links.relation_steps[~is_table, 0]] = True
    ties[links.relation_steps[is_table]] = True
    flows_back, crosses = flow[links.opposite] > 0, links.step_target != links.step_target[links.opposite]
    return _Steps(references & flows_back, ties & flows_back & crosses)


def _reach(links: Links, steps: _Steps, rows: Array) -> tuple[Array, Array, Array] | None:
    """By a tie or by up to two references: places in `rows`, the rows reached, and first steps. None if too many."""
    if (first := _follow(links, steps.references | steps.ties, rows)) is None:
        return None
    onward = np.flatnonzero(steps.references[first[2]])
    if (second := _follow(links, steps.references, first[1][onward])) is None:
        return None
    through = onward[second[0]]
    return (
        np.append(first[0], first[0][through]),
        np.append(first[1], second[1]),
        np.append(first[2], first[2][through]),
    )


def _follow(links: Links, usable: Array, rows: Array) -> tuple[Array, Array, Array] | None:
    tables = table_of(links, rows)
    counts = np.diff(links.first_step)[tables]
    if counts.sum() > MOST_LINKS * 10:
        return None
    places, steps = np.repeat(np.arange(len(rows)), counts), spans(links.first_step[tables], counts)
    places, steps = places[usable[steps]], steps[usable[steps]]
    slots = links.slot_base[steps] + rows[places] * links.stride[steps]
    starts = links.starts[slots].astype(np.int64)
    if (sizes := links.starts[slots + 1] - starts).sum() > MOST_LINKS:
        return None
    return np.repeat(places, sizes), links.targets[spans(starts, sizes)].astype(np.int64), np.repeat(steps, sizes)
