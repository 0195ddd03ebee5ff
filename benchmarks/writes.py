"""What writes cost the searches after them, on an installed database.

python -m benchmarks.writes [--sizes small medium large] [--databases SQLite PostgreSQL] [--seconds 60]
"""

import argparse
import gc
import itertools
import multiprocessing
import random
import shutil
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import sqlalchemy as sa

from benchmarks.common import bibliography, print_table, timed
from tools.postgres_server import Server
from tools.samples import generate_bibliography
from tuplerank import Config, TupleRank

WRITES_PER_SECOND = 100
MAX_AGE = 1.0
ROUNDS = {10: 25, 1000: 7}  # by the number of writes in each


def connect(url):
    return sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))


@contextmanager
def filled(database, size):
    """The URL of a copy that may be written, and a cache folder."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if database == "SQLite":
            url, setup = f"sqlite:///{shutil.copy(bibliography(size), folder)}", "PRAGMA journal_mode = WAL"
        else:
            server = stack.enter_context(Server())
            url, setup = server.url(server.new_database()), "VACUUM ANALYZE"
            generate_bibliography(size, f"{url}?options=-csession_replication_role%3Dreplica")
        with connect(url).execution_options(isolation_level="AUTOCOMMIT").connect() as connection:
            connection.exec_driver_sql(setup)
        yield url, Path(folder) / "cache"


def writes(connection, seed):
    """Of every ten: a new paper with two authors and two citations, four new titles and a deleted authorship."""
    rng = random.Random(seed)
    first, authors = (connection.scalar(sa.text(f"SELECT max(id) + 1 FROM {table}")) for table in ("paper", "author"))
    for paper in itertools.count(first):
        old = rng.sample(range(first), 7)
        yield f"INSERT INTO paper VALUES ({paper}, 'Fresh paper word{paper}', 7)"
        yield from (f"INSERT INTO paper_author VALUES ({paper}, {n})" for n in rng.sample(range(authors), 2))
        yield from (f"INSERT INTO citation VALUES ({paper}, {n})" for n in old[:2])
        yield from (f"UPDATE paper SET title = title || ' revised' WHERE id = {n}" for n in old[2:6])
        yield f"""DELETE FROM paper_author WHERE paper_id = {old[6]}
                  AND author_id = (SELECT min(author_id) FROM paper_author WHERE paper_id = {old[6]})"""


def write(engine, count, seed):
    """Returns the number of the last new paper."""
    with engine.begin() as connection:
        for statement in itertools.islice(writes(connection, seed), count):
            connection.exec_driver_sql(statement)
        return connection.scalar(sa.text("SELECT max(id) FROM paper"))


def write_steadily(url, seconds, seed):
    with connect(url).connect() as connection:
        started, statements = time.monotonic(), writes(connection, seed)
        for number, statement in enumerate(itertools.islice(statements, seconds * WRITES_PER_SECOND)):
            time.sleep(max(started + number / WRITES_PER_SECOND - time.monotonic(), 0))
            connection.exec_driver_sql(statement)
            connection.commit()
    assert time.monotonic() - started < seconds * 1.05, "the writer was held up"


def catch_up_costs(ranker, engine, build, seeds):
    """For each number of writes: a search that catches up by itself, and a refresh followed by a search."""
    for (count, rounds), first in itertools.product(ROUNDS.items(), [lambda: None, ranker.refresh]):
        times = []
        for _ in range(rounds):
            paper = write(engine, count, next(seeds))
            seconds, (_, found) = timed(lambda: (first(), ranker.search(f"word{paper}")))  # noqa: B023
            assert found[0].key == {"id": paper}
            times.append(seconds)
        ranker.refresh()
        yield f"{median(times) * 1000:.1f} ms, 1/{build / median(times):.0f}"


def bytes_written(ranker, engine, cache, seeds):
    """To the cache folder and to the database's write-ahead log, by a refresh after ten writes and after 100."""

    def files():
        return {(path, (status := path.stat()).st_mtime_ns, status.st_size) for path in cache.glob("*/*")}

    def logged():
        if engine.dialect.name == "sqlite":
            return Path(f"{engine.url.database}-wal").stat().st_size
        with engine.connect() as connection:
            return int(connection.scalar(sa.text("SELECT pg_current_wal_insert_lsn() - '0/0'")))

    for count in 10, 100:
        sizes = []
        for _ in range(5):
            write(engine, count, next(seeds))
            if engine.dialect.name == "sqlite":
                with engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
            before, log_before = files(), logged()
            ranker.refresh()
            sizes.append([sum(size for *_, size in files() - before), logged() - log_before])
        yield " and ".join(f"{size / 1000:.1f} kB" for size in np.median(sizes, axis=0))


def latencies(ranker, words, goes_on):
    times, words = [], itertools.cycle(words)
    while goes_on():
        times.append(timed(ranker.search, next(words))[0] * 1000)
    return times


def steady_row(url, cache, max_age, seconds, seed):
    """One thread searches without a pause, for words that 50 to 1,000 titles hold."""
    with connect(url).connect() as connection:
        counts = Counter(
            word for title in connection.scalars(sa.text("SELECT title FROM paper")) for word in title.split()
        )
    words = random.Random(0).sample([word for word, count in counts.items() if 50 <= count <= 1000], 200)
    del counts
    with TupleRank(url, None, Config(), cache, max_age=max_age) as ranker:
        for word in words:
            ranker.search(word)
        gc.collect()
        end = time.monotonic() + seconds / 3
        idle = latencies(ranker, words, lambda: time.monotonic() < end)
        writer = multiprocessing.get_context("spawn").Process(target=write_steadily, args=(url, seconds, seed))
        bases, end = set(), None

        def is_writing():
            bases.update(cache.glob("*/snapshot-*"))
            return writer.is_alive()

        with connect(url).connect() as connection:
            last = sa.text("SELECT max(id) FROM paper")
            before = connection.scalar(last)
            writer.start()
            while connection.scalar(last) == before:
                connection.rollback()
                time.sleep(0.01)
        is_writing()
        at_first = len(bases)
        busy = latencies(ranker, words, is_writing)
        assert writer.exitcode == 0
    quiet, loaded = np.percentile(idle, [50, 95]), np.percentile(busy, [50, 95, 100])
    figures = (f"{each:.1f}" for each in (*quiet, *loaded, loaded[1] / quiet[1]))
    return [max_age, *figures, len(bases) - at_first]


def measure(database, size, seconds):
    seeds = itertools.count()
    with filled(database, size) as (url, cache):
        engine = connect(url)
        with TupleRank(url, None, Config(), cache) as ranker:
            ranker.install()
            build, _ = timed(ranker.build)
            costs = [database, size, f"{build:.1f}", *catch_up_costs(ranker, engine, build, seeds)]
            written = [database, size, *bytes_written(ranker, engine, cache, seeds)]
        ages = [None, MAX_AGE] if size == "medium" and seconds else []
        steady = [[database, *steady_row(url, cache, age, seconds, next(seeds))] for age in ages]
        engine.dispose()
    return costs, written, steady


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["small", "medium", "large"])
    parser.add_argument("--databases", nargs="+", default=["SQLite", "PostgreSQL"])
    parser.add_argument("--seconds", type=int, default=60)
    given = parser.parse_args()
    measure("SQLite", "tiny", 0)  # compiles the kernels
    rows = [measure(*each, given.seconds) for each in itertools.product(given.databases, given.sizes)]
    kinds = [f"{count:,} writes, {work}" for count in ROUNDS for work in ("search", "refresh and search")]
    print_table(["Database", "Size", "Build, s", *kinds], (each[0] for each in rows))
    print_table(["Database", "Size", "After 10 writes", "After 100"], (each[1] for each in rows))
    headers = ["Database", "`max_age`", "Idle: median, ms", "95th", "Written: median", "95th", "Slowest"]
    print_table([*headers, "95th, times idle", "Merges"], (row for each in rows for row in each[2]))
