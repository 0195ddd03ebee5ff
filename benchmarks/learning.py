"""What `weights.learn` gains on queries that it never saw: under hidden rates, and on the sets of judgements.

python -m benchmarks.learning [--seeds 3 4 5] [--sets cacm cf ...]
"""

import argparse
import random
import sqlite3
import tempfile
from collections import Counter
from contextlib import closing

import numpy as np

from benchmarks.common import print_table, timed
from benchmarks.relevance import SETS, load_set
from tools.samples import unpack_sqlite
from tuplerank import Config, TupleRank

QUERIES = 80
RANKINGS = "relevance", "objectrank"


def hidden_rates(schema, seed):
    """Each table shares out all its authority, with every split equally likely."""
    rng, weights = np.random.default_rng(seed), {each.name: {} for each in schema.relations}
    for table in schema.tables:
        ways = [(each.name, "forward") for each in schema.relations if each.source == table.name]
        ways += [(each.name, "backward") for each in schema.relations if each.target == table.name]
        for (name, way), rate in zip(ways, rng.dirichlet(np.ones(len(ways))).tolist(), strict=True):
            weights[name][way] = rate
    return weights


def title_queries(path, seed):
    """One word of a title or two, each held by 10 to 1,000 titles."""
    with closing(sqlite3.connect(path)) as db:
        titles = [title.lower().split() for (title,) in db.execute("SELECT title FROM paper")]
    rng, counts, queries = random.Random(seed), Counter(word for title in titles for word in set(title)), {}
    while len(queries) < 2 * QUERIES:
        if len(words := [word for word in rng.choice(titles) if word.isalpha() and 10 <= counts[word] <= 1000]) > 1:
            queries[" ".join(rng.sample(words, rng.choice([1, 2])))] = None
    return list(queries)[::2], list(queries)[1::2]


def outcome(ranker, training, test, ranking, tables=None):
    seconds, learned = timed(ranker.weights.learn, training, ranking, tables=tables)
    scores = [ranker.weights.evaluate(test, ranking, each, tables=tables).ndcg for each in (None, learned.weights)]
    return *scores, learned.improved, seconds


def under_hidden_rates(seeds):
    with tempfile.TemporaryDirectory() as folder:
        path = unpack_sqlite("aan", folder)
        ranker = TupleRank(path, None, Config(), folder)
        for ranking in RANKINGS:
            for seed in seeds:
                options = {"ranking": ranking, "weights": hidden_rates(ranker.schema, seed)}
                halves = [
                    [(query, hit) for query in half for hit in ranker.search(query, **options)]
                    for half in title_queries(path, seed)
                ]
                before, after, _, seconds = outcome(ranker, *halves, ranking)
                closed = (after - before) / (1 - before)
                yield [ranking, seed, f"{before:.3f}", f"{after:.3f}", f"{closed:.0%}", f"{seconds:.0f}"]


def on_judgements(name):
    with tempfile.TemporaryDirectory() as folder:
        judgements, path = load_set(name, folder)
        halves = [
            [(each["query"], row) for each in half for row in {tuple(row) for rows in each["answers"] for row in rows}]
            for half in (judgements["queries"][::2], judgements["queries"][1::2])
        ]
        with TupleRank(path, None, Config(), folder) as ranker:
            outcomes = [outcome(ranker, *halves, ranking, judgements["tables"]) for ranking in RANKINGS]
    cells = [(f"{before:.3f}", f"{after:.3f}" if changed else "no gain") for before, after, changed, _ in outcomes]
    return [name, *cells[0], *cells[1]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[3, 4, 5], help="the fit was tuned on 0, 1 and 2")
    parser.add_argument("--sets", nargs="*", default=[name for name in SETS if not name.endswith("-known")])
    given = parser.parse_args()
    print_table(["Ranking", "Seed", "nDCG before", "After", "Gap closed", "Seconds"], under_hidden_rates(given.seeds))
    print_table(["Set", "Default ranking", "Learned", "ObjectRank", "Learned"], map(on_judgements, given.sets))
