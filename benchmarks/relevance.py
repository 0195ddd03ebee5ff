"""Scores every set of relevance judgements, beside FTS5, tantivy, PostgreSQL's full-text search and plain ObjectRank.

python -m benchmarks.relevance [SET...]
"""

import json
import math
import sqlite3
import sys
import tempfile
from contextlib import closing, nullcontext
from functools import cache, partial
from itertools import chain, islice
from statistics import mean

from benchmarks.applications import first_hits
from benchmarks.common import print_table
from benchmarks.fulltext import (
    WEIGHTS,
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


def default_search(ranker, _path, tables=None):
    return nullcontext(our_search(ranker, tables))


def ways_to_search(server, tables, are_names=False):
    """For each of the report's columns, the settings to choose from. A search is made from a ranker and its file.

    Where the queries `are_names`, the peers do better with the function words, so they get them.
    """
    words_of = all_words if are_names else query_words
    joined = cache(partial(joined_documents, tables=tables))

    def weighted(engine):
        return [lambda *source, each=each: engine(joined(*source), words_of, each) for each in WEIGHTS]

    return [
        [partial(default_search, tables=tables)],
        [lambda ranker, path: fts5_search(row_documents(ranker, path, tables), words_of)],
        weighted(fts5_search)[:1],
        weighted(fts5_search),
        weighted(tantivy_search),
        [lambda ranker, path: postgresql_search(row_documents(ranker, path, tables), server)],
        [lambda ranker, _: nullcontext(our_search(ranker, tables, "objectrank"))],
    ]


def judged_scores(judgements, path, searches):
    with TupleRank(path, config=Config(), cache_dir=path.parent) as ranker:
        for make in searches:
            with make(ranker, path) as search:
                yield scores(judgements, search)


def measure(name, server):
    with tempfile.TemporaryDirectory() as folder:
        if name == "applications":
            columns = ways_to_search(server, None)
            found = iter(first_hits(folder, list(chain(*columns))))
        else:
            judgements, path = load_set(name, folder)
            columns = ways_to_search(server, judgements["tables"], name in OF_NAMES)
            found = iter(list(judged_scores(judgements, path, chain(*columns))))
    ours, *peers = (max(islice(found, len(settings)), key=lambda each: mean(each[::2])) for settings in columns)
    figures = map(mean, (ours, ours[::2], ours[1::2], *peers))
    return [name, len(ours), *(f"{figure:.3f}" for figure in figures)]


if __name__ == "__main__":
    headers = ["Set", "Queries", "Default", "Tuning half", "Other half", "FTS5 by row", "FTS5, joined"]
    headers += ["FTS5, tuned", "tantivy, tuned", "PostgreSQL by row", "ObjectRank"]
    with Server() as started:
        print_table(headers, (measure(name, started) for name in sys.argv[1:] or [*SETS, "applications"]))
