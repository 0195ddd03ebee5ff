"""Relevance on further databases, with queries drawn by rule from their own rows and links.

    python -m benchmarks.drawn

`name`: a row's label finds that row. `child`: a referenced row's label and a referring row's label find the second.
`pair`: the labels of two rows that a relation table joins find both.
"""

import random
import tempfile
from collections import Counter
from statistics import mean

from benchmarks.common import print_table
from benchmarks.relevance import our_search, scores
from tools.postgres_server import Server
from tools.samples import load_postgresql
from tuplerank import Config, TupleRank

DATABASES = ("northwind", "pagila", "mondial")
QUERIES = 100


def draw_sets(ranker):
    schema, rng = ranker.schema, random.Random(0)
    _, rows = ranker.to_scipy()
    labelled = {table.name for table in schema.tables if table.label}
    everything = ranker.related(list(rows), len(rows), damping=0, include_start=True)
    labels = {(hit.table, *hit.key.values()): hit.label for hit in everything if hit.table in labelled}
    uses = Counter(label.casefold() for label in labels.values())
    labels = {row: label for row, label in labels.items() if uses[label.casefold()] == 1}

    # Each kind of query has one pool for each table or relation, so that large tables do not take over.
    pools = {
        "name": [[(labels[r], [r]) for r in labels if r[0] == t] for t in sorted(labelled)],
        "child": [],
        "pair": [],
    }
    silent = {relation.name: {"forward": 0, "backward": 0} for relation in schema.relations}
    tables = {table.name for table in schema.tables}
    for relation in (each for each in schema.relations if each.kind == "cross"):
        links = ranker.to_scipy(weights=silent | {relation.name: {"forward": 1, "backward": 0}})[0].tocoo()
        pairs = [[(rows[n][0], *rows[n][1].values()) for n in pair] for pair in zip(links.col, links.row, strict=True)]
        kind = "pair" if relation.name in tables else "child"
        usable = [(a, b) for a, b in pairs if a != b and a in labels and b in labels]
        pools[kind].append([(f"{labels[b]} {labels[a]}", [a, b] if kind == "pair" else [a]) for a, b in usable])
    for kind, pool in pools.items():
        drawn = [rng.choice(each) for each in rng.choices([each for each in pool if each], k=QUERIES)]
        yield kind, {"metric": "completion", "queries": [{"query": text, "answers": [rows]} for text, rows in drawn]}


def measure(server):
    for name in DATABASES:
        with (
            tempfile.TemporaryDirectory() as cache,
            TupleRank(load_postgresql(name, server), None, Config(), cache) as r,
        ):
            for kind, judgements in draw_sets(r):
                ours, plain = (scores(judgements, our_search(r, None, each)) for each in ("relevance", "objectrank"))
                yield [f"{name}-{kind}", *(f"{mean(each):.3f}" for each in (ours, ours[::2], ours[1::2], plain))]


if __name__ == "__main__":
    with Server() as started:
        print_table(["Set", "Default", "Tuning half", "Other half", "ObjectRank"], measure(started))
