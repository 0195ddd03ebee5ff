"""Every legal database can be searched. What cannot be read is skipped with its reason."""

import sqlite3
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session

from tests.models import Base, Seat, populate
from tests.support import MUSIC, Db, assert_as_fresh, labels
from tools.postgres_server import Server, binaries_since
from tuplerank import TupleRank, TupleRankError


@pytest.mark.parametrize("own_engine", [False, True])
@pytest.mark.parametrize("encoding", ["LATIN1", "WIN1252", "SQL_ASCII"])
def test_other_encodings_and_queries_that_they_cannot_hold(server, encoding, own_engine):
    with Db(server.url(server.new_database("template0", encoding)), server) as db:
        utf8 = f"{db.url}?client_encoding=utf8"
        db.run(
            "CREATE TABLE place (code text PRIMARY KEY, name text); INSERT INTO place VALUES ('é', 'Café 5 µm')", utf8
        )
        ranker = TupleRank(db.new_engine(utf8 if encoding == "SQL_ASCII" else None)) if own_engine else db.ranker()
        ranker.install()
        ranker.build()
        db.run("INSERT INTO place VALUES ('ü', 'Zürich')", utf8)
        assert not ranker.refresh().rebuilt
        results = ranker.search("zurich 東京 😀")
        assert [(hit.key, hit.label) for hit in results] == [({"code": "ü"}, "Zürich")] and "東京" in results.ignored
        assert ranker.cache.add("zürich") == 1 and ranker.cache.words() >= 3
        with pytest.raises(TupleRankError, match="There is no row"):
            ranker.related(("place", "東京"))
        if encoding != "SQL_ASCII":
            with pytest.raises(TupleRankError, match="UTF-8"):
                ranker.cache.add("東京")


def test_bytes_of_no_encoding(server):
    with Db(server.url(server.new_database("template0", "SQL_ASCII")), server) as db:
        db.run(r"CREATE TABLE place (id integer PRIMARY KEY, name text); INSERT INTO place VALUES (1, E'Caf\xe9 Nord')")
        assert labels(db.ranker().search("cafe")) == ["Café Nord"]


def test_a_standby_with_an_unlogged_table(postgresql):
    postgresql.installed(f"{MUSIC} CREATE UNLOGGED TABLE scratch (id integer PRIMARY KEY, name text)")
    with Server(copy_of=postgresql.server) as standby, TupleRank(standby.url(postgresql.path)) as ranker:
        assert labels(ranker.search("nirvana", 1)) == ["Nirvana"] and "unlogged" in ranker.schema.skipped["scratch"]
        ranker.refresh()
        assert ranker.status().installed


def test_a_view_that_fails_half_way(postgresql):
    postgresql.run(
        f"{MUSIC} CREATE VIEW ratio AS SELECT n AS id, (1 / (500 - n))::text AS name FROM generate_series(1, 999) n"
    )
    ranker = postgresql.ranker(tables={"ratio": {"key": ["id"]}})
    assert ranker.search("nirvana") and "division by zero" in ranker.schema.skipped["ratio"]


def test_sqlite_with_999_variables(sqlite):
    populate(sqlite).insert("seat", [{"hall": "0" * 32, "number": n, "name": "stall"} for n in range(1500)])
    engine = sqlite.new_engine()
    sa.event.listen(engine, "connect", lambda driver, _: driver.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999))
    ranker = TupleRank(engine, models=Base)
    ranker.install()
    ranker.build()
    sqlite.run("UPDATE seat SET name = 'box' WHERE name = 'stall'")
    assert ranker.refresh().changes == 1500 and ranker.cache.add("box", 1500) == 1500
    with Session(engine) as session:
        results = ranker.search("box", 1500, session=session)
        assert session.scalars(results.select(Seat)).all() == results.objects() and len(results) == 1500
    assert len(ranker.search("box", 1500).objects()) == 1500 and ranker.facets("box") == {"seat": 1500}


def test_sqlite_with_the_applications_function_and_collation(sqlite):
    def extend(driver, _=None):
        driver.create_function("shout", 1, str.upper, deterministic=True)
        driver.create_collation("backward", lambda a, b: (a < b) - (a > b))

    with closing(sqlite3.connect(sqlite.path)) as application:
        extend(application)
        application.executescript("""
            CREATE TABLE band (code text COLLATE backward PRIMARY KEY, name text,
                loud text AS (shout(name) || ' live'));
            CREATE TABLE song (id integer PRIMARY KEY, name text COLLATE backward, code text REFERENCES band);
            INSERT INTO band VALUES ('p', 'Pixies'); INSERT INTO song VALUES (1, 'Debaser', 'p')""")
        ranker = sqlite.ranker()
        ranker.install()
        assert (
            labels(ranker.search("pixies")) == ["Pixies", "Debaser"] and "shout" in ranker.schema.skipped["band.loud"]
        )
        application.executescript("INSERT INTO band VALUES ('b', 'Belly'); UPDATE song SET code = 'b'")
    assert labels(ranker.search("belly")) == ["Belly", "Debaser"]
    sa.event.listen(engine := sqlite.new_engine(), "connect", extend)
    assert len(TupleRank(engine, cache_dir="own").search("live", tables="band")) == 2


def test_postgresql_18_with_period_keys():
    if not (binaries := binaries_since(18)):
        pytest.skip("PostgreSQL 18 is not installed")
    with Server(binaries=binaries) as server, Db(server.url(server.new_database()), server) as db:
        ranker = db.installed("""
            CREATE TABLE room (id int4range, valid daterange, name text, PRIMARY KEY (id, valid WITHOUT OVERLAPS));
            CREATE TABLE stay (id integer PRIMARY KEY, room int4range, valid daterange, name text,
                loud text GENERATED ALWAYS AS (upper(name)) VIRTUAL,
                FOREIGN KEY (room, PERIOD valid) REFERENCES room (id, PERIOD valid));
            INSERT INTO room VALUES ('[1,2)', '[2020-01-01,2021-01-01)', 'Attic'), ('[1,2)', '[2021-01-01,)', 'Loft');
            INSERT INTO stay VALUES (1, '[1,2)', '[2020-12-01,2021-02-01)', 'Ada')""")
        assert sorted(labels(ranker.related(("stay", 1)))) == ["Attic", "Loft"]
        with psycopg.connect(db.url) as connection:
            connection.execute("INSERT INTO stay VALUES (2, '[1,2)', '[2022-01-01,2022-02-01)', 'Bo')")
        assert not ranker.refresh().rebuilt and labels(ranker.related(("stay", 2), 1)) == ["Loft"]
        assert_as_fresh(db, ranker)
