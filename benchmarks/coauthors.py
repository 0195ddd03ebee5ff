"""TupleRank's experiments, on the ACL Anthology Network.

python -m benchmarks.coauthors
"""

import random
import shutil
import sqlite3
import tempfile
from contextlib import closing
from statistics import mean

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from benchmarks.common import print_table
from tools.samples import unpack_sqlite
from tuplerank import Config, TupleRank

SPLIT_YEAR = 2008
AUTHORS = 200
FEWEST_PAPERS = 5
NAME = "author/paper/venue"
CUT = f"""DELETE FROM paper WHERE year >= {SPLIT_YEAR};
    DELETE FROM paper_author WHERE paper_id NOT IN (SELECT id FROM paper)"""


def coauthor_graph(path):
    """Who wrote with whom, and how many papers each wrote."""
    with closing(sqlite3.connect(path)) as db:
        (size,) = db.execute("SELECT max(id) + 1 FROM author").fetchone()
        authors, papers = np.array(
            db.execute("SELECT author_id, p.rowid FROM paper_author JOIN paper p ON p.id = paper_id").fetchall()
        ).T
    wrote = sparse.csr_matrix((np.ones(len(authors)), (authors, papers)), (size, papers.max() + 1))
    together = ((wrote @ wrote.T) > 0).astype(float).tolil()
    together.setdiag(0)
    return together.tocsr(), np.bincount(authors, minlength=size)


def future_coauthors(whole, early, folder):
    (before, papers), (after, later_papers) = coauthor_graph(early), coauthor_graph(whole)
    active = np.flatnonzero((papers >= FEWEST_PAPERS) & (later_papers > papers)).tolist()
    authors = random.Random(0).sample(active, AUTHORS)
    then, now = (shortest_path(graph, unweighted=True, indices=authors) for graph in (before, after))

    def by_walk(config, **how):
        ranker = TupleRank(early, config=config, cache_dir=folder)
        how |= {"tables": "author", "exclude_known": True}
        return lambda author: [hit.key["id"] for hit in ranker.related(("author", author), 200, **how)]

    def by_common_neighbours(author):
        counts = (before[author] @ before).toarray().ravel() * (before[author].toarray().ravel() == 0)
        counts[author] = 0
        return np.argsort(-counts, kind="stable")[: min(200, np.count_nonzero(counts))].tolist()

    methods = {
        "Authors and venues, without partners": by_walk(
            Config(returning={NAME: {"partner_factor": 0}}), returning=NAME
        ),
        "With the returning relation": by_walk(Config(), returning=NAME),
        "The same, partner factor 10": by_walk(Config(returning={NAME: {"partner_factor": 10}}), returning=NAME),
        "Plain `related`, on every relation": by_walk(Config()),
        "Common neighbours": by_common_neighbours,
    }
    for name, recommend in methods.items():
        first, hits, closer, closed, distance = 0, 0, 0, 0.0, 0.0
        for row, author in enumerate(authors):
            chosen = recommend(author)
            old, new = then[row, chosen], now[row, chosen]
            nearer = np.isfinite(old) & (new < old)
            first, hits, closer = first + np.sum(new[:10] == 1), hits + np.sum(new == 1), closer + nearer.sum()
            closed, distance = closed + (old[nearer] - new[nearer]).sum(), distance + old[nearer].sum()
        yield [name, *(f"{count / AUTHORS:.2f}" for count in (first, hits, closer)), f"{closed / distance:.3f}"]


def direction_overlap(whole, folder):
    ranker = TupleRank(whole, config=Config(partitions={"topic": {"phrases": "paper.title"}}), cache_dir=folder)
    authors = random.Random(0).sample(np.flatnonzero(coauthor_graph(whole)[1] >= FEWEST_PAPERS).tolist(), 20)
    for table in "author", "venue", "topic":
        shares = {10: [], 30: []}
        for author in authors:
            one, other = (
                [hit.label for hit in ranker.related(("author", author), 30, walk=walk, tables=table)]
                for walk in (["author", "venue", "topic"], ["author", "topic", "venue"])
            )
            for k, found in shares.items():
                found.append(len(set(one[:k]) & set(other[:k])) / k)
        yield [table, *(f"{mean(found):.0%}" for found in shares.values())]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        full = unpack_sqlite("aan", temporary)
        cut = shutil.copy(full, full.with_name("early.sqlite"))
        with closing(sqlite3.connect(cut)) as connection:
            connection.executescript(CUT)
        headers = ["Method", "Hits in 10", "Hits in 200", "Came closer", "Distance closed"]
        print_table(headers, future_coauthors(full, cut, temporary))
        print_table(["Ranked table", "Shared in the top 10", "In the top 30"], direction_overlap(full, temporary))
