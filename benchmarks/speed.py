"""Whole calls beside SciPy power iteration, in the same run.

python -m benchmarks.speed [--size medium] [--rates skewed|even] [--queries 40] [--peers]
"""

import argparse
import gc
import random
import sqlite3
import tempfile
from collections import Counter
from contextlib import closing
from functools import partial

import numpy as np

from benchmarks.common import bibliography, power_iteration, print_table, timed
from benchmarks.peers import igraph_solver, sknetwork_solver
from tools.samples import BIBLIOGRAPHY_RATES
from tuplerank import Config, TupleRank

PEER_QUERIES = 3


def even_rates():
    """Each table's rates are equal and add up to 1."""
    weights = {
        "edition.venue_id": {"forward": 0.5, "backward": 1.0},
        "paper.edition_id": {"forward": 0.25, "backward": 0.5},
        "paper_author": {"forward": 0.25, "backward": 1.0},
        "citation": {"forward": 0.25, "backward": 0.25},
    }
    return Config(weights=weights, unlisted_weights="zero")


class Workload:
    """Queries drawn from the database itself."""

    def __init__(self, path, count, seed=0):
        self.count, self.rng = count, random.Random(seed)
        with closing(sqlite3.connect(path)) as db:
            self.titles = dict(db.execute("SELECT id, lower(title) FROM paper"))
            self.names = dict(db.execute("SELECT id, lower(name) FROM author"))
            self.authorships = db.execute("SELECT paper_id, author_id FROM paper_author").fetchall()
        self.frequencies = Counter(word for title in self.titles.values() for word in set(title.split()))

    def words(self, fewest, most):
        fitting = [word for word, rows in self.frequencies.items() if fewest <= rows <= most]
        return self.rng.sample(fitting, min(self.count, len(fitting)))

    def holding(self, text):
        words = set(text.split())
        found = [("paper", n) for n, title in self.titles.items() if not words.isdisjoint(title.split())]
        return found + [("author", n) for n, name in self.names.items() if not words.isdisjoint(name.split())]

    def random_rows(self, rows):
        return [[rows[n] for n in self.rng.sample(range(len(rows)), 100)] for _ in range(self.count)]

    def surnames_and_title_words(self):
        pairs = self.rng.sample(self.authorships, self.count)
        return [" ".join([self.names[a].split()[1], *self.rng.sample(self.titles[p].split(), 2)]) for p, a in pairs]


def measure(path, config, count, with_peers):
    load = Workload(path, count)
    with tempfile.TemporaryDirectory() as cache:
        ranker, default = TupleRank(path, None, config, cache), TupleRank(path, None, Config(), cache)
        matrix, rows = ranker.to_scipy()
        gc.freeze()  # or the collector would walk the workload during timed calls
        plain = partial(ranker.search, ranking="objectrank")
        kinds = [
            ("ObjectRank, a word in up to 20 rows", plain, load.words(1, 20)),
            ("ObjectRank, 50 to 1,000 rows", plain, load.words(50, 1000)),
            ("ObjectRank, 5,000 rows or more", plain, load.words(5000, len(rows))),
            ("`related` from 100 rows, k = 100", partial(ranker.related, k=100), load.random_rows(rows)),
            ("`related` from 100 rows, k = 1,000", partial(ranker.related, k=1000), load.random_rows(rows)),
            ("Default ranking, a surname and two title words", default.search, load.surnames_and_title_words()),
        ]
        measured = []
        TupleRank(bibliography("tiny"), None, config, cache).related(("paper", 0), 1000, precision=1e-12)  # compiles
        for name, call, queries in kinds:
            call(queries[-1])  # loads the kernels
            ours = np.array([timed(call, query)[0] for query in queries])
            restarts = np.zeros((min(PEER_QUERIES, len(queries)), len(rows)))
            for restart, query in zip(restarts, queries, strict=False):
                start = [rows.index(row) for row in (load.holding(query) if isinstance(query, str) else query)]
                restart[start] = 1 / len(start)
            scipy = np.median([timed(power_iteration, matrix, restart)[0] for restart in restarts])
            ratios = (f"{scipy / seconds:.1f}" for seconds in np.percentile(ours, [50, 95, 100]))
            measured.append(([name, f"{scipy * 1000:.0f}", f"{np.median(ours) * 1000:.2f}", *ratios], scipy, restarts))
    # The libraries come last: they run in forked processes, and a fork slows the parent's next writes to memory.
    peers = [igraph_solver(matrix), sknetwork_solver(matrix)] if with_peers else []
    return [[*row, *(f"{scipy / peer(restarts):.2f}" for peer in peers)] for row, scipy, restarts in measured]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="medium")
    parser.add_argument("--rates", choices=["skewed", "even"], default="skewed")
    parser.add_argument("--queries", type=int, default=40)
    parser.add_argument("--peers", action="store_true", help="also time igraph and scikit-network")
    given = parser.parse_args()
    rates = Config.load(BIBLIOGRAPHY_RATES) if given.rates == "skewed" else even_rates()
    headers = ["Query", "SciPy, ms", "Median, ms", "Times as fast", "95th percentile", "Slowest"]
    headers += ["igraph", "scikit-network"] * given.peers
    print_table(headers, measure(bibliography(given.size), rates, given.queries, given.peers))
