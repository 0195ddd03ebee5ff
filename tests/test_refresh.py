"""Change capture, and refreshes that read only what changed."""

import itertools
import sqlite3
from contextlib import closing, suppress

import psycopg
import pytest
import sqlalchemy as sa
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from tests.models import Base, populate
from tests.support import MUSIC, Db, assert_as_fresh, assert_exact, dense_walk, labels, rows_of
from tuplerank import Config

SHOP = """
CREATE TABLE shop (code text PRIMARY KEY, name text, alias text UNIQUE);
CREATE TABLE item (id integer PRIMARY KEY, name text, notes text, shop text, parent integer);
CREATE TABLE stock (id integer PRIMARY KEY, item integer, alias text);
CREATE TABLE pair (a integer, b integer);
CREATE TABLE memo (body text, item integer);
"""
LINKS = {"item.shop": "shop.code", "item.parent": "item.id", "stock.item": "item.id", "stock.alias": "shop.alias"}
LINKS |= {"pair.a": "item.id", "pair.b": "item.id", "memo.item": "item.id"}
numbers = st.integers(0, 5).map(str)
codes = st.sampled_from(["'a'", "'b'", "'c,''d'", "'é'"])
texts = st.lists(st.sampled_from(["red", "reds", "fox", "AC/DC", "zebra", "ant"]), max_size=3).map(" ".join).map(repr)
COLUMNS = {
    "shop": {"code": codes, "name": texts, "alias": codes | st.just("NULL")},
    "item": {"id": numbers, "name": texts, "notes": texts, "shop": codes, "parent": numbers | st.just("NULL")},
    "stock": {"id": numbers, "item": numbers, "alias": codes},
    "pair": {"a": numbers, "b": numbers},
    "memo": {"body": texts, "item": numbers | st.just("NULL")},
}


@st.composite
def writes(draw, verbs):
    table, verb = draw(st.sampled_from(list(COLUMNS))), draw(st.sampled_from(verbs))
    columns = COLUMNS[table]
    first, second = (draw(st.sampled_from(list(columns))) for _ in range(2))
    where = f"WHERE {first} {draw(st.sampled_from(['=', '>']))} {draw(columns[first])}"
    if verb == "UPDATE":
        return f"UPDATE {table} SET {second} = {draw(columns[second])} {where}"
    return (
        f"DELETE FROM {table} {where}"
        if verb == "DELETE"
        else f"{verb} INTO {table} VALUES ({', '.join(map(draw, columns.values()))})"
    )


def test_random_writes_and_refreshes_equal_a_fresh_build(db, tmp_path):
    config = Config(relations={name: {"to": to} for name, to in LINKS.items()})
    db.run(SHOP).ranker(**vars(config)).install()
    verbs, folders = ["INSERT"] * 3 + ["UPDATE", "DELETE"] + ["REPLACE"] * db.is_sqlite, itertools.count()

    class Shop(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            db.run("".join(f"DELETE FROM {table};" for table in COLUMNS))
            self.hosts = Db(db.url, db.server)
            self.rankers = [self.hosts.ranker(cache_dir=tmp_path / str(next(folders))) for _ in range(2)]
            self.rankers[0].build()

        @rule(statements=st.lists(writes(verbs), min_size=3, max_size=10), host=st.sampled_from([None, 0, 0, 1]))
        def write_then_perhaps_refresh(self, statements, host):
            with db.engine.connect() as connection:
                for statement in statements:
                    with suppress(sa.exc.IntegrityError), connection.begin():
                        connection.exec_driver_sql(statement)
            if host is not None:
                self.check(self.rankers[host])

        def check(self, ranker):
            done = ranker.refresh()
            assert not done.rebuilt or "REPLACE" in done.reason
            assert_as_fresh(db, ranker)
            start = rows_of(ranker.search("red", 100, ranking="objectrank", damping=0))
            truth = dense_walk(ranker, {row: 1 / len(start) for row in start})
            assert_exact(ranker.search("red", 4, ranking="objectrank"), truth, 4)

        def teardown(self):
            self.hosts.close()

    run_state_machine_as_test(Shop, settings=settings(max_examples=10, stateful_step_count=15))


def test_bulk_writes_cascades_and_changed_keys(db):
    cascading = MUSIC.replace("(id))", "(id) ON DELETE CASCADE ON UPDATE CASCADE)").replace(
        "(id),", "(id) ON DELETE CASCADE,"
    )
    ranker = db.installed(cascading)
    for script in (
        "UPDATE track SET notes = 'remastered'",
        "DELETE FROM artist WHERE id = 1",
        "UPDATE artist SET id = 50 WHERE id = 2",
        f"INSERT INTO track VALUES (30, 'Long', '{'drone ' * 300_000}', 2)",
    ):
        db.run(f"PRAGMA foreign_keys = ON; {script}" if db.is_sqlite else script)
        assert ranker.status().pending_changes
        done = ranker.refresh()
        assert done.changes and not done.rebuilt
        assert_as_fresh(db, ranker)
    assert (ranker.refresh().changes, ranker.status().problems) == (0, [])


def test_subclass_tables_and_a_second_ranker_with_models(db):
    plain, mapped = populate(db).installed(""), db.ranker(Base)
    assert mapped.search("thriller")
    db.run("UPDATE writer SET genre = 'poetry'; DELETE FROM post_tag WHERE post_id = 2")
    plain.refresh()
    assert labels(mapped.search("poetry", 1)) == ["Ada Stone"]
    assert_as_fresh(db, mapped)


def test_copy_truncate_and_partitions(postgresql):
    ranker = postgresql.installed("""CREATE TABLE log (day date, id uuid, line text, PRIMARY KEY (day, id))
        PARTITION BY RANGE (day); CREATE TABLE early PARTITION OF log FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
        CREATE TABLE late PARTITION OF log DEFAULT""")
    with psycopg.connect(postgresql.url) as connection:
        connection.execute("SET datestyle = 'SQL, DMY'")
        with connection.cursor().copy("COPY log FROM STDIN") as copy:
            copy.write_row(["2019-02-03", "0" * 32, "copied"])
        connection.execute("INSERT INTO late VALUES ('2021-01-02', gen_random_uuid(), 'direct')")
        connection.execute("UPDATE log SET day = '2022-01-01' WHERE line = 'copied'")
    assert not ranker.refresh().rebuilt and len(ranker.search("copied direct")) == 2
    assert_as_fresh(postgresql, ranker)
    postgresql.run("TRUNCATE late")
    assert "truncated" in ranker.refresh().reason
    assert_as_fresh(postgresql, ranker)


def test_a_table_with_a_foreign_partition_gets_no_trigger(postgresql):
    ranker = postgresql.run("""CREATE FOREIGN DATA WRAPPER nowhere; CREATE SERVER far FOREIGN DATA WRAPPER nowhere;
        CREATE TABLE log (id integer, line text) PARTITION BY LIST (id);
        CREATE FOREIGN TABLE old PARTITION OF log DEFAULT SERVER far""").ranker()
    assert "CREATE TRIGGER" not in ranker.install_sql()


def test_a_transaction_that_commits_late_is_not_lost(postgresql):
    ranker = postgresql.installed()
    with psycopg.connect(postgresql.url) as early:
        early.execute("INSERT INTO artist VALUES (10, 'Slowdive')")
        postgresql.run("INSERT INTO artist VALUES (11, 'Rush')")
        assert ranker.refresh().changes == 1 and not ranker.search("slowdive")
    assert ranker.refresh().changes == 1 and ranker.search("slowdive") and ranker.search("rush")


def test_a_writer_needs_no_rights_on_our_tables(postgresql):
    role, url = postgresql.new_role()
    ranker = postgresql.installed(f"{MUSIC} GRANT INSERT ON artist TO {role}")
    postgresql.run("SET search_path = pg_temp, public; INSERT INTO artist VALUES (9, 'Pixies')", url)
    assert ranker.refresh().changes == 1
    paths = "SELECT DISTINCT proconfig FROM pg_proc WHERE prosecdef AND pronamespace = 'tuplerank'::regnamespace"
    assert postgresql.query(paths) == [(["search_path=pg_catalog, pg_temp"],)]
    postgresql.run("DROP TABLE tuplerank.changes; INSERT INTO artist VALUES (10, 'Breeders')")


@pytest.mark.parametrize(
    "migration",
    [
        "ALTER TABLE artist ADD COLUMN town text",
        "ALTER TABLE artist RENAME COLUMN id TO number",
        "ALTER TABLE playlist_track RENAME TO entry",
        "ALTER TABLE memo DROP COLUMN level",
        "DROP TABLE playlist_track; DROP TABLE playlist",
        "CREATE TABLE venue (id integer PRIMARY KEY, name text)",
    ],
)
def test_migrations_succeed_and_lead_to_a_rebuild(db, migration):
    ranker = db.installed(f"{MUSIC} CREATE TABLE memo (body text, level integer)")
    db.run(f"{migration}; UPDATE artist SET name = 'Pixies'; INSERT INTO memo (body) VALUES ('note')")
    assert "schema" in ranker.refresh().reason and ranker.search("pixies")
    db.run("UPDATE artist SET name = 'Breeders'; UPDATE memo SET body = 'memo'")
    assert not ranker.refresh().rebuilt and not ranker.status().problems
    assert_as_fresh(db, ranker)


def test_a_lost_trigger_leads_to_a_rebuild_and_is_mended(db):
    ranker = db.installed()
    rebuild = """CREATE TABLE new (id integer PRIMARY KEY, name text NOT NULL); INSERT INTO new SELECT * FROM artist;
        DROP TABLE artist; ALTER TABLE new RENAME TO artist"""
    db.run(rebuild if db.is_sqlite else "DROP TRIGGER tuplerank_update ON artist")
    db.run("UPDATE artist SET name = 'Pixies' WHERE id = 1")
    assert "No trigger records the changes of artist" in ranker.status().problems[0].description
    assert ranker.refresh().reason == "no trigger recorded the changes of artist" and ranker.search("pixies")
    db.run("UPDATE artist SET name = 'Breeders' WHERE id = 1")
    assert ranker.refresh().changes == 1


def test_a_trigger_that_was_off_for_a_while_is_noticed(postgresql):
    ranker = postgresql.installed()
    postgresql.run("ALTER TABLE artist DISABLE TRIGGER USER; UPDATE artist SET name = 'Pixies'")
    postgresql.run("ALTER TABLE artist ENABLE TRIGGER USER")
    assert ranker.refresh().rebuilt and ranker.search("pixies")


def test_with_no_triggers_refresh_rebuilds(db, cli):
    db.installed(triggers=False)
    assert "capture_" not in str(db.dump())
    db.run("UPDATE artist SET name = 'Pixies'")
    assert "Rebuilt, because no triggers" in cli.ok("refresh", "--db", db.url)


def test_the_log_is_bounded_when_nobody_refreshes(db):
    ranker = db.installed("CREATE TABLE t (id integer PRIMARY KEY, name text)")
    series = "WITH RECURSIVE s (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < 29999)"
    for first in range(0, 270_000, 30_000):
        db.run(f"{series} INSERT INTO t SELECT {first} + n, 'fox' FROM s")
    assert db.query(f"SELECT count(*) FROM {db.ours('changes')}")[0][0] < 210_000
    assert "more rows changed" in ranker.refresh().reason
    assert ranker._service.snapshot().row_count == 270_000


def test_on_sqlite_a_search_catches_up_without_writing(sqlite):
    sqlite.installed()
    ranker, built = sqlite.watched()
    for name in "Pixies", "Breeders":
        sqlite.run(f"UPDATE artist SET name = '{name}' WHERE id = 1")
        with closing(sqlite3.connect(sqlite.path)) as writer:
            writer.execute("BEGIN IMMEDIATE")
            assert labels(ranker.search(name, 1)) == [name]
    assert not built
