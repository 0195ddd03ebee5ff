"""The build's time and memory by size, beside FTS5 on the same text; on a wide schema; and a command's start-up.

python -m benchmarks.build [--postgresql] [SIZE...]
"""

import argparse
import compileall
import os
import random
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from statistics import median

import filelock
import numpy as np

import tuplerank
from benchmarks.common import bibliography, command_cost, print_table, process_cost, timed
from tools.postgres_server import Server
from tools.samples import generate_bibliography, unpack_sqlite
from tuplerank import Config, TupleRank

LONG_TEXT_BYTES = 50 * 10**6
ROWS_OF_A_WIDE_TABLE = 100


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


def wide_schemas():
    """Each table has a name, a description, and references to two earlier tables."""
    rng = random.Random(0)
    for count in 10, 100, 1000:
        with tempfile.TemporaryDirectory() as folder:
            with closing(sqlite3.connect(path := Path(folder) / "wide.sqlite")) as db, db:
                for table in range(count):
                    links = ", ".join(f"{n}_id integer REFERENCES t{rng.randrange(table or 1)}" for n in ("up", "side"))
                    db.execute(f"CREATE TABLE t{table} (id integer PRIMARY KEY, name text, notes text, {links})")
                    for row in range(ROWS_OF_A_WIDE_TABLE):
                        texts = (" ".join(f"w{rng.randrange(count * 20)}x" for _ in range(n)) for n in (2, 8))
                        targets = rng.choices(range(ROWS_OF_A_WIDE_TABLE), k=2)
                        db.execute(f"INSERT INTO t{table} VALUES (?, ?, ?, ?, ?)", [row, *texts, *targets])
            seconds, megabytes = command_cost(["build", "--db", path], folder)
            with TupleRank(path, None, Config(), folder) as ranker:
                searches = [timed(ranker.search, f"w{n}x w{n + 100}x")[0] for n in range(40)]
        yield [f"{count:,}", f"{seconds:.1f}", f"{megabytes:.0f}", f"{median(searches) * 1000:.1f}"]


def first_use():
    """On Chinook, with no kernel compiled and no snapshot."""
    with tempfile.TemporaryDirectory() as folder:
        search = ["-m", "tuplerank", "search", "nirvana polly", "--db", unpack_sqlite("chinook", folder)]

        def cost(arguments, place):
            folders = dict.fromkeys(["TUPLERANK_CACHE_DIR", "NUMBA_CACHE_DIR"], f"{folder}/{place}")
            return process_cost(arguments, os.environ | folders)[0]

        costs = {"The first search": cost(search, "a"), "The next, while the kernels compile": cost(search, "a")}
        with filelock.FileLock(next(Path(folder).rglob("compiling.lock"))):  # which waits for the compiler
            costs["A later one"] = median(cost(search, "a") for _ in range(3))
        costs["`tuplerank compile`"] = cost(["-m", "tuplerank", "compile"], "b")
        costs["The first search after it"] = cost(search, "b")
    return [[name, f"{seconds:.1f}", f"{seconds / costs['A later one']:.1f}"] for name, seconds in costs.items()]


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
    print_table(["Tables", "Build, s", "Peak MB", "A search, ms"], wide_schemas())
    print_table(["One row", "Peak MB", "With a short row", "The difference, times the text"], long_text())
    print_table(["Command", "Seconds", "Importing numba and SQLAlchemy", "Ratio"], start_up())
    print_table(["After installing", "Seconds", "Times a later search"], first_use())
