"""The snapshot on disk: reused, private, and replaced when it is outdated or damaged."""

import shutil
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.support import MUSIC, labels
from tuplerank import TupleRank, TupleRankError


def snapshot_file(tmp_path):
    (path,) = (tmp_path / "cache").glob("*/snapshot-*")
    return path


def test_it_is_reused_and_readable_by_its_owner_only(db, tmp_path):
    first = db.run(MUSIC).ranker().search("polly")
    assert db.ranker(weights={"playlist_track": {"forward": 0.1}}).search("polly").as_of == first.as_of
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "cache").rglob("*"))


def test_searching_writes_nothing_to_the_database(sqlite):
    before = Path(sqlite.run(MUSIC).path).read_bytes()
    assert sqlite.ranker().search("polly")
    assert Path(sqlite.path).read_bytes() == before


def test_a_changed_schema_is_noticed(db):
    ranker = db.run(MUSIC).ranker()
    assert ranker.search("acoustic")
    db.run("ALTER TABLE track DROP COLUMN notes; ALTER TABLE artist ADD COLUMN town text DEFAULT 'Aberdeen'")
    assert ranker.search("aberdeen") and not ranker.search("acoustic")


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_a_changed_or_replaced_sqlite_file_is_noticed(sqlite, journal):
    ranker = sqlite.run(f"PRAGMA journal_mode = {journal}; {MUSIC}").ranker()
    shutil.copy(sqlite.path, "backup")
    assert not ranker.search("pixies")
    sqlite.run("UPDATE artist SET name = 'Pixies' WHERE id = 1")
    assert labels(ranker.search("pixies", 1)) == ["Pixies"]
    if journal == "delete":
        Path("backup").replace(sqlite.path)
        assert not ranker.search("pixies")


def test_on_postgresql_results_say_how_old_they_are(postgresql):
    ranker = postgresql.run(MUSIC).ranker()
    before = ranker.search("polly").as_of
    postgresql.run("INSERT INTO artist VALUES (9, 'Pixies')")
    assert ranker.search("pixies").as_of == before
    ranker.build()
    assert ranker.search("pixies").as_of > before and ranker.search("pixies")


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data[:-99] + b"\x55" + data[-98:], bytes.lower]
)
def test_a_damaged_snapshot_is_rebuilt(sqlite, tmp_path, damage):
    expected = labels(sqlite.run(MUSIC).ranker().search("polly"))
    for path in snapshot_file(tmp_path).parent.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert labels(sqlite.ranker().search("polly")) == expected


def test_a_build_reads_one_state_of_the_database(postgresql):
    ranker, written = postgresql.run(MUSIC).ranker(), []

    def write_once(what, done, total):
        if not written:
            written.append(postgresql.run("INSERT INTO track VALUES (20, 'Latecomer', NULL, 1)"))

    ranker.build(progress=write_once)
    assert written and not ranker.search("latecomer")


def test_with_no_home_it_is_kept_in_memory(sqlite, monkeypatch, caplog):
    monkeypatch.delenv("TUPLERANK_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", f"{sqlite.run(MUSIC).path}/cache")
    assert sqlite.ranker().search("polly") and "kept in memory" in caplog.text
    with pytest.raises(TupleRankError, match="TUPLERANK_CACHE_DIR"):
        sqlite.ranker(cache_dir=f"{sqlite.path}/cache").search("polly")


def test_an_in_memory_database():
    engine = sa.create_engine("sqlite://")
    ranker = TupleRank(engine)
    for statement in "CREATE TABLE t (id integer PRIMARY KEY, name text)", "INSERT INTO t VALUES (1, 'fox')":
        with engine.begin() as connection:
            connection.exec_driver_sql(statement)
        assert len(ranker.search("fox")) == statement.startswith("INSERT")
    engine.dispose()
