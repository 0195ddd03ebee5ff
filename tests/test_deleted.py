"""Rows that a column marks as deleted."""

import random
import tomllib

import pytest
from sqlalchemy.orm import Session

from tests.models import Base, Post, populate
from tests.support import MUSIC, assert_as_fresh, labels, rows_of
from tuplerank import Config, TupleRank, TupleRankError

MARKS = """ALTER TABLE artist ADD is_deleted boolean; ALTER TABLE album ADD deleted_at timestamp;
           ALTER TABLE track ADD removed integer; ALTER TABLE playlist_track ADD deleted text;"""
COLUMNS = {"artist": "is_deleted", "album": "deleted_at", "track": "removed", "playlist_track": "deleted"}
DELETED = {table: {"deleted": column} for table, column in COLUMNS.items()}
DETAILS = """CREATE TABLE review (id integer PRIMARY KEY, album_id integer REFERENCES album, body text);
             CREATE TABLE reply (id integer PRIMARY KEY, review_id integer REFERENCES review, body text);
             INSERT INTO review VALUES (1, 1, 'a landmark'), (2, 2, 'a landmark too');
             INSERT INTO reply VALUES (1, 1, 'agreed'), (2, 2, 'agreed');"""
ROLES = {"review": {"role": "detail"}, "reply": {"role": "detail"}}


def test_the_ranking_is_that_of_a_database_without_them(db):
    db.run(f"""{MUSIC} {MARKS} UPDATE album SET deleted_at = '2020-01-01' WHERE id = 1;
        UPDATE track SET removed = CASE WHEN id = 4 THEN 1 ELSE 0 END; UPDATE artist SET is_deleted = (id = 2);
        UPDATE playlist_track SET deleted = CASE WHEN track_id = 5 THEN 'Y' ELSE 'N' END""")
    ranker, queries = db.ranker(tables=DELETED), ["nevermind", "nirvana polly", "acoustic", "guitars", "who", "grunge"]
    marked = [[(hit.label, hit.score) for hit in ranker.search(query, 30, precision=1e-9)] for query in queries]
    assert {table.name: table.role for table in ranker.schema.tables}["playlist_track"] == "relation"
    assert not marked[0] and "Battery" not in dict(marked[2]) and "Hells Bells" not in dict(marked[3])
    with pytest.raises(TupleRankError, match="no row"):
        ranker.related(("album", 1))

    db.run("""UPDATE track SET album_id = NULL WHERE album_id = 1; UPDATE album SET artist_id = NULL WHERE id = 2;
        DELETE FROM playlist_track WHERE track_id IN (4, 5); DELETE FROM track WHERE id = 4;
        DELETE FROM album WHERE id = 1; DELETE FROM artist WHERE id = 2""")
    ranker.refresh()
    for query, before in zip(queries, marked, strict=True):
        after = ranker.search(query, 30, precision=1e-9)
        assert [(hit.label, pytest.approx(hit.score)) for hit in after] == before


def test_refreshes_follow_deleting_and_restoring(db):
    ranker = db.run(MUSIC + MARKS + DETAILS).ranker(
        tables=DELETED | ROLES, partitions={"year": {"column": "album.year"}}
    )
    ranker.install()
    ranker.build()
    draw, marks = random.Random(5), {"artist": "true", "album": "'2020-01-01'", "track": "1", "playlist_track": "'t'"}
    for _ in range(25):
        for table in draw.sample(sorted(COLUMNS), 2):
            key, value = "track_id" if table == "playlist_track" else "id", draw.choice([marks[table], "NULL"])
            db.run(f"UPDATE {table} SET {COLUMNS[table]} = {value} WHERE {key} = {draw.randint(1, 3)}")
        ranker.refresh()
        assert_as_fresh(db, ranker)
    db.run("UPDATE track SET removed = 1 - coalesce(removed, 0)")
    assert not ranker.refresh().rebuilt


def test_details_go_and_come_back_with_their_owner(db):
    ranker = db.run(MUSIC + MARKS + DETAILS).ranker(tables=DELETED | ROLES)
    ranker.install()
    for mark, expected in ("'2020-01-01'", [2]), ("NULL", [1, 2]):
        ranker.refresh()
        db.run(f"UPDATE album SET deleted_at = {mark} WHERE id = 1")
        assert not ranker.refresh().rebuilt
        for word, table in ("landmark", "review"), ("agreed", "reply"):
            assert sorted(hit.key["id"] for hit in ranker.search(word, tables=table)) == expected


def test_a_row_is_gone_before_the_next_refresh(postgresql):
    populate(postgresql).run("UPDATE post SET tenant = 0")
    ranker = TupleRank(postgresql.engine, Base, Config(tables={"post": {"deleted": "tenant"}}))
    assert len(ranker.search("garden", tables=Post)) == 4
    postgresql.run("UPDATE post SET tenant = 1 WHERE id > 1")
    with Session(postgresql.engine) as session:
        for caller in None, session:
            assert rows_of(ranker.search("garden", tables=Post, session=caller)) == [("post", 1)]


def test_each_way_of_writing_false(sqlite):
    values = {
        "NULL": 1,
        "0": 1,
        "0.0": 1,
        "'0'": 1,
        "'f'": 1,
        "'FALSE'": 1,
        "''": 1,
        "1": 0,
        "'t'": 0,
        "'2020-01-01'": 0,
    }
    sqlite.run("CREATE TABLE t (id integer PRIMARY KEY, name text, gone)")
    sqlite.run(";".join(f"INSERT INTO t VALUES ({n}, 'fox', {value})" for n, value in enumerate(values)))
    found = sqlite.ranker(tables={"t": {"deleted": "gone"}}).search("fox", 20)
    assert sorted(hit.key["id"] for hit in found) == [n for n, stays in enumerate(values.values()) if stays]


def test_replace_is_noticed_beside_deleted_rows(sqlite):
    sqlite.run("""CREATE TABLE t (id integer PRIMARY KEY, name text UNIQUE, gone integer);
                  INSERT INTO t VALUES (1, 'fox', 0), (2, 'owl', 1), (3, 'elk', 1)""")
    ranker = sqlite.ranker(tables={"t": {"deleted": "gone"}})
    ranker.install()
    ranker.build()
    sqlite.run("REPLACE INTO t VALUES (4, 'fox', 0)")
    ranker.refresh()
    assert_as_fresh(sqlite, ranker)


def test_schema_suggests_it_and_decides_nothing(db, cli):
    db.run(f"{MUSIC} {MARKS} ALTER TABLE playlist ADD deleted_by integer; UPDATE album SET deleted_at = '2020-01-01'")
    reasons = cli.json("schema", "--db", db.url)["reasons"]
    assert {name for name, each in reasons.items() if "deleted" in each} == set(COLUMNS)
    for flags in [], ["--toml"]:
        assert 'deleted = "deleted_at"' in cli.ok("schema", "--db", db.url, *flags)
    assert labels(db.ranker().search("nevermind", 1)) == ["Nevermind"]

    report = db.ranker(tables=DELETED).schema
    assert not any("deleted" in each for each in report.reasons.values())
    pinned = tomllib.loads(report.to_toml())["tables"]
    assert {table: pinned[table]["deleted"] for table in COLUMNS} == COLUMNS


def test_an_unknown_column_is_named(db):
    with pytest.raises(TupleRankError, match=r"'deleted_on'.*did you mean 'deleted_at'"):
        db.run(MUSIC + MARKS).ranker(tables={"album": {"deleted": "deleted_on"}}).search("polly")
    with pytest.raises(TupleRankError, match="give the name of a column"):
        Config(tables={"album": {"deleted": True}})
