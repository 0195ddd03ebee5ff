"""Link prediction by the meta-path paper's protocol, beside enumerating every path up to a length.

    python -m benchmarks.links

There are 100 training links and 100 test links, and the test links are deleted from the database. An easy negative is
a random row. A hard one is a random row among those nearest to the source that it has no link to.
"""

import math
import random
import sqlite3
import tempfile
from collections import Counter, defaultdict
from contextlib import closing

import numpy as np
from scipy.stats import rankdata

from benchmarks.common import print_table, timed
from tools.samples import unpack_sqlite
from tuplerank import Config, TupleRank
from tuplerank.paths.examples import with_negatives
from tuplerank.paths.near import near_negatives
from tuplerank.paths.regression import fit
from tuplerank.paths.stepper import Stepper
from tuplerank.search.options import Options
from tuplerank.walk.constrained import frontier_at

RELATIONS = [("aan", "citation", "paper", "paper"), ("mondial", "borders", "country", "country")]
PAIRS = 100
NEAR = 50
SEEDS = range(10, 15)  # the choice of negatives was made on lower ones


def split(path, relation, tables, rng):
    with closing(sqlite3.connect(path)) as db, db:
        links = [row[:3] for row in db.execute(f"SELECT rowid, * FROM {relation}")]
        chosen = rng.sample(links, 2 * PAIRS)
        db.executemany(f"DELETE FROM {relation} WHERE rowid = ?", [link[:1] for link in chosen[PAIRS:]])
    pairs = [tuple(zip(tables, link[1:], strict=True)) for link in chosen]
    neighbours, deleted = defaultdict(set), set(chosen[PAIRS:])
    for one, other in (zip(tables, link[1:], strict=True) for link in links if link not in deleted):
        neighbours[one].add(other)
        neighbours[other].add(one)
    return pairs[:PAIRS], pairs[PAIRS:], {frozenset(zip(tables, link[1:], strict=True)) for link in links}, neighbours


def negatives(ranker, test, linked, rng):
    table = test[0][1][0]
    rows = [(name, *key.values()) for name, key in ranker.to_scipy()[1] if name == table]
    easy, hard = [], []
    for source, _ in test:
        near = [(table, *hit.key.values()) for hit in ranker.related(source, NEAR, tables=table)]
        for pool, drawn in (rng.sample(rows, 50), easy), (near, hard):
            usable = [row for row in pool if row != source and frozenset([source, row]) not in linked]
            drawn += [(source, rng.choice(usable))] if usable else []
    return easy, hard


def enumerate_paths(ranker, pairs, length):
    """Every path up to a length, on the same kernels with shared prefixes, then the same regression."""
    with ranker._service.context(Options()) as context:
        snapshot = context.view.snapshot
        sources, targets = context.rows.locate([row for pair in pairs for row in pair]).reshape(-1, 2).T
    examples, stepper, found = with_negatives(snapshot, sources, targets, np.ones(len(pairs))), Stepper(snapshot), {}
    stepper.hide(sources, targets, examples.tables)

    def visit(route, frontier, at):
        for direction, (source, target) in enumerate(stepper.ends):
            if source == at and target == examples.tables[1]:
                found[*route, direction] = stepper.arrive(frontier, direction, examples.pairs)[0]
            if source == at and len(route) + 1 < length:
                visit((*route, direction), stepper.advance(frontier, direction), target)

    visit((), frontier_at(examples.sources), examples.tables[0])
    tried, found = len(found), {route: values for route, values in found.items() if values[examples.positive].any()}
    if not found:
        return {(snapshot.schema.step_name(stepper.ends.index(examples.tables)),): 0}, tried
    near = near_negatives(stepper, examples, list(found), math.inf, lambda: None)
    weights, _ = fit(np.column_stack(list(found.values())), examples.pairs.values, near)
    steps = [tuple(map(snapshot.schema.step_name, route)) for route in found]
    return {path: weight for path, weight in zip(steps, weights.tolist(), strict=True) if weight}, tried


def auc(positives, others):
    ranks = rankdata([*positives, *others])[: len(positives)]
    return (ranks.mean() - (len(positives) + 1) / 2) / len(others)


def hits_in_ten(ranked, test, neighbours):
    """The share of the test links among the first ten rows that the source has no link to yet."""

    def is_found(source, target):
        known = neighbours[source] | {source}
        return target in [row for row in ranked(source, 10 + len(known)) if row not in known][:10]

    return np.mean([is_found(*pair) for pair in test])


def rows_of(search, **options):
    return lambda source, k: [(hit.table, *hit.key.values()) for hit in search(source, k, **options)]


def baselines(ranker, test, neighbours):
    def common(source, _):
        counts = Counter(far for near in neighbours[source] for far in neighbours[near])
        return sorted(counts, key=lambda row: (-counts[row], row))

    return [hits_in_ten(each, test, neighbours) for each in (common, rows_of(ranker.related, tables=test[0][1][0]))]


def one_split(database, relation, tables, seed):
    with tempfile.TemporaryDirectory() as folder:
        path, rng = unpack_sqlite(database, folder), random.Random(seed)
        training, test, linked, neighbours = split(path, relation, tables, rng)
        ranker = TupleRank(path, config=Config(), cache_dir=folder)
        easy, hard = negatives(ranker, test, linked, rng)
        ranker.paths.discover(training[:20])  # compiles
        seconds, model = timed(ranker.paths.discover, training)
        models = [(seconds, len(model.paths), ranker.paths.model({each.steps: each.weight for each in model.paths}))]
        for length in 1, 2, 3, 4:
            seconds, (weights, count) = timed(enumerate_paths, ranker, training, length)
            models.append((seconds, count, ranker.paths.model(weights)))
        for seconds, count, each in models:
            right, *wrong = ([each.score(*pair) for pair in pairs] for pairs in (test, easy, hard))
            hits = hits_in_ten(rows_of(each.predict), test, neighbours)
            yield [hits, count, *(auc(right, scores) for scores in wrong), seconds * 1000]
        yield from ([hits, *[math.nan] * 4] for hits in baselines(ranker, test, neighbours))


def measure():
    names = ["`discover`", *(f"All paths up to {length}" for length in (1, 2, 3, 4)), "Common neighbours", "`related`"]
    for database, relation, *tables in RELATIONS:
        means = np.mean([list(one_split(database, relation, tables, seed)) for seed in SEEDS], axis=0)
        for name, figures in zip(names, means, strict=True):
            cells = ("" if math.isnan(x) else f"{x:.{n}f}" for x, n in zip(figures, (3, 0, 3, 3, 0), strict=True))
            yield [f"{database} {relation}", name, *cells]


if __name__ == "__main__":
    print_table(["Relation", "Method", "Hits in 10", "Paths", "AUC, easy", "AUC, hard", "Learning, ms"], measure())
