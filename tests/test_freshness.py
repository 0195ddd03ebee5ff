"""Who catches up, who waits for it, and what a query says when it cannot."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session

from tests.support import MUSIC, assert_as_fresh, eventually, labels
from tuplerank import AsyncTupleRank, TupleRank, TupleRankError
from tuplerank.db import pgcatalog
from tuplerank.snapshots import updating

PIXIES = "INSERT INTO artist VALUES (9, 'Pixies')"


@pytest.fixture
def catch_ups(monkeypatch):
    """Lists the catch-ups that begin. Each waits while `gate` is clear."""

    class CatchUps(list):
        gate = threading.Event()

    def held_up(*arguments, **options):
        begun.append(threading.get_ident())
        assert begun.gate.wait(45)
        return catch_up(*arguments, **options)

    begun, catch_up = CatchUps(), updating.catch_up
    begun.gate.set()
    monkeypatch.setattr(updating, "catch_up", held_up)
    yield begun
    begun.gate.set()


def test_a_role_that_cannot_write_catches_up_by_itself(postgresql):
    role, url = postgresql.new_role()
    postgresql.run(f"{MUSIC} GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}")
    postgresql.run(f"ALTER ROLE {role} SET default_transaction_read_only = on").installed("", grant_snapshot=role)
    ranker, steps = postgresql.watched(url=url)
    for name in "Pixies", "Breeders":
        postgresql.run(f"UPDATE artist SET name = '{name}' WHERE id = 1")
        found = ranker.search(name, 1)
        assert (labels(found), found.stale, steps) == ([name], None, [])


def test_a_query_finds_a_transaction_that_began_first_and_commits_last(postgresql):
    ranker = postgresql.installed()
    with psycopg.connect(postgresql.url) as early:
        with early.transaction(), early.transaction():
            early.execute("INSERT INTO artist VALUES (10, 'Slowdive')")
            postgresql.run(PIXIES)
            assert ranker.search("pixies") and not ranker.search("slowdive")
            postgresql.ranker(cache_dir="elsewhere").refresh()
            assert not ranker.search("slowdive")
        assert ranker.search("slowdive")


def test_queries_that_keep_up_need_no_build_when_the_log_is_cut(db):
    db.installed("CREATE TABLE t (id integer PRIMARY KEY, name text)")
    series = "WITH RECURSIVE s (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < 29999)"
    db.run(f"{series} INSERT INTO t SELECT n + 1000000, 'fox' FROM s")
    (ranker, steps), (sleeper, _) = db.watched(), db.watched(cache_dir="elsewhere")
    assert ranker.search("fox", 1) and sleeper.search("fox", 1)
    steps.clear()
    for number in range(24):
        db.run(f"UPDATE t SET name = 'word{number}' WHERE id < 1010000")
        assert ranker.facets(f"word{number}") == {"t": 10_000}
    assert not steps and db.query(f"SELECT count(*) FROM {db.ours('changes')}")[0][0] < 220_000
    assert sleeper.facets("word23") == {"t": 10_000}


def test_concurrent_queries_share_one_catch_up(db, catch_ups):
    ranker = db.installed()
    db.run(PIXIES)
    catch_ups.clear()
    catch_ups.gate.clear()
    with ThreadPoolExecutor(5) as threads:
        searches = [threads.submit(ranker.search, "pixies", 1) for _ in range(5)]
        eventually(lambda: catch_ups)
        time.sleep(0.3)
        catch_ups.gate.set()
        assert [labels(each.result()) for each in searches] == [["Pixies"]] * 5
    assert len(catch_ups) == 1


def test_with_max_age_a_query_is_served_while_the_catch_up_runs(db, catch_ups):
    db.installed()
    ranker = db.enter_context(TupleRank(db.url, max_age=600))
    assert ranker.search("polly")
    catch_ups.gate.clear()
    db.run(f"{PIXIES}; DELETE FROM track WHERE id = 6")
    assert not ranker.search("pixies") and labels(ranker.search("polly", tables="track")).count("Polly") == 1
    catch_ups.gate.set()
    eventually(lambda: ranker.search("pixies"))
    assert threading.get_ident() not in catch_ups[-1:]


def test_one_slow_look_at_the_catalog_does_not_hide_the_next_migration(postgresql):
    postgresql.installed()
    ranker, delays = postgresql.enter_context(TupleRank(postgresql.engine)), []

    @sa.event.listens_for(postgresql.engine, "before_execute")
    def dawdle(_, statement, *__):
        if statement is pgcatalog.STAMP and delays:
            time.sleep(delays.pop())

    assert ranker.search("acoustic")
    delays.append(0.3)
    assert ranker.search("acoustic") and not delays
    postgresql.run("ALTER TABLE track DROP COLUMN notes")
    assert not ranker.search("acoustic")


def test_past_max_age_or_after_a_migration_a_query_waits(db):
    db.installed()
    hasty, patient = (db.enter_context(TupleRank(db.url, max_age=age)) for age in (0.05, 600))
    assert hasty.search("polly") and patient.search("polly")
    db.run(PIXIES)
    time.sleep(0.1)
    assert hasty.search("pixies")
    db.run("ALTER TABLE track DROP COLUMN notes")
    assert not patient.search("acoustic")
    with pytest.raises(TupleRankError, match="max_age"):
        TupleRank(db.url, max_age=-1)


def test_max_age_under_asyncio(db):
    db.installed()

    async def main():
        async with AsyncTupleRank(db.url, max_age=600) as ranker:
            assert await ranker.search("polly")
            await asyncio.to_thread(db.run, PIXIES)
            assert not await ranker.search("pixies")
            async with asyncio.timeout(45):
                while not await ranker.search("pixies"):
                    await asyncio.sleep(0.02)

    asyncio.run(main())


def test_with_no_triggers_results_say_that_they_may_be_stale(postgresql, cli):
    ranker = postgresql.run(f"{MUSIC} CREATE TABLE visit (id integer)").ranker(exclude=["visit"])
    cli.ok("build", "--db", postgresql.url)
    assert ranker.search("polly").stale is None
    postgresql.run("INSERT INTO visit VALUES (1)")
    eventually(lambda: postgresql.query("SELECT pg_stat_get_tuples_inserted('visit'::regclass)") == [(1,)])
    assert ranker.search("polly").stale is None
    postgresql.run(PIXIES)
    assert "`tuplerank refresh`, or `tuplerank install`" in eventually(lambda: ranker.search("pixies").stale)
    assert "may be stale" in cli("search", "polly", "--db", postgresql.url).err
    assert "may be stale" in cli.json("search", "polly", "--db", postgresql.url)["stale"]
    ranker.refresh()
    assert ranker.search("pixies") and ranker.search("pixies").stale is None


def test_a_role_that_may_not_read_the_log_is_told_what_to_grant(postgresql):
    role, url = postgresql.new_role()
    postgresql.installed(f"{MUSIC} GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}", grant=role)
    ranker = postgresql.ranker(url=url)
    assert ranker.search("polly")
    postgresql.run(PIXIES)
    assert "--grant-snapshot ROLE" in eventually(lambda: ranker.search("pixies").stale)


@pytest.mark.parametrize("installed", [False, True])
def test_a_refresh_in_a_session_finds_its_rows_and_shows_them_to_nobody_else(db, installed, tmp_path):
    ranker = db.installed() if installed else db.run(MUSIC).ranker()
    assert ranker.search("polly")
    files = {path: path.read_bytes() for path in (tmp_path / "cache").glob("*/*")}
    with Session(db.engine) as session, Session(db.engine) as other:
        session.execute(sa.text(PIXIES))
        ranker.refresh(session=session)
        assert labels(ranker.search("pixies", session=session)) == ["Pixies"]
        with session.begin_nested() as savepoint:
            session.execute(sa.text("UPDATE artist SET name = 'Breeders' WHERE id = 9"))
            assert labels(ranker.search("breeders", session=session)) == ["Breeders"]
            savepoint.rollback()
        assert ranker.search("pixies", session=session) and not ranker.search("breeders", session=session)
        assert ranker.search("pixies").ignored == ranker.search("pixies", session=other).ignored == ["pixies"]
        assert {path: path.read_bytes() for path in (tmp_path / "cache").glob("*/*")} == files
        session.rollback()
        assert ranker.search("pixies", session=session).ignored == ["pixies"]
    db.run("INSERT INTO artist VALUES (9, 'Belly')")
    ranker.refresh()
    assert_as_fresh(db, ranker)


@pytest.mark.parametrize("installed", [False, True])
def test_in_memory_a_rolled_back_row_is_forgotten(installed):
    engine = sa.create_engine("sqlite://", poolclass=sa.StaticPool)
    with engine.begin() as connection:
        connection.connection.executescript(MUSIC)
    with TupleRank(engine) as ranker, Session(engine) as session:
        if installed:
            ranker.install()
        session.execute(sa.text("UPDATE artist SET name = 'Pixies' WHERE id = 1"))
        assert ranker.search("pixies", session=session) and not ranker.search("nirvana", session=session)
        session.rollback()
        assert ranker.search("nirvana", session=session) and ranker.search("pixies").ignored == ["pixies"]
    engine.dispose()
