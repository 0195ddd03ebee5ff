"""What the default ranking knows about each row and column before any query."""

from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array, frozen, offsets
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.boosting import standing_boosts
from tuplerank.search.identifiers import KEY_WEIGHTS, text_width
from tuplerank.text.matches import field_lengths
from tuplerank.walk.jit import AHEAD, kernel, prefetch
from tuplerank.walk.links import Links, span, table_of
from tuplerank.walk.sparse import Overlaid, sparse

IGNORED, CROWDS, IS_EARNED = range(3)  # what the links of a step are to the row that they leave


class BasePriors(NamedTuple):
    """Worked out once for each base."""

    restart: Array
    boosts: Array
    top_row: Array  # the one with the highest boost
    column_weights: Array
    lengths: Array  # of every field, table by table and row by row
    totals: Array  # of the lengths of fields that have any word, and their number; by table and column


class Priors(NamedTuple):
    restart: Overlaid  # by row: a factor on its restart mass
    boosts: Overlaid  # by row: the logarithm of a factor on its score, once the highest is taken off
    highest_boost: float
    column_weights: Array  # by table and text column, the largest being 1; then KEY_WEIGHTS
    average_lengths: Array  # in the same shape


def base_priors(base: Snapshot) -> BasePriors:
    entities = base.schema.entities
    restart, boosts = _of_rows(base, np.arange(base.capacity))
    _apply_boost_columns(base, restart, boosts)
    weights = np.zeros((len(entities), text_width(base)))
    for table, entity in enumerate(entities):
        weights[table, : len(entity.text)] = [text.weight for text in entity.text]
    weights = np.hstack([weights / weights.max(initial=1e-300), np.tile(KEY_WEIGHTS, (len(entities), 1))])
    rows, columns, own = field_lengths(base.text.base.postings)
    tables, (widths, first_field) = table_of(base.links, rows), _field_layout(base)
    lengths = np.zeros(first_field[-1], np.uint16)
    lengths[first_field[tables] + (rows - base.links.first_row[tables]) * widths[tables] + columns] = own
    top_row = np.argmax(boosts, keepdims=True) if len(boosts) else np.zeros(0, np.int64)
    return BasePriors(restart, boosts, top_row, weights, lengths, _totals(weights.shape, tables, columns, own))


def find_priors(snapshot: Snapshot, base: BasePriors) -> Priors:
    """Only the edited rows are looked at, unless some are in a table with a boost, whose rows are ranked together."""
    restart, boosts, rows, top = Overlaid(base.restart), Overlaid(base.boosts), snapshot.edited_rows, base.top_row
    if len(rows):
        new_restart, new_boosts = _of_rows(snapshot, rows)
        edits = sparse(rows)
        restart = Overlaid(base.restart, edits._replace(values=frozen(new_restart)))
        boosts = Overlaid(base.boosts, edits._replace(values=frozen(new_boosts.astype(np.float64))))
    if any(snapshot.schema.entities[table].boost for table in snapshot.by_table(rows)):
        _apply_boost_columns(snapshot, whole_restart := restart.whole(), whole := boosts.whole())
        restart, boosts, highest = Overlaid(frozen(whole_restart)), Overlaid(frozen(whole)), whole.max(initial=0)
    elif (boosts.take(top) < base.boosts[top]).any() and base.boosts[top[0]] > 0:
        highest = boosts.whole().max(initial=0)
    else:
        highest = max(base.boosts[top].max(initial=0), boosts.edits.values.max(initial=0))
    totals, counts = _edited_totals(snapshot, base)
    averages = np.maximum(totals / np.maximum(counts, 1), formula.SHORTEST_AVERAGE)
    return Priors(restart, boosts, float(highest), base.column_weights, averages)


def _of_rows(snapshot: Snapshot, rows: Array) -> tuple[Array, Array]:
    """A row with many links collects much and spreads it thinly, so it starts higher and counts less."""
    crowd, cited = _link_totals(snapshot, rows)
    return crowd**formula.CROWDING, formula.POPULARITY * np.log(crowd + cited) - formula.CROWDING * np.log(crowd)


def _link_totals(snapshot: Snapshot, rows: Array) -> tuple[Array, Array]:
    """Links that come from a row's own table, as citations do, are what it has earned, so they do not crowd it."""
    links, steps = snapshot.links, snapshot.links.relation_steps
    kinds = np.full(steps.size, CROWDS, np.int8)
    kinds[steps[links.step_target[steps[:, 0]] == links.step_target[steps[:, 1]], 1]] = IS_EARNED
    kinds[steps[sorted(snapshot.schema.silent())]] = IGNORED
    return _count_links(links, kinds, frozen(rows))


def _apply_boost_columns(snapshot: Snapshot, restart: Array, boosts: Array) -> None:
    """The column takes the place of the links, around the level that they gave."""
    for table, entity in enumerate(snapshot.schema.entities):
        if entity.boost:
            boosts[slice(*snapshot.links.first_row[table : table + 2])] = 0
            if len(rows := snapshot.rows_of(table)):
                level = formula.POPULARITY * np.log(np.add(*_link_totals(snapshot, rows))).mean(dtype=np.float64)
                boosts[rows], restart[rows] = level + standing_boosts(snapshot.values.boosts.take(rows)), 1


def _field_layout(snapshot: Snapshot) -> tuple[Array, Array]:
    widths = np.array([len(entity.text) for entity in snapshot.schema.entities], np.int64)
    return widths, offsets(np.diff(snapshot.links.first_row) * widths)


def _edited_totals(snapshot: Snapshot, base: BasePriors) -> Array:
    text, totals = snapshot.text, base.totals
    if text.recent:
        rows, columns, lengths = field_lengths(text.recent.postings)
        totals = totals + _totals(totals.shape[1:], table_of(snapshot.links, rows), columns, lengths)
        widths, first_field = _field_layout(snapshot)
        for table, rows in snapshot.by_table(text.void.numbers).items():
            fields = base.lengths[first_field[table] : first_field[table + 1]].reshape(-1, widths[table])
            lost = fields[rows - snapshot.links.first_row[table]]
            totals[:, table, : widths[table]] -= lost.sum(axis=0), np.count_nonzero(lost, axis=0)
    return totals


def _totals(shape: tuple[int, ...], tables: Array, columns: Array, lengths: Array) -> Array:
    cells, size = tables * shape[1] + columns, shape[0] * shape[1]
    return np.array([np.bincount(cells, lengths, size), np.bincount(cells, None, size)], np.float64).reshape(2, *shape)


@kernel
def _count_links(links: Links, kinds: Array, rows: Array) -> tuple[Array, Array]:
    """For ascending rows: one more than the links that crowd each, and those that it has earned."""
    first_row, first_step, slot_base, stride = links.first_row, links.first_step, links.slot_base, links.stride
    starts, (marks, edited, edit_starts, _) = links.starts, links.edits
    crowd, cited, table = np.ones(len(rows), np.float32), np.zeros(len(rows), np.float32), 0
    for index, row in enumerate(rows):
        while row >= first_row[table + 1]:
            table += 1
        if first_step[table] < first_step[table + 1]:  # edited rows are far apart
            ahead = min(rows[min(index + AHEAD, len(rows) - 1)], first_row[table + 1] - 1)
            prefetch(starts, slot_base[first_step[table]] + ahead * stride[first_step[table]])
        for step in range(first_step[table], first_step[table + 1]):
            first, last = span(starts, marks, edited, edit_starts, slot_base[step] + row * stride[step])
            crowd[index] += (last - first) * (kinds[step] == CROWDS)
            cited[index] += (last - first) * (kinds[step] == IS_EARNED)
    return crowd, cited
