"""Reading a whole database into a snapshot."""

from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection

from tuplerank.db.database import Batch, Database
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.keys import KeyCollector, Keys, as_integers
from tuplerank.graph.partitions import add_values, settle
from tuplerank.graph.patch import Patch
from tuplerank.graph.snapshot import Origin, Snapshot, as_node_weights
from tuplerank.graph.statements import refers_by_integer, select_links, select_rows
from tuplerank.schema.model import Entity, Relation, Schema
from tuplerank.schema.rates import shapes_of
from tuplerank.text.index import TextIndex
from tuplerank.text.indexer import Indexer
from tuplerank.walk.jit import Array
from tuplerank.walk.links import Pairs, assemble

MOST_ROWS = 2**31 - 2**10
MOST_LINKS = 2**31 - 1

Progress = Callable[[str, int, int], None]  # what is being read, the steps done, all steps


def build_snapshot(
    database: Database, connection: Connection, schema: Schema, language: str, origin: Origin, progress: Progress
) -> Snapshot:
    steps = len(schema.entities) + len(schema.relations) + 1

    def reported(name: str, step: int, batches: Iterable[Batch]) -> Iterable[Batch]:
        count = 0
        for batch in batches:
            count += len(batch)
            progress(f"{name}: {count:,} rows", step, steps)
            yield batch

    indexer = Indexer(language)
    keys: list[Keys] = []
    weights = []
    for step, entity in enumerate(schema.entities):
        rows = () if entity.derived else database.stream(connection, select_rows(entity)[0])
        table_keys, places, table_weights = read_rows(entity, reported(entity.name, step, rows), indexer)
        indexer.end_table(np.where(places < 0, -1, places + sum(map(len, keys))))
        keys.append(table_keys)
        weights.append(table_weights)
    weighted = any(entity.node_weight for entity in schema.entities)

    relations, loose = [], []
    for step, relation in enumerate(schema.relations, len(keys)):
        for by_value in True, False:
            derived = schema.entities[schema.ends(relation)[1]].derived
            rows = () if derived else database.stream(connection, select_links(schema, relation, by_value)[0])
            batches = reported(relation.name, step, rows)
            if read := read_links(schema, relation, keys, batches, by_value):
                relations.append(read[0])
                loose.append(read[1])
                break

    if sum(map(len, keys)) > MOST_ROWS or sum(len(pairs.sources) for pairs in relations) > MOST_LINKS:
        raise TupleRankError("The database has over 2 billion rows or links; exclude some tables in the configuration.")
    progress("indexing", steps - 1, steps)
    links = compute(assemble, [len(each) for each in keys], relations)
    del relations
    text = TextIndex(compute(indexer.finish), language)
    shapes = compute(shapes_of, links)
    snapshot = Snapshot(
        schema, keys, links, shapes, text, origin, loose, np.concatenate([np.zeros(0), *weights * weighted])
    )

    patch = Patch()
    for number, relation in enumerate(schema.relations):
        if (derived := schema.entities[schema.ends(relation)[1]].derived) and not derived.phrases:
            add_values(patch, snapshot, number, database.stream(connection, select_links(schema, relation, True)[0]))
    snapshot, _ = compute(settle, snapshot, patch)
    progress("done", steps, steps)
    return snapshot


def read_rows(entity: Entity, batches: Iterable[Batch], indexer: Indexer) -> tuple[Keys, Array, Array]:
    """The keys, the place of each row as it was read, and the node weights by place."""
    collector, width, weights = KeyCollector(), len(entity.key), [np.zeros(0)]

    def take(batch: Batch) -> None:
        columns = _columns(batch)
        if entity.node_weight:
            weights.append(as_node_weights(columns.pop()))
        for number, values in enumerate(columns[width:]):
            indexer.add(number, collector.count, values)
        collector.add(columns[:width])

    for batch in batches:
        compute(take, batch)
    keys, places = compute(collector.finish)
    by_place = np.ones(len(keys))
    if entity.node_weight:
        by_place[places[places >= 0]] = np.concatenate(weights)[places >= 0]
    return keys, places, by_place


def read_links(
    schema: Schema, relation: Relation, keys: list[Keys], batches: Iterable[Batch], by_value: bool
) -> tuple[Pairs, bool] | None:
    """The links, and whether any may dangle.

    None if a column that is declared an integer holds something else, which only a join can match.
    """
    start, end = schema.ends(relation)
    width = len(schema.entities[start].key)
    trusted = [
        by_value and relation.is_table and refers_by_integer(relation.start, schema.entities[start]),
        by_value and refers_by_integer(relation.end, schema.entities[end]),
    ]
    sources, targets = [np.zeros(0, np.uint32)], [np.zeros(0, np.uint32)]

    loose = [not (trusted[1] and (trusted[0] or not relation.is_table))]  # a join hides what it leaves out

    def take(batch: Batch) -> bool:
        columns = _columns(batch)
        sides: list[Any] = [columns[:width], columns[width:]]
        for side in 0, 1:
            if trusted[side]:
                if (integers := as_integers(sides[side])) is None:
                    return False
                sides[side] = [integers]
        first, second = keys[start].find_all(sides[0]), keys[end].find_all(sides[1])
        present = (first >= 0) & (second >= 0)  # SQLite allows dangling references
        loose.append(not present.all())
        sources.append(first[present].astype(np.uint32))
        targets.append(second[present].astype(np.uint32))
        return True

    if not all(compute(take, batch) for batch in batches):
        return None
    return Pairs(start, end, np.concatenate(sources), np.concatenate(targets)), any(loose)


def _columns(batch: Batch) -> list[list[Any]]:
    return [list(map(itemgetter(index), batch)) for index in range(len(batch[0]))]
