"""The caller's connection and transaction are theirs."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import Session

from tests.support import MUSIC, eventually, labels
from tuplerank import AsyncTupleRank, TupleRank, TupleRankError, migrations

CALLS = {
    "search": lambda ranker: ranker.search("polly"),
    "related": lambda ranker: ranker.related(("artist", 1)),
    "explain": lambda ranker: ranker.explain(ranker.search("polly")[0]),
    "facets": lambda ranker: ranker.facets("polly"),
    "timeout": lambda ranker: ranker.search("polly", timeout=100),
    "schema": lambda ranker: ranker.schema,
    "status": lambda ranker: ranker.status(),
    "build": lambda ranker: ranker.build(),
    "refresh": lambda ranker: ranker.refresh(),
    "install": lambda ranker: ranker.install(),
    "weights": lambda ranker: ranker.weights.set("playlist_track", 0.1),
    "cache": lambda ranker: ranker.cache.add("polly"),
    "uninstall": lambda ranker: ranker.uninstall(),
}
NEW_ARTIST = sa.text("INSERT INTO artist VALUES (9, 'Pixies')")
ARTISTS = sa.text("SELECT count(*) FROM artist")


def fill(engine):
    with engine.begin() as connection:
        for statement in filter(str.strip, MUSIC.split(";")):
            connection.exec_driver_sql(statement)
    return engine


@pytest.fixture(params=["memory", "memory, static", "memory, own BEGIN", "sqlite", "postgresql"])
def shared_engine(request, sqlite):
    """One whose pool has a single connection, which it gives to everyone."""
    if not request.param.startswith("memory"):
        return fill(request.getfixturevalue(request.param).new_engine(poolclass=sa.StaticPool))
    engine = sqlite.new_engine("sqlite://", **({"poolclass": sa.StaticPool} if "static" in request.param else {}))
    if "BEGIN" in request.param:  # SQLAlchemy's recipe for savepoints
        sa.event.listen(engine, "connect", lambda driver, _: setattr(driver, "isolation_level", None))
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return fill(engine)


@pytest.mark.parametrize("ending", ["commit", "rollback"])
def test_no_call_ends_a_transaction_on_a_shared_connection(shared_engine, ending):
    ranker = TupleRank(shared_engine)
    ranker.install()
    with Session(shared_engine) as session:
        session.execute(NEW_ARTIST)
        assert labels(ranker.search("pixies", 1, session=session)) == ["Pixies"]
        for name, call in CALLS.items():
            call(ranker)
            assert session.scalar(ARTISTS) == 5, name
        getattr(session, ending)()
        assert session.scalar(ARTISTS) == (5 if ending == "commit" else 4)
    assert ranker.search("pixies").ignored == ([] if ending == "commit" else ["pixies"])
    assert ranker.status().installed == (ending == "rollback")


def test_what_a_savepoint_took_back_is_found_again(shared_engine):
    ranker = TupleRank(shared_engine)
    with Session(shared_engine) as session:
        session.execute(NEW_ARTIST)
        with session.begin_nested() as savepoint:
            session.execute(sa.text("UPDATE artist SET name = 'Breeders' WHERE id = 9"))
            assert labels(ranker.search("breeders", 1, session=session)) == ["Breeders"]
            savepoint.rollback()
        assert labels(ranker.search("pixies", 1, session=session)) == ["Pixies"]


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("installed", [False, True])
def test_as_many_requests_as_the_pool_has_connections_all_finish(db, size, installed):
    db.installed() if installed else db.run(MUSIC)
    engine = db.new_engine(pool_size=size, max_overflow=0, pool_timeout=2)
    ranker, together = TupleRank(engine), threading.Barrier(size)

    def request(_):
        with Session(engine) as session:
            session.execute(ARTISTS)
            together.wait(60)
            return labels(ranker.search("nirvana", 1, session=session))

    for change in "SELECT 1", "CREATE TABLE other (id integer PRIMARY KEY)", "UPDATE album SET year = 2000":
        db.run(change)
        with ThreadPoolExecutor(size) as threads:
            assert list(threads.map(request, range(size))) == [["Nirvana"]] * size


def test_async_requests_with_a_pool_of_one(db):
    url = db.run(MUSIC).url.replace("sqlite:", "sqlite+aiosqlite:").replace("postgresql:", "postgresql+asyncpg:")

    async def main():
        engine = create_async_engine(url, pool_size=1, max_overflow=0, pool_timeout=2)
        try:
            async with AsyncSession(engine) as session:
                await session.execute(NEW_ARTIST)
                found = await AsyncTupleRank(engine).search("nirvana", 1, session=session, timeout=100)
                return labels(found), await session.scalar(ARTISTS)
        finally:
            await engine.dispose()

    assert asyncio.run(main()) == (["Nirvana"], 5)


@pytest.mark.parametrize("pooler", [1], indirect=True)
def test_a_pooler_with_one_connection(postgresql, pooler):
    postgresql.installed()
    engine = postgresql.new_engine(pooler, connect_args={"prepare_threshold": None})
    ranker = TupleRank(engine)
    for _ in range(2):
        with Session(engine) as session:
            session.execute(ARTISTS)
            assert labels(ranker.search("nirvana", 1, session=session)) == ["Nirvana"]


@pytest.mark.parametrize("installed", [False, True])
def test_a_search_does_not_wait_for_the_callers_lock(db, installed):
    db.installed() if installed else db.run(MUSIC)
    ranker = db.ranker(cache_dir="empty")
    with db.engine.connect() as connection:
        connection.exec_driver_sql("BEGIN EXCLUSIVE" if db.is_sqlite else "LOCK TABLE artist")
        connection.execute(NEW_ARTIST)
        assert labels(ranker.search("nirvana", 1, session=connection)) == ["Nirvana"]
        assert connection.scalar(ARTISTS) == 5
        connection.rollback()
    assert ranker.search("pixies").ignored == ["pixies"]


def test_a_search_inside_a_migration_sees_its_schema_and_keeps_it_to_itself(postgresql):
    ranker = postgresql.installed()
    with postgresql.engine.connect() as connection:
        connection.exec_driver_sql("ALTER TABLE track RENAME name TO title")
        assert labels(ranker.search("lithium", 1, session=connection)) == ["Lithium"]
    assert labels(ranker.search("lithium", 1)) == ["Lithium"]


def test_a_failed_call_leaves_the_transaction_and_its_settings_as_they_were(postgresql):
    ranker = postgresql.run(MUSIC).ranker()
    artist = sa.table("artist", sa.column("id"))
    with Session(postgresql.engine) as session:
        session.execute(NEW_ARTIST)
        session.execute(sa.text("SET LOCAL statement_timeout = '77s'"))
        with pytest.raises(TupleRankError, match="division by zero"):
            ranker.search("nirvana", within=sa.select(artist).where(sa.text("1 / (id - 1) > 0")), session=session)
        ranker.search("nirvana", session=session, timeout=60)
        assert session.scalar(sa.text("SHOW statement_timeout")) == "77s" and session.scalar(ARTISTS) == 5


def test_an_install_in_the_callers_transaction_is_theirs_to_roll_back(db):
    before = db.run(MUSIC).dump()
    with db.engine.connect() as connection:
        migrations.install(connection)
        assert connection.scalar(sa.text(f"SELECT count(*) FROM {db.ours('state')}")) == 1
        connection.rollback()
    assert db.dump() == before


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
@pytest.mark.parametrize("pool", [{"pool_size": 1}, {"poolclass": sa.StaticPool}], ids=["pooled", "shared"])
def test_a_connection_goes_back_with_the_settings_that_it_had(postgresql, driver, pool):
    engine = postgresql.run(MUSIC).new_engine(postgresql.url.replace("postgresql:", f"postgresql+{driver}:"), **pool)
    sa.event.listen(engine, "connect", lambda raw, _: setattr(raw, "autocommit", True))
    ranker = TupleRank(engine)
    ranker.install()
    assert ranker.search("polly")
    with engine.connect() as connection:
        connection.execute(NEW_ARTIST)
    assert postgresql.query(ARTISTS.text) == [(5,)]


def test_a_transaction_that_was_begun_on_the_driver_stays_open(db):
    ranker = db.installed()
    with db.engine.connect() as connection:
        connection.connection.cursor().execute(NEW_ARTIST.text)
        assert ranker.search("polly", session=connection)
        connection.connection.commit()
    assert db.query(ARTISTS.text) == [(5,)]


def test_what_a_listener_of_the_pool_sets_up_holds_for_reads_and_writes(postgresql):
    engine = postgresql.run(f"CREATE SCHEMA shop; SET search_path = shop; {MUSIC}").new_engine()
    sa.event.listen(engine, "checkout", lambda raw, *_: raw.cursor().execute("SET search_path = shop"))
    ranker = TupleRank(engine)
    ranker.install()
    assert ranker.search("nirvana")[0].table == "artist" and ranker.status().installed


@pytest.mark.parametrize("events", [["before_cursor_execute"], ["before_cursor_execute", "begin"]])
def test_a_timeout_does_not_stay_on_a_session_with_listeners(postgresql, events):
    ranker, engine = postgresql.installed(), postgresql.new_engine()
    for name in events:
        sa.event.listen(engine, name, lambda *_: None)
    with Session(engine) as session:
        assert ranker.search("nirvana", session=session, timeout=60)
        assert session.scalar(sa.text("SHOW statement_timeout")) == "0"


def test_a_role_that_may_open_no_more_connections_than_its_pool(postgresql):
    role, url = postgresql.run(MUSIC).new_role()
    postgresql.run(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}; ALTER ROLE {role} CONNECTION LIMIT 2")
    engine = postgresql.new_engine(url, pool_size=2, max_overflow=0)
    with engine.connect() as one:
        assert TupleRank(engine).search("nirvana", session=one)
        eventually(lambda: len(postgresql.query(f"SELECT 1 FROM pg_stat_activity WHERE usename = '{role}'")) == 1)
        with engine.connect() as other:
            assert TupleRank(engine).search("nirvana", session=other)


def test_an_interruption_leaves_no_transaction_of_ours_on_a_shared_connection(sqlite):
    engine = fill(sqlite.new_engine("sqlite://"))
    ranker = TupleRank(engine)
    ranker.install()

    @sa.event.listens_for(engine, "do_execute")
    def interrupt(cursor, statement, *_):
        if statement.startswith("UPDATE tuplerank_state"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ranker.weights.set("playlist_track", 0.1)
    assert ranker.weights.history() == []
