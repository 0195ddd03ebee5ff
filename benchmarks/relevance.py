"""Scores every set of relevance judgements, beside SQLite FTS5, PostgreSQL full-text search and plain ObjectRank.

python -m benchmarks.relevance [SET...]
"""

import json
import math
import re
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager, nullcontext
from statistics import mean

import psycopg

from benchmarks.applications import first_hits
from benchmarks.common import print_table
from tools.postgres_server import Server
from tools.samples import SHARED, unpack_sqlite
from tuplerank import Config, TupleRank

SETS = ["chinook-known", "aan-known", "chinook-cross", "aan-cross", "aan-cited", "mondial-single", "mondial-joined"]
K = 10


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


def documents(ranker, path, tables):
    """One for each row, of the columns that tuplerank indexes. A skilled user would leave out bookkeeping too."""
    found = {}
    with closing(sqlite3.connect(path)) as db:
        for table in ranker.schema.tables:
            if (
                table.text
                and table.role not in ("bookkeeping", "relation")
                and (tables is None or table.name in tables)
            ):
                columns = ", ".join(f'"{name}"' for name in (*table.key, *table.text))
                for row in db.execute(f'SELECT {columns} FROM "{table.name}"'):
                    texts = (str(value) for value in row[len(table.key) :] if value is not None)
                    found[(table.name, *row[: len(table.key)])] = " ".join(texts)
    return found


@contextmanager
def fts5_search(texts):
    rows = list(texts)
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("CREATE VIRTUAL TABLE doc USING fts5(body, tokenize = 'porter unicode61')")
        db.executemany("INSERT INTO doc (rowid, body) VALUES (?, ?)", enumerate(texts.values()))

        def search(text):
            query = " OR ".join(f'"{word}"' for word in re.findall(r"\w+", text)) or '""'
            return [rows[n] for (n,) in db.execute(f"SELECT rowid FROM doc(?) ORDER BY rank LIMIT {K}", [query])]

        yield search


@contextmanager
def postgresql_search(texts, server):
    rows = list(texts)
    load = """CREATE TABLE doc AS SELECT n - 1 AS id, to_tsvector('english', body) AS words
              FROM unnest(%s::text[]) WITH ORDINALITY AS given (body, n)"""
    ranked = f"""SELECT id FROM doc, websearch_to_tsquery('english', %s) AS query WHERE words @@ query
                 ORDER BY ts_rank(words, query, 1) DESC, id LIMIT {K}"""
    with psycopg.connect(server.url(server.new_database())) as db:
        db.execute(load, [list(texts.values())])
        db.execute("CREATE INDEX ON doc USING gin (words)")
        yield lambda text: [rows[n] for (n,) in db.execute(ranked, [" or ".join(re.findall(r"\w+", text))])]


def ways_to_search(server, tables):
    """In the order of the report's columns. Each is made from a ranker and its file."""
    return [
        lambda ranker, _: nullcontext(our_search(ranker, tables)),
        lambda ranker, path: fts5_search(documents(ranker, path, tables)),
        lambda ranker, path: postgresql_search(documents(ranker, path, tables), server),
        lambda ranker, _: nullcontext(our_search(ranker, tables, "objectrank")),
    ]


def judged_scores(name, folder, server):
    judgements, path = load_set(name, folder)
    with TupleRank(path, config=Config(), cache_dir=folder) as ranker:
        for make in ways_to_search(server, judgements["tables"]):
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
    headers = ["Set", "Queries", "Default", "Tuning half", "Other half", "FTS5", "PostgreSQL", "ObjectRank"]
    with Server() as started:
        print_table(headers, (measure(name, started) for name in sys.argv[1:] or [*SETS, "applications"]))
