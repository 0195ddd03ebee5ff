"""Random DDL and DML have the same outcome on an installed database as on a plain one, and are all noticed."""

import random
import sqlite3
from contextlib import closing, suppress

import psycopg
import pytest

from tests.support import Db, assert_as_fresh

TABLES = ["a", "b", "c", "d", "e"]
COLUMNS = ["id", "ref", "name", "note"]
SHAPES = [
    "(id integer PRIMARY KEY, ref integer, name text)",
    "(id integer PRIMARY KEY, ref integer REFERENCES {u} (id) ON DELETE CASCADE, name text UNIQUE)",
    "(id integer, ref integer, name text)",
    "(id integer, ref integer, name text, PRIMARY KEY (id, name))",
    "(id integer REFERENCES {u} (id), ref integer REFERENCES a (id) ON UPDATE CASCADE, name integer)",
    "(id integer NOT NULL UNIQUE, ref integer, name text)",
]
WRITES = [
    "INSERT INTO {t} VALUES ({n}, {m}, '{m}')",
    "INSERT INTO {t} (id, name) VALUES ({n}, '{n}'), ({m}, '{m}')",
    "INSERT INTO {t} (id, ref, name) VALUES ({n}, {m}, '{n}') ON CONFLICT (id) DO UPDATE SET ref = {n}",
    "INSERT INTO {t} (id, name) SELECT id + {n}, name FROM {u} WHERE id < 9 ON CONFLICT DO NOTHING",
    "UPDATE {t} SET {c} = '{n}' WHERE id = {m}",
    "UPDATE {t} SET ref = NULL WHERE id > {n}",
    "DELETE FROM {t} WHERE id = {n}",
]
CHANGES = [
    *(f"CREATE TABLE {{t}} {shape}" for shape in SHAPES),
    "DROP TABLE {t}",
    "DELETE FROM {t}",
    "ALTER TABLE {t} RENAME TO {u}",
    "ALTER TABLE {t} RENAME COLUMN {c} TO {k}",
    "ALTER TABLE {t} ADD COLUMN {c} text",
    "ALTER TABLE {t} DROP COLUMN {c}",
    "CREATE UNIQUE INDEX i{n} ON {t} ({c})",
    "VACUUM",
]
SQLITE_WRITES = [
    "INSERT OR REPLACE INTO {t} (id, ref, name) VALUES ({n}, {m}, '{m}')",
    "INSERT OR IGNORE INTO {t} (id, name) VALUES ({n}, x'0{m}0')",
    "UPDATE OR REPLACE {t} SET {c} = {n} WHERE id = {m}",
]
SQLITE_CHANGES = [
    "PRAGMA legacy_alter_table = {odd}",
    "PRAGMA foreign_keys = {odd}",
    "PRAGMA recursive_triggers = {odd}",
    "CREATE TABLE {t} (id integer, ref integer, name text, PRIMARY KEY (name, id)) WITHOUT ROWID",
]
POSTGRESQL_CHANGES = [
    "TRUNCATE {t} CASCADE",
    "DROP TABLE {t} CASCADE",
    "ALTER TABLE {t} ALTER {c} TYPE bigint USING {c}::bigint",
    "ALTER TABLE {t} ALTER {c} TYPE varchar(20)",
    "CREATE TABLE {t} (id integer, ref integer, name text) PARTITION BY RANGE (id)",
    "CREATE TABLE {t} PARTITION OF {u} DEFAULT",
    "ALTER TABLE {t} ATTACH PARTITION {u} FOR VALUES FROM (0) TO (1{n})",
    "ALTER TABLE {t} DETACH PARTITION {u}",
    "ALTER TABLE {t} INHERIT {u}",
    "ALTER TABLE {t} NO INHERIT {u}",
    "ALTER TABLE {t} SET UNLOGGED",
]
# A child may repeat its parent's keys, and then either row may stand for both.
INHERITING = "SELECT 1 FROM pg_inherits JOIN pg_class ON oid = inhrelid WHERE NOT relispartition"


def statements(rng, is_sqlite):
    writes = WRITES + SQLITE_WRITES * is_sqlite
    changes = CHANGES + (SQLITE_CHANGES if is_sqlite else POSTGRESQL_CHANGES)
    for table in TABLES[:4]:
        yield f"CREATE TABLE {table} {rng.choice(SHAPES if table != 'a' else SHAPES[:1]).format(u='a')}"
    for number in range(500):
        (t, u), (c, k), n, m = rng.sample(TABLES, 2), rng.sample(COLUMNS, 2), rng.randrange(9), rng.randrange(9)
        # Stretches with no change to the schema let a refresh read only the written rows.
        template = rng.choice(changes if number % 60 < 20 and rng.random() < 0.6 else writes)
        yield template.format(t=t, u=u, c=c, k=k, n=n, m=m, odd=n % 2)


def connect(db):
    return sqlite3.connect(db.path, isolation_level=None) if db.is_sqlite else psycopg.connect(db.url, autocommit=True)


def outcome(connection, statement):
    try:
        cursor = connection.execute(statement)
        return sorted(cursor.fetchall(), key=repr) if cursor.description else cursor.rowcount
    except (sqlite3.Error, psycopg.Error) as error:
        return type(error)


@pytest.fixture
def plain(db, tmp_path):
    with Db(f"sqlite:///{tmp_path / 'plain'}" if db.is_sqlite else db.server.url(db.server.new_database())) as made:
        yield made


@pytest.mark.parametrize("seed", range(4))
def test_outcomes_are_the_same(db, plain, seed):
    rng, ranker, caught_up = random.Random(seed), db.ranker(), 0
    ranker.install()
    with closing(connect(db)) as ours, closing(connect(plain)) as theirs:
        for connection in ours, theirs:
            with suppress(psycopg.Error):
                connection.execute("PRAGMA synchronous = OFF")
        for number, statement in enumerate(statements(rng, db.is_sqlite)):
            if db.is_sqlite and outcome(theirs, "PRAGMA foreign_key_check") is sqlite3.OperationalError:
                for connection in ours, theirs:  # any trigger makes SQLite check a foreign key that is broken
                    connection.execute("PRAGMA foreign_keys = OFF")
            assert outcome(ours, statement) == outcome(theirs, statement), statement
            if number % 15 == 4:
                done = ranker.refresh()
                caught_up += done.changes > 0
                if not done.rebuilt and (db.is_sqlite or not db.query(INHERITING)):
                    assert_as_fresh(db, ranker)
        for table in TABLES:
            assert outcome(ours, f"SELECT * FROM {table}") == outcome(theirs, f"SELECT * FROM {table}")
    assert caught_up > 2
