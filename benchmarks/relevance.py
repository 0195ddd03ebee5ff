"""Scores every set of relevance judgements, beside FTS5, tantivy, PostgreSQL's full-text search and plain ObjectRank.

python -m benchmarks.relevance [SET...]
"""

import json
import math
import sqlite3
import sys
import tempfile
from contextlib import closing, nullcontext
from statistics import mean

from benchmarks.applications import first_hits
from benchmarks.common import print_table
from benchmarks.fulltext import (
    K,
    all_words,
    fts5_search,
    joined_documents,
    postgresql_search,
    query_words,
    row_documents,
    tantivy_search,
)
from tools.postgres_server import Server
from tools.samples import SHARED, unpack_sqlite
from tuplerank import Config, TupleRank

OF_NAMES = ["chinook-known", "aan-known", "chinook-cross", "aan-cross"]
SETS = ["cacm", "cf", "geo", "mondial-single", "mondial-joined", *OF_NAMES, "aan-cited"]


def completion(found, answers):
    ranks = {row: rank for rank, row in enumerate(found, 1)}
    return max((len(rows) / max(map(ranks.get, rows)) for rows in answers if rows <= ranks.keys()), default=0.0)


def ndcg(found, answers):
    relevant = set().union(*answers)
    ideal = sum(1 / math.log2(rank + 2) for rank in range(min(len(relevant), K)))
    return sum(1 / math.log2(rank + 2) for rank, row in enumerate(found) if row in relevant) / ideal


def load_set(name, folder):
    judgements = json.loads((SHARED / "data" / "judgements" / f"{name}.json").read_text())
    path = unpack_sqlite(judgements["database"], folder)
    setup = judgements["setup"] or ""
    with closing(sqlite3.connect(path)) as db:
        db.executescript(setup if isinstance(setup, str) else ";".join(setup))
    return judgements, path


def scores(judgements, search):
    metric = {"completion": completion, "ndcg": ndcg}[judgements["metric"]]
    return [
        metric(search(query["query"]), [set(map(tuple, answer)) for answer in query["answers"]])
        for query in judgements["queries"]
    ]


def our_search(ranker, tables, ranking="relevance"):
    return lambda text: [(h.table, *h.key.values()) for h in ranker.search(text, K, tables=tables, ranking=ranking)]


def ways_to_search(server, tables, are_names=False):
    """In the order of the report's columns. Each is made from a ranker and its file.

    Where the queries `are_names`, the peers do better with the function words, so they get them.
    """
    words_of = all_words if are_names else query_words
    return [
        lambda ranker, _: nullcontext(our_search(ranker, tables)),
        lambda ranker, path: fts5_search(row_documents(ranker, path, tables), words_of),
        lambda ranker, path: fts5_search(joined_documents(ranker, path, tables), words_of),
        lambda ranker, path: tantivy_search(joined_documents(ranker, path, tables), words_of),
        lambda ranker, path: postgresql_search(row_documents(ranker, path, tables), server),
        lambda ranker, _: nullcontext(our_search(ranker, tables, "objectrank")),
    ]


def judged_scores(name, folder, server):
    judgements, path = load_set(name, folder)
    with TupleRank(path, config=Config(), cache_dir=folder) as ranker:
        for make in ways_to_search(server, judgements["tables"], name in OF_NAMES):
            with make(ranker, path) as search:
                yield scores(judgements, search)


def measure(name, server):
    with tempfile.TemporaryDirectory() as folder:
        if name == "applications":
            ours, *peers = first_hits(folder, ways_to_search(server, None))
        else:
            ours, *peers = judged_scores(name, folder, server)
    figures = map(mean, (ours, ours[::2], ours[1::2], *peers))
    return [name, len(ours), *(f"{figure:.3f}" for figure in figures)]


if __name__ == "__main__":
    headers = ["Set", "Queries", "Default", "Tuning half", "Other half", "FTS5 by row", "FTS5, joined"]
    headers += ["tantivy, joined", "PostgreSQL by row", "ObjectRank"]
    with Server() as started:
        print_table(headers, (measure(name, started) for name in sys.argv[1:] or [*SETS, "applications"]))
