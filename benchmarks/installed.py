"""An installed database: the cost of the triggers, and reading a cached ranking.

python -m benchmarks.installed
"""

import itertools
import random
import shutil
import tempfile
from statistics import median

import sqlalchemy as sa

from benchmarks.common import bibliography, print_table, timed
from tools.postgres_server import OPTIONS, Server
from tools.samples import generate_bibliography
from tuplerank import Config, TupleRank

CACHED = 100_000
WRITES = 300
BULK = 20_000


def trigger_row(name, engine, cache):
    """The same writes to a table with triggers and to one without, in turn."""
    with engine.begin() as connection:
        for table in "watched", "plain":
            connection.exec_driver_sql(f"CREATE TABLE {table} (id integer PRIMARY KEY, body text)")
    ranker = TupleRank(engine, None, Config(exclude=["plain"]), cache)
    ranker.install()
    series = f"WITH RECURSIVE s (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < {BULK - 1})"
    writes = [
        (WRITES, lambda table, n: f"INSERT INTO {table} VALUES ({n}, 'some words')"),
        (WRITES, lambda table, n: f"UPDATE {table} SET body = 'other words' WHERE id = {n}"),
        (5, lambda table, n: f"{series} INSERT INTO {table} SELECT {(n + 1) * BULK} + n, 'some words' FROM s"),
        (5, lambda table, n: f"UPDATE {table} SET body = 'new' WHERE id >= {(n + 1) * BULK} AND id < {(n + 2) * BULK}"),
    ]
    costs = []
    with engine.connect() as connection:
        for count, statement in writes:
            times = {"watched": [], "plain": []}
            for n, table in itertools.product(range(count), times):
                text = statement(table, n)
                times[table].append(timed(lambda text=text: (connection.exec_driver_sql(text), connection.commit()))[0])
            base = median(times["plain"])
            costs.append(f"{median(times['watched']) / base - 1:+.0%} of {base * 1000:.2f} ms")
    return [name, *costs]


def copies(ours):
    """Statements that fill the tables which docs/formats.md describes."""
    series = f"WITH RECURSIVE s (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < {CACHED - 1})"
    paper = "(CAST(n AS bigint) * 7919 + rank * 104729) % 600000"
    key = f"json_object('id', {paper}), score, json_array({paper}), NULL"
    key = key if ours.endswith("_") else f"jsonb_build_object('id', {paper}), score"
    return [
        f"""{series} INSERT INTO {ours}queries SELECT n + 2, 'query ' || n, source, request, k, computed_at, basis,
            weights_version FROM s, {ours}queries""",
        f"{series} INSERT INTO {ours}hits SELECT n + 2, rank, table_name, {key} FROM s, {ours}hits",
    ]


def reading_row(name, engine, cache):
    """Only reading is timed, so one ranking is copied under many names, with other rows."""
    ranker, rng = TupleRank(engine, None, Config(), cache), random.Random(0)
    ranker.install()
    ranker.cache.add_related("first", ("paper", 7), 10, tables="paper")
    ours = "tuplerank_" if name == "SQLite" else "tuplerank."
    with engine.begin() as connection:
        for statement in copies(ours):
            connection.execute(sa.text(statement))
    statements = [
        "SELECT p.title, e.year FROM paper p JOIN edition e ON e.id = p.edition_id WHERE p.id IN ({ids})",
        "SELECT * FROM {ours}rankings WHERE query = 'query {n}' ORDER BY rank",
        "SELECT p.title FROM {ours}ranked_paper r JOIN paper p USING (id) WHERE r.query = 'query {n}' ORDER BY r.rank",
    ]
    times = [[] for _ in statements]
    with engine.connect() as connection:
        connection.exec_driver_sql("ANALYZE")
        for _, (statement, taken) in itertools.product(range(500), zip(statements, times, strict=True)):
            text = statement.format(ours=ours, n=rng.randrange(CACHED), ids=str(rng.sample(range(600_000), 10))[1:-1])
            seconds, rows = timed(lambda text=text: connection.exec_driver_sql(text).all())
            assert len(rows) == 10
            taken.append(seconds)
    join, *cached = map(median, times)
    return [name, f"{join * 1000:.2f}", *(f"{each / join:.1f}" for each in cached)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Server() as server, Server(OPTIONS.replace("-F ", "")) as durable:

        def connect(url):
            return sa.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))

        filled = server.url(server.new_database())
        generate_bibliography("medium", f"{filled}?options=-csession_replication_role%3Dreplica")
        copy = shutil.copy(bibliography("medium"), folder)
        engines = {"SQLite": connect(f"sqlite:///{copy}"), "PostgreSQL": connect(filled)}
        headers = ["Database", "Primary-key join, ms", "`rankings`, times as long", "`ranked_paper` joined"]
        print_table(headers, (reading_row(*each, folder) for each in engines.items()))
        (empty := sa.create_engine(f"sqlite:///{folder}/writes.sqlite")).connect().close()
        engines = {
            "SQLite": empty,
            "PostgreSQL": connect(durable.url()),
            "PostgreSQL, fsync off": connect(server.url()),
        }
        headers = ["Database", "One insert", "One update", f"Inserting {BULK:,} rows", "Updating them"]
        print_table(headers, (trigger_row(*each, folder) for each in engines.items()))
