"""The application's statements succeed exactly when they would without us."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from tests.support import MUSIC, Db, assert_as_fresh, eventually, labels
from tools.postgres_server import OPTIONS, Server
from tuplerank import TupleRankError
from tuplerank.db import patience
from tuplerank.store import install

WAITING = "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 'album'::regclass"


def test_serializable_writers_of_different_tables_both_commit(postgresql):
    postgresql.installed()
    with psycopg.connect(postgresql.url) as one, psycopg.connect(postgresql.url) as other:
        for connection in one, other:
            connection.isolation_level = psycopg.IsolationLevel.SERIALIZABLE
        for first in range(100, 60_000, 20_000):
            for connection, table in (one, "artist"), (other, "playlist"):
                connection.execute(
                    f"INSERT INTO {table} SELECT n, 'x' FROM generate_series({first}, {first + 19999}) n"
                )
    assert postgresql.query("SELECT count(*) FROM artist JOIN playlist USING (id) WHERE id >= 100") == [(60_000,)]


def test_a_writer_spends_no_transaction_id_and_keeps_its_lastval(postgresql):
    postgresql.installed("CREATE TABLE note (id serial PRIMARY KEY, body text); SELECT setval('note_id_seq', 500)")
    with psycopg.connect(postgresql.url) as connection:
        for _ in range(100):
            connection.execute("INSERT INTO note (body) VALUES ('a'); UPDATE note SET body = 'b' WHERE id = lastval()")
        assert connection.execute("SELECT lastval()").fetchone() == (600,)
        assert connection.execute("SELECT count(DISTINCT xmin::text) FROM tuplerank.changes").fetchone() == (1,)


def test_a_large_insert_under_a_limit_on_temporary_files(postgresql):
    postgresql.run(f"ALTER DATABASE {postgresql.path} SET temp_file_limit = '1MB'").installed()
    postgresql.run("INSERT INTO artist SELECT n, repeat('x', 1000) FROM generate_series(10, 9999) n")
    assert postgresql.ranker().refresh().changes == 9990


def test_sqlite_counts_a_writers_own_rows(sqlite):
    sqlite.installed()
    with closing(sqlite3.connect(sqlite.path)) as connection:
        cursor = connection.execute("INSERT INTO artist VALUES (70, 'a'), (77, 'b')")
        assert (cursor.rowcount, cursor.lastrowid) == (2, 77)


@pytest.mark.parametrize("work", ["install", "script", "repair", "uninstall"])
def test_we_yield_to_a_transaction_that_takes_its_tables_in_any_order(postgresql, work, monkeypatch):
    monkeypatch.setattr(install, "MENDING_SECONDS", 60)
    ranker = postgresql.installed() if work in ("repair", "uninstall") else postgresql.run(MUSIC).ranker()
    if work == "repair":
        postgresql.run("DROP TRIGGER tuplerank_insert ON album; DROP TRIGGER tuplerank_insert ON track")
    script = ranker.install_sql()
    works = {"repair": ranker.refresh, "script": lambda: postgresql.psql(script)}
    with ThreadPoolExecutor(1) as thread, psycopg.connect(postgresql.url) as application:
        application.execute("UPDATE album SET year = 1")
        ours = thread.submit(works.get(work) or getattr(ranker, work))
        eventually(lambda: postgresql.query(WAITING))
        postgresql.run("SET lock_timeout = '900ms'; INSERT INTO album VALUES (9, 'Doolittle', 1989, NULL)")
        application.execute("SET lock_timeout = '900ms'; UPDATE track SET notes = ''; UPDATE artist SET name = name")
        application.commit()
        ours.result()
    triggers = postgresql.query("SELECT count(*) FROM pg_trigger WHERE tgname = 'tuplerank_insert'")
    assert triggers == [(0 if work == "uninstall" else 5,)]


def test_an_install_that_never_gets_its_lock_says_so_and_can_be_finished(db, monkeypatch):
    monkeypatch.setattr(patience, "PATIENCE_SECONDS", 0.3)
    ranker = db.run(MUSIC).ranker()
    with db.engine.begin() as application:
        application.exec_driver_sql("UPDATE album SET year = 1")
        with pytest.raises(TupleRankError, match="Try again when"):
            ranker.install()
        assert labels(ranker.search("tommy", 1)) == ["Tommy"]
    ranker.install()
    ranker.refresh()
    assert not ranker.status().problems


def test_writers_never_fail_while_we_install_refresh_and_uninstall(db):
    ranker, stop = db.run(MUSIC).ranker(), threading.Event()

    def write(tables):
        count = 0
        while not stop.wait(0.02):
            with db.engine.begin() as connection:
                for table, row in tables:
                    count += connection.exec_driver_sql(f"UPDATE {table} SET name = name WHERE id = {row}").rowcount
        return count

    with ThreadPoolExecutor(2) as threads:
        orders = [("artist", 1), ("track", 1)], [("track", 2), ("artist", 2)]
        writers = [threads.submit(write, order) for order in orders]
        try:
            for work in [ranker.install, ranker.refresh, ranker.refresh, ranker.uninstall] * 2:
                work()
        finally:
            stop.set()
        assert all(writer.result() for writer in writers)


def test_partitions_of_every_kind_can_be_attached_and_written(postgresql):
    ranker = postgresql.installed("""
        CREATE TABLE event (id integer, name text) PARTITION BY RANGE (id);
        CREATE TABLE early PARTITION OF event FOR VALUES FROM (0) TO (10); INSERT INTO event VALUES (1, 'launch');
        CREATE TABLE loose (id integer, name text); CREATE TABLE parent (id integer, name text);
        CREATE TABLE remote (id integer, name text); CREATE EXTENSION postgres_fdw""")
    postgresql.run(f"""
        CREATE SERVER own FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host '127.0.0.1', port '{postgresql.server.port}', dbname '{postgresql.path}');
        CREATE USER MAPPING FOR PUBLIC SERVER own OPTIONS (user 'postgres');
        CREATE FOREIGN TABLE far PARTITION OF event FOR VALUES FROM (10) TO (20)
            SERVER own OPTIONS (table_name 'remote');
        CREATE FOREIGN TABLE child () INHERITS (parent) SERVER own OPTIONS (table_name 'remote');
        ALTER TABLE event ATTACH PARTITION loose FOR VALUES FROM (20) TO (30);
        CREATE TABLE late PARTITION OF event FOR VALUES FROM (30) TO (40) PARTITION BY HASH (id);
        CREATE TABLE late_0 PARTITION OF late FOR VALUES WITH (MODULUS 1, REMAINDER 0)""")
    for first in 2, 3:
        postgresql.run(f"INSERT INTO event SELECT n, 'party' FROM generate_series({first}, 39, 10) n")
        postgresql.run(f"UPDATE event SET id = id + 14, name = 'moved' WHERE id = {first + 20}")
        postgresql.run("UPDATE parent SET name = 'parade'; DELETE FROM parent WHERE id = 12")
        ranker.refresh()
        assert ranker.facets("moved") == {"event": first - 1}
        assert_as_fresh(postgresql, ranker)


@pytest.mark.parametrize("legacy", ["ON", "OFF"])
def test_sqlite_renames_and_drops_in_any_mode(sqlite, legacy):
    ranker = sqlite.installed(f"{MUSIC} CREATE TABLE memo (body text, mood text); INSERT INTO memo VALUES ('hi', 'ok')")
    sqlite.run(f"""PRAGMA legacy_alter_table = {legacy};
        ALTER TABLE playlist_track RENAME TO entry; ALTER TABLE artist RENAME TO band; ALTER TABLE memo DROP mood;
        ALTER TABLE band RENAME id TO number; CREATE TABLE artist (code text PRIMARY KEY);
        INSERT INTO band VALUES (9, 'Pixies'); UPDATE entry SET position = 7; INSERT INTO memo VALUES ('bye')""")
    assert ranker.refresh().rebuilt and ranker.facets("pixies bye") == {"band": 1, "memo": 1}
    sqlite.run("UPDATE band SET name = 'Breeders' WHERE number = 9; DELETE FROM memo WHERE body = 'hi'")
    assert not ranker.refresh().rebuilt
    assert_as_fresh(sqlite, ranker)


def test_a_publication_of_all_tables_is_warned_of_and_the_remedy_works(cli):
    with Server(f"{OPTIONS} -c wal_level=logical -c wal_retrieve_retry_interval=100") as server:
        urls = [server.url(server.new_database()) for _ in range(2)]
        with Db(urls[0], server) as source, Db(urls[1], server) as copy:
            for each in source, copy:
                each.run("CREATE TABLE band (id integer PRIMARY KEY, name text)")
            source.run("CREATE PUBLICATION everything FOR ALL TABLES")
            source.run("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')")
            copy.run(
                f"CREATE SUBSCRIPTION copy CONNECTION '{source.url}' PUBLICATION everything WITH (create_slot = off)"
            )
            assert cli.ok("install", "--db", source.url, "--sql").startswith("-- The publication everything")
            with pytest.raises(TupleRankError, match="Nothing was changed"):
                source.ranker().install(confirm=lambda warning: "FOR ALL TABLES" not in warning)
            assert not source.ranker().status().installed
            assert "pg_dump --schema-only" in cli("install", "--db", source.url).err
            eventually(lambda: any("everything" in each.description for each in source.ranker().status().problems))

            copy.psql("\n".join(source.dump("--schema-only", "--schema=tuplerank")))
            ranker = source.ranker()
            for number in 1, 2:
                source.run(f"INSERT INTO band VALUES ({number}, 'Pixies'); UPDATE band SET name = 'Belly'")
                ranker.refresh()
                ranker.cache.add("belly")
            source.run("INSERT INTO band VALUES (3, 'Breeders')")
            eventually(lambda: len(copy.query("SELECT * FROM band")) == 3)
            ranker.refresh()
            ranker.cache.refresh()
            assert not ranker.status().problems
