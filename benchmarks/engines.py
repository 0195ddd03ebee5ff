"""The default ranking beside FTS5 and tantivy, which index each paper with its authors' names.

python -m benchmarks.engines [--size medium] [--queries 40] [--seed 1]
"""

import argparse
import gc
import sqlite3
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import sqlalchemy as sa
import tantivy

from benchmarks.common import bibliography, print_table, timed
from benchmarks.fulltext import K, query_words, tantivy_index
from benchmarks.speed import Workload
from tuplerank import Config, TupleRank

PAPER = sa.table("paper", sa.column("id"), sa.column("edition_id"))


class Fts5:
    """In memory, in one segment, with indexes for short prefixes. It reads the titles of its hits, as we do."""

    def __init__(self, path, documents):
        self.db = sqlite3.connect(":memory:", uri=True)
        self.db.execute("ATTACH ? AS app", [f"file:{path}?mode=ro"])
        options = "content = '', tokenize = 'porter unicode61', prefix = '1 2 3'"
        self.db.execute(f"CREATE VIRTUAL TABLE doc USING fts5(own, joined, {options})")
        self.db.executemany("INSERT INTO doc (rowid, own, joined) VALUES (?, ?, ?)", documents)
        self.db.execute("INSERT INTO doc (doc) VALUES ('optimize')")

    def search(self, text, prefix=False, editions=None):
        query = " OR ".join(f'"{word}"' for word in query_words(text)) + "*" * prefix
        if editions:
            passing = "CROSS JOIN paper ON id = doc.rowid WHERE edition_id BETWEEN ? AND ?"
            ranked = f"SELECT id, title FROM doc(?) {passing} ORDER BY bm25(doc) LIMIT {K}"
            return self.db.execute(ranked, [query, *editions]).fetchall()
        best = f"SELECT rowid AS id FROM doc(?) ORDER BY bm25(doc) LIMIT {K}"
        return self.db.execute(f"SELECT id, title FROM ({best}) JOIN paper USING (id)", [query]).fetchall()


class Tantivy:
    """It has the number of each paper's edition as a fast field, and completes a word by a regular expression."""

    def __init__(self, documents, editions):
        self.index = tantivy_index(documents, editions)
        self.searcher = self.index.searcher()

    def search(self, text, prefix=False, editions=None):
        words, schema, fields = query_words(text), self.index.schema, ["own", "joined"]
        parts = [tantivy.Query.regex_query(schema, each, f"{words[-1]}.*") for each in fields] if prefix else []
        if whole := words[: len(words) - prefix]:
            parts.append(self.index.parse_query(" ".join(whole), fields))
        query = parts[0] if len(parts) == 1 else tantivy.Query.boolean_query([(tantivy.Occur.Should, q) for q in parts])
        if editions:
            passing = tantivy.Query.range_query(schema, "number", tantivy.FieldType.Integer, *editions)
            query = tantivy.Query.boolean_query([(tantivy.Occur.Must, each) for each in (query, passing)])
        return [self.searcher.doc(address)["id"] for _, address in self.searcher.search(query, K, count=False).hits]


class Ours:
    def __init__(self, ranker):
        self.ranker = ranker

    def search(self, text, prefix=False, editions=None):
        within = editions and sa.select(PAPER.c.id).where(PAPER.c.edition_id.between(*editions))
        return self.ranker.search(text, prefix=prefix, within=within)


def kinds_of_query(load, editions):
    """By name, the arguments of each call."""
    rng, count = load.rng, load.count
    commonest = rng.sample([word for word, _ in load.frequencies.most_common(60)], min(count, 60))
    plain = {
        "A word in 50 to 1,000 rows": load.words(50, 1000),
        "One of the 60 commonest words": commonest,
        "One of each": list(map(" ".join, zip(load.words(50, 1000), commonest[::-1], strict=False))),
        "A surname and two title words": load.surnames_and_title_words(),
        "A whole title": rng.sample(list(load.titles.values()), count),
    }
    typed = [text[:end] for text in load.surnames_and_title_words()[:6] for end in range(1, len(text) + 1)]
    ordered = sorted(editions.values())
    starts = [rng.randrange(len(ordered) * 99 // 100) for _ in range(count)]
    ranges = [(ordered[start], ordered[start + len(ordered) // 100]) for start in starts]
    return {name: [(text,) for text in texts] for name, texts in plain.items()} | {
        "The three words, letter by letter": [(text, True) for text in typed if text[-1] != " "],
        "The three words, among 1% of the papers": [
            (text, False, among) for text, among in zip(load.surnames_and_title_words(), ranges, strict=True)
        ],
    }


def throughputs(search, calls):
    """Queries a second for one thread and for two, at best. They take turns, since the machine's speed drifts."""
    with ThreadPoolExecutor(2) as pool:

        def run(threads):
            list(pool.map(lambda own: [search(*call) for call in own], [calls[n::threads] for n in range(threads)]))

        return len(calls) / np.min([[timed(run, threads)[0] for threads in (1, 2)] for _ in range(4)], axis=0)


def measure(path, count, seed):
    load, names = Workload(path, count, seed), defaultdict(list)
    for paper, author in load.authorships:
        names[paper].append(load.names[author])
    documents = [(paper, title, " ".join(names[paper])) for paper, title in load.titles.items()]
    with closing(sqlite3.connect(path)) as db:
        editions = dict(db.execute("SELECT id, edition_id FROM paper"))
    warming, kinds = kinds_of_query(load, editions), kinds_of_query(load, editions)
    times, threads = [], []
    with tempfile.TemporaryDirectory() as cache, TupleRank(path, None, Config(), cache) as ranker:
        engines = Ours(ranker), Fts5(path, documents), Tantivy(documents, editions)
        gc.freeze()  # or the collector would walk the workload during timed calls
        for name, calls in kinds.items():
            for engine in engines:
                for call in [each for each in warming[name] if each not in calls][:5]:
                    engine.search(*call)
            seconds = np.array([[timed(engine.search, *call)[0] for call in calls] for engine in engines])
            middle, tail = np.percentile(seconds * 1000, [50, 95], axis=1)
            figures = [*middle, middle[0] / middle[1], middle[0] / middle[2], tail[0], tail[0] / tail[1]]
            times.append([name, *(f"{each:.2f}" if each < 10 else f"{each:.0f}" for each in figures)])
        mixed = [call for calls in zip(*list(kinds.values())[:5], strict=False) for call in calls]
        for name, calls in [*list(kinds.items())[:5], ("All five in turn", mixed)]:
            one, two = throughputs(engines[0].search, calls * 2)
            threads.append([name, f"{one:.0f}", f"{two:.0f}", f"{two / one:.2f}"])
    return times, threads


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="medium")
    parser.add_argument("--queries", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1, help="the code was tuned on the queries of seed 0")
    given = parser.parse_args()
    times, threads = measure(bibliography(given.size), given.queries, given.seed)
    headers = ["Query", "Median, ms", "FTS5", "tantivy", "Times FTS5", "Times tantivy", "95th percentile, ms"]
    print_table([*headers, "Times FTS5's"], times)
    print_table(["Query", "A second, one thread", "Two threads", "Ratio"], threads)
