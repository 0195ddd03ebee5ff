"""No transaction or lock stays open while we compute or sleep."""

import sqlite3
import threading
from contextlib import closing

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session

from tests.models import Base, Post, populate
from tests.support import MUSIC, eventually
from tuplerank import TupleRank
from tuplerank.search import answers, view
from tuplerank.snapshots import updating
from tuplerank.snapshots.apply import build
from tuplerank.snapshots.keep import published

OPEN = """SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()
          AND backend_type = 'client backend' AND xact_start IS NOT NULL"""
COMPUTATIONS = [
    (build, "_index_rows"),
    (build, "assemble"),
    (updating, "apply_patch"),
    (view.View, "warm"),
    (published, "compressed"),
    (published, "parse"),
    (answers, "top_k"),
]


def is_held(db):
    if not db.is_sqlite:
        return db.query(OPEN) != [(0,)]
    with closing(sqlite3.connect(db.path, timeout=0)) as writer:
        try:
            writer.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            return True
    return False


def test_nothing_is_held_during_any_computation(db, monkeypatch):
    held = {}

    def spy(owner, name):
        def spied(*arguments, real=getattr(owner, name), **options):  # noqa: B008
            held[name] = held.get(name) or is_held(db)
            return real(*arguments, **options)

        monkeypatch.setattr(owner, name, spied)

    for computation in COMPUTATIONS:
        spy(*computation)
    ranker = db.installed()
    db.run("INSERT INTO artist VALUES (9, 'Pixies')")
    ranker.refresh()
    ranker.cache.add("pixies")
    assert ranker.related(("artist", 1)) and db.ranker(cache_dir="other").search("pixies")
    with Session(db.engine) as session:
        assert TupleRank(db.engine).related(("artist", 1), session=session)
    assert held == {name: False for _, name in COMPUTATIONS}


def test_the_check_notices_an_open_transaction(db):
    with db.run(MUSIC).engine.connect() as connection:
        connection.exec_driver_sql("BEGIN" if db.is_sqlite else "SELECT 1")
        connection.exec_driver_sql("SELECT * FROM artist").all()
        assert is_held(db)


@pytest.mark.parametrize("own_engine", [False, True])
def test_a_sleeping_watcher_holds_nothing(db, own_engine):
    ranker, stop = db.installed(), threading.Event()
    ranker.cache.add("pixies")
    db.run("INSERT INTO artist VALUES (9, 'Pixies')")
    watching, lines = TupleRank(db.engine) if own_engine else ranker, []
    watcher = threading.Thread(target=lambda: watching.watch(interval=600, stop=stop, report=lines.append))
    watcher.start()
    try:
        eventually(lambda: "Rankings computed: 1." in lines)
        assert not is_held(db)
        db.run("VACUUM" if db.is_sqlite else "CREATE INDEX CONCURRENTLY ON artist (name)")
    finally:
        stop.set()
        watcher.join()


def test_a_fresh_session_with_models_and_a_tracer_is_not_left_in_a_transaction(postgresql, monkeypatch):
    engine, held, real = populate(postgresql).new_engine(), [], answers.top_k
    sa.event.listen(engine, "before_cursor_execute", lambda *_: None)
    monkeypatch.setattr(
        answers, "top_k", lambda *given, **named: held.append(is_held(postgresql)) or real(*given, **named)
    )
    with Session(engine) as session:
        assert TupleRank(engine, Base).search("garden", within=sa.select(Post), session=session)
    assert held == [False]
