"""An installed database: a refresh beside a build, the cost of the triggers, and reading a cached ranking.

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
from tuplerank.store import rankings

CACHED = 100_000
WRITES = 300
BULK = 20_000


def change_rows(engine, rng, first):
    """1,000 rows: new papers with authors and citations, new titles and deleted authorships."""
    new, old = range(first, first + 100), rng.sample(range(600_000), 600)
    statements = {
        "INSERT INTO paper VALUES (:a, 'Fresh paper ' || :b, 7)": [(n, f"word{n}") for n in new],
        "INSERT INTO paper_author VALUES (:a, :b)": zip([*new, *new], rng.sample(range(500_000), 200), strict=True),
        "INSERT INTO citation VALUES (:a, :b)": zip([*new, *new], old[:200], strict=True),
        "UPDATE paper SET title = title || :b WHERE id = :a": [(n, " revised") for n in old[:400]],
        "DELETE FROM paper_author WHERE paper_id = :a AND author_id > :b": [(n, -1) for n in old[550:]],
    }
    with engine.begin() as connection:
        for statement, values in statements.items():
            connection.execute(sa.text(statement), [{"a": a, "b": b} for a, b in values])


def refresh_row(name, engine, cache):
    plain, rng = TupleRank(engine, None, Config(), cache), random.Random(0)
    unpublished, _ = timed(plain.build)
    plain.install()
    published, _ = timed(plain.build)
    rounds = []
    for first in range(10**6, 10**6 + 600, 100):
        change_rows(engine, rng, first)
        seconds, found = timed(lambda word=f"word{first}": not plain.refresh().rebuilt and plain.search(word))
        assert found[0].key == {"id": first}
        rounds.append(seconds)
    taken = median(rounds[1:])
    plain.uninstall()
    return [
        name,
        f"{taken:.2f}",
        f"{published:.1f}",
        f"1/{published / taken:.0f}",
        f"{unpublished:.1f}",
        f"1/{unpublished / taken:.0f}",
    ]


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


def reading_row(name, engine, cache):
    """Only reading is timed, so the rankings are made up."""
    ranker, rng = TupleRank(engine, None, Config(), cache), random.Random(0)
    ranker.install()
    store, snapshot = ranker._service.store, ranker._service.snapshot()
    paper = snapshot.schema.entities[snapshot.schema.entity_number("paper")]
    for first in range(0, CACHED, 5000):
        requests = (rankings.Request(f"query {n}", "added", 10, {}) for n in range(first, first + 5000))
        made = [
            rankings.Ranking(r, [(paper, (rng.randrange(600_000),), 1 / n) for n in range(1, 11)]) for r in requests
        ]
        with engine.begin() as connection:
            rankings.save(store, connection, made, "", 0)
    ours = "tuplerank_" if name == "SQLite" else "tuplerank."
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
        headers = ["Database", "Refresh and search, s", "Build, s", "Share", "Build without publishing, s", "Share"]
        print_table(headers, (refresh_row(*each, folder) for each in engines.items()))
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
