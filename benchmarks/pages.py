"""What a search page adds to its hits, beside the hits alone and beside FTS5, in the same run.

python -m benchmarks.pages [--size medium] [--queries 40]
"""

import argparse
import gc
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.common import bibliography, print_table, timed
from benchmarks.speed import Workload
from tuplerank import Config, TupleRank

FACET = "paper.edition_id"
REPEATS = 3


def calls(ranker):
    def page(word, **options):
        return ranker.search(word, **{"tables": "paper", "match": "all"} | options)

    def whole_page(word, **options):
        return page(word, **options).total, ranker.facets(word, by=FACET, match="all")

    return {
        "page": page,
        "whole": whole_page,
        "page of all tables": lambda word: page(word, tables=None),
        "whole of all tables": lambda word: whole_page(word, tables=None),
        "sorted": lambda word: page(word, order_by=f"-{FACET}"),
    }


def full_text_page(db):
    """With the index on the paper's own title, which is all that these words are in."""
    db.executescript("""
        CREATE VIRTUAL TABLE found USING fts5(title, content=paper, content_rowid=id, tokenize=porter);
        INSERT INTO found(found) VALUES ('rebuild'); INSERT INTO found(found) VALUES ('optimize')""")
    statements = [
        "SELECT rowid, highlight(found, 0, '<', '>') FROM found(?) ORDER BY rank LIMIT 10",
        "SELECT count(*) FROM found(?)",
        """SELECT edition_id, count(*) FROM found(?) JOIN paper ON paper.id = found.rowid
           GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 100""",
    ]
    return lambda word: [db.execute(each, [f'"{word}"']).fetchall() for each in statements]


def measure(path, count):
    load = Workload(path, count)
    kinds = {"Middling, 50 to 1,000 rows": load.words(50, 1000), "Broad, 5,000 rows or more": load.words(5000, 10**9)}
    with tempfile.TemporaryDirectory() as folder, TupleRank(path, None, Config(), folder) as ranker:
        with closing(sqlite3.connect(shutil.copy(path, Path(folder) / "peer.sqlite"))) as db:
            timings = calls(ranker) | {"FTS5": full_text_page(db)}
            gc.freeze()  # or the collector would walk the workload during timed calls
            for kind, words in kinds.items():
                for call in timings.values():
                    call(words[-1])
                took = [[min(timed(c, w)[0] for _ in range(REPEATS)) for c in timings.values()] for w in words]
                yield row(kind, dict(zip(timings, np.transpose(took), strict=True)))
        near = [ranker.search(word) for word in next(iter(kinds.values()))[:5]]
        costs = [np.median([timed(getattr, each, name)[0] for each in near]) for name in ("has_more", "total")]
    print(f'\nWith match="near", has_more takes {costs[0] * 1000:.1f} ms and total {costs[1] * 1000:,.0f} ms.')


def row(kind, took):
    def ratios(whole, page):
        return "{:.1f} ({:.1f})".format(*np.percentile(took[whole] / took[page], [50, 100]))

    page, whole, ordered, peer = (f"{np.median(took[n]) * 1000:.1f}" for n in ("page", "whole", "sorted", "FTS5"))
    return (
        kind,
        page,
        whole,
        ratios("whole", "page"),
        ratios("whole of all tables", "page of all tables"),
        ordered,
        peer,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="medium")
    parser.add_argument("--queries", type=int, default=40)
    arguments = parser.parse_args()
    headers = ["Words", "Page, ms", "With total and facet, ms", "Ratio (worst)", "The same, over all tables"]
    print_table(
        [*headers, "Sorted page, ms", "FTS5 with total and facet, ms"],
        measure(bibliography(arguments.size), arguments.queries),
    )


if __name__ == "__main__":
    main()
