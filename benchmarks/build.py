"""The build's time and memory by size, beside FTS5 on the same text; and a command's start-up.

python -m benchmarks.build [--postgresql] [SIZE...]
"""

import argparse
import compileall
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np

import tuplerank
from benchmarks.common import bibliography, command_cost, print_table, process_cost, timed
from tools.postgres_server import Server
from tools.samples import generate_bibliography
from tuplerank import Config, TupleRank

LONG_TEXT_BYTES = 50 * 10**6


def fts5(path):
    """In memory and with no copy of the text, which is FTS5 at its quickest."""
    with closing(sqlite3.connect(":memory:")) as db, db:
        db.execute("ATTACH ? AS source", [str(path)])
        db.execute("CREATE VIRTUAL TABLE doc USING fts5(body, content = '', tokenize = 'porter unicode61')")
        for column in "name FROM author", "title FROM paper", "name FROM venue":
            db.execute(f"INSERT INTO doc (body) SELECT {column}")


def build_row(name, target, peer_seconds):
    with tempfile.TemporaryDirectory() as cache:
        seconds, megabytes = command_cost(["build", "--db", target], cache)
        with TupleRank(target, None, Config(), cache) as ranker:
            status = ranker.status()
        stored = sum(path.stat().st_size for path in Path(cache).glob("*/*")) / 2**20
    figures = (
        f"{seconds:.1f}",
        f"{peer_seconds:.1f}",
        f"{seconds / peer_seconds:.1f}",
        f"{megabytes:.0f}",
        f"{stored:.0f}",
    )
    return [name, f"{status.rows:,}", f"{status.links:,}", *figures]


def builds(sizes, with_postgresql):
    build_row("to compile the kernels", bibliography("tiny"), 1)
    for size in sizes:
        peer_seconds, _ = timed(fts5, bibliography(size))
        yield build_row(f"`{size}`, SQLite", bibliography(size), peer_seconds)
    if with_postgresql:
        with Server() as server:
            url = server.url(server.new_database())
            generate_bibliography(sizes[-1], f"{url}?options=-csession_replication_role%3Dreplica")  # skips key checks
            yield build_row(f"`{sizes[-1]}`, PostgreSQL", url, peer_seconds)


def long_text():
    """Chinese characters drawn evenly, with no space among them."""
    with tempfile.TemporaryDirectory() as folder:
        costs, path = [], Path(folder) / "long.sqlite"
        for size in 100, LONG_TEXT_BYTES:
            codes = np.random.default_rng(0).integers(0x4E00, 0x5A00, size // 3, np.uint32)
            with closing(sqlite3.connect(path)) as db, db:
                db.execute("CREATE TABLE IF NOT EXISTS note (id integer PRIMARY KEY, body text)")
                db.execute("REPLACE INTO note VALUES (1, ?)", [codes.tobytes().decode("utf-32-le")])
            costs.append(command_cost(["build", "--db", path], folder)[1])
    yield [
        f"{LONG_TEXT_BYTES // 10**6} MB of Chinese",
        f"{costs[1]:.0f}",
        f"{costs[0]:.0f}",
        f"{(costs[1] - costs[0]) * 2**20 / LONG_TEXT_BYTES:.1f}",
    ]


def start_up():
    with tempfile.TemporaryDirectory() as cache:
        search = ["search", "bebak", "--db", bibliography("medium")]
        compileall.compile_dir(Path(tuplerank.__file__).parent, quiet=1)  # as installing a wheel does
        command_cost(search, cache)
        rounds = [
            (
                process_cost(["-c", "import numba, sqlalchemy"]),
                command_cost(search, cache),
                command_cost(["--help"], cache),
            )
            for _ in range(7)
        ]
    imports, *commands = (median(seconds for seconds, _ in costs) for costs in zip(*rounds, strict=True))
    for name, seconds in zip(("`search` on `medium`", "`--help`"), commands, strict=True):
        yield [name, f"{seconds:.2f}", f"{imports:.2f}", f"{seconds / imports:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["small", "medium"])
    parser.add_argument("--postgresql", action="store_true", help="also build the last size from PostgreSQL")
    given = parser.parse_args()
    headers = ["Database", "Rows", "Links", "Build, s", "FTS5, s", "Ratio", "Peak MB", "Stored MB"]
    print_table(headers, builds(given.sizes, given.postgresql))
    print_table(["One row", "Peak MB", "With a short row", "The difference, times the text"], long_text())
    print_table(["Command", "Seconds", "Importing numba and SQLAlchemy", "Ratio"], start_up())
