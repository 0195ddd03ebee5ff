"""The second half of a build: from the extracted rows to a snapshot. It uses no connection but to fetch them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from tuplerank.aliases import Progress
from tuplerank.arrays import Array, offsets
from tuplerank.db.deadline import checkpoint
from tuplerank.db.offload import compute
from tuplerank.db.spool import Batch
from tuplerank.errors import TupleRankError
from tuplerank.graph.fingerprints import text_digests
from tuplerank.graph.keys import Columns, KeyCollector, Keys
from tuplerank.graph.ledger import Ledger
from tuplerank.graph.screening import Screening, screened_for_ledger
from tuplerank.graph.snapshot import RowValues, Snapshot
from tuplerank.graph.statements import taken_by_value
from tuplerank.graph.tablekeys import TableKeys
from tuplerank.schema.model import Entity, Relation, Schema
from tuplerank.schema.rates import shapes_of
from tuplerank.snapshots.apply.derived import add_topics, add_values, filled
from tuplerank.snapshots.apply.linking import joined
from tuplerank.snapshots.apply.merge import ABSENT, capacities
from tuplerank.snapshots.apply.patch import as_boost_values, as_node_weights
from tuplerank.snapshots.read.patch import Patch
from tuplerank.snapshots.read.tables import Extract, step_count
from tuplerank.text.index import Segment, TextIndex
from tuplerank.text.indexer import Indexer
from tuplerank.text.stemming import Languages
from tuplerank.walk.links import Pairs, assemble
from tuplerank.walk.sparse import Overlaid

MOST_ROWS = 2**31 - 2**10  # a row's number has 31 bits, and the walk rounds its arrays up to whole blocks
MOST_LINKS = 2**31 - 1  # each is stored in both directions, at an offset of 32 bits


class Finder(NamedTuple):
    """From the columns by which `select_links` gives a table's rows, to their places or -1."""

    width: int
    find_all: Callable[[Columns], Array]


def build_snapshot(extract: Extract, schema: Schema, languages: Languages, progress: Progress) -> Snapshot:
    steps, screening = step_count(schema), Screening()
    step_numbers = count(steps // 2)

    def reported(name: str, batches: Iterable[Batch]) -> Iterator[Batch]:
        step, rows = next(step_numbers), 0
        for batch in batches:
            checkpoint()
            rows += len(batch[0])
            progress(f"{name}: {rows:,} rows", step, steps)
            yield batch

    indexer = Indexer(languages)
    keys: list[Keys] = []
    weights, boosts, finders = [], [], []
    for entity, rows in zip(schema.entities, extract.rows, strict=True):
        table_keys, places, by_place, finder = _index_rows(entity, reported(entity.name, rows), indexer, screening)
        indexer.end_table(np.where(places < 0, -1, places + sum(map(len, keys))))
        keys.append(table_keys)
        weights.append(by_place[0])
        boosts.append(by_place[1])
        finders.append(finder)
    screening.require_fit_keys()

    relations, loose, derived = [], [], dict[int, Iterator[Batch]]()
    for number, (relation, rows) in enumerate(zip(schema.relations, extract.links, strict=True)):
        if target := schema.entities[schema.ends(relation)[1]].derived:
            if not target.phrases:
                derived[number] = rows
            rows = iter(())
        pairs, dangles = _match_links(
            schema, relation, finders, reported(relation.name, rows), extract.by_value[number]
        )
        relations.append(pairs)
        loose.append(dangles)
    del finders
    for number, relation in enumerate(schema.relations):
        if relation.parts:
            first, second = (relations[schema.relation_numbers[name]][2:4] for name in relation.parts)
            relations[number] = Pairs(*schema.ends(relation), *compute(joined, first, second))

    sizes = capacities(list(map(len, keys)))
    if sum(sizes) > MOST_ROWS or sum(len(pairs.sources) for pairs in relations) > MOST_LINKS:
        raise TupleRankError("The database has over 2 billion rows or links; exclude some tables in the configuration.")
    progress("indexing", steps - 1, steps)
    links = compute(assemble, sizes, relations)
    del relations
    shifts = np.repeat(links.first_row[:-1] - offsets(np.array(list(map(len, keys))))[:-1], list(map(len, keys)))
    numbers = np.arange(len(shifts)) + shifts  # of the rows, with room between the tables
    del shifts
    indexer.renumber(numbers)
    text = TextIndex(Segment(compute(indexer.finish)), languages)

    def by_row(parts: list[Array], absent: object, is_used: bool) -> Overlaid:
        values = np.full(sum(sizes) * is_used, absent, np.float64)
        if is_used:
            values[numbers] = np.concatenate(parts)
        return Overlaid(values)

    values = RowValues(
        Overlaid(compute(text_digests, text.base.arrays, sum(sizes))),
        by_row(weights, ABSENT.node_weights, any(entity.node_weight for entity in schema.entities)),
        by_row(boosts, ABSENT.boosts, any(entity.boost for entity in schema.entities)),
    )
    ledgers = {
        source: Ledger.of(screened_for_ledger(schema, source, batch) for batch in rows)
        for source, rows in extract.ledgers.items()
    }
    shapes, masked = compute(shapes_of, links), frozenset(screening.masked)
    snapshot = Snapshot(schema, list(map(TableKeys, keys)), links, shapes, text, values, loose, masked, ledgers)
    patch = Patch()
    for number, rows in derived.items():
        add_values(patch, snapshot, number, rows)
    compute(add_topics, patch, snapshot)
    snapshot = compute(filled, snapshot, patch)
    progress("done", steps, steps)
    return snapshot


def _index_rows(
    entity: Entity, batches: Iterable[Batch], indexer: Indexer, screening: Screening
) -> tuple[Keys, Array, tuple[Array, Array], Finder]:
    """The keys, the place of each row as it was read, the node weights and boosts, and how links find the rows."""
    boosts = [np.zeros(0)]
    collector, rowids, width, weights = KeyCollector(), KeyCollector(), len(entity.key), [np.zeros(0)]

    def take(batch: Batch) -> None:
        columns = screening.of_rows(entity, batch)
        if entity.has_rowid:
            rowids.add([columns.pop()])
        if entity.node_weight:
            weights.append(as_node_weights(columns.pop()))
        if entity.boost:
            boosts.append(as_boost_values(columns.pop()))
        for number, values in enumerate(columns[width:]):
            indexer.add(number, collector.count, values)
        collector.add(columns[:width])

    for batch in batches:
        compute(take, batch)
    keys, places = compute(collector.finish)

    def by_place(read: list[Array], default: float) -> Array:
        if len(read) == 1:
            return np.broadcast_to(default, len(keys))
        values = np.empty(len(keys))
        values[places[places >= 0]] = np.concatenate(read)[places >= 0]
        return values

    numbers = by_place(weights, 1.0), by_place(boosts, -np.inf)
    if not entity.has_rowid:
        return keys, places, numbers, Finder(width, keys.find_all)
    by_rowid, order = rowids.finish()
    # Rows with the same values are one row, which has the links of them all.
    own = np.full(len(by_rowid) + 1, -1)
    own[order] = collector.places_with_repeats(keys, places)
    return keys, places, numbers, Finder(1, lambda columns: own[by_rowid.find_all(columns)])


def _match_links(
    schema: Schema, relation: Relation, keys: list[Finder], batches: Iterable[Batch], by_value: bool
) -> tuple[Pairs, bool]:
    """The links, and whether any may dangle."""
    start, end = schema.ends(relation)
    width = keys[start].width
    sources, targets = [np.zeros(0, np.uint32)], [np.zeros(0, np.uint32)]
    unjoined_start, unjoined_end = taken_by_value(schema, relation)
    unjoined = unjoined_end and (unjoined_start or not relation.is_table)
    loose = [not (by_value and unjoined)]  # a join hides what it leaves out

    def take(columns: Batch) -> None:
        first, second = keys[start].find_all(columns[:width]), keys[end].find_all(columns[width:])
        present = (first >= 0) & (second >= 0)  # SQLite allows dangling references
        loose.append(not present.all())
        sources.append(first[present].astype(np.uint32))
        targets.append(second[present].astype(np.uint32))

    for batch in batches:
        compute(take, batch)
    return Pairs(start, end, np.concatenate(sources), np.concatenate(targets)), any(loose)
