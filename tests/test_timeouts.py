"""`timeout` covers the whole call. What is waited for here never ends by itself, so nothing is timed."""

import multiprocessing
import os
import subprocess
import sys
import threading

import pytest
import sqlalchemy as sa
from numba.core.compiler_lock import global_compiler_lock

from tests.support import MUSIC, eventually, labels
from tuplerank import TupleRank, TupleRankError
from tuplerank.search import answers, relevance, terms
from tuplerank.snapshots.apply import build
from tuplerank.text.index import TextIndex

ENDLESS = "(WITH RECURSIVE s (n) AS (SELECT 1 UNION ALL SELECT 1 FROM s) SELECT count(*) FROM s) > 0"


def times_out():
    return pytest.raises(TupleRankError, match="passed its timeout")


@pytest.mark.parametrize(
    ("owner", "name"), [(TextIndex, "phrase"), (terms, "near_words"), (relevance, "find_evidence"), (answers, "top_k")]
)
def test_in_each_stage_of_a_query(sqlite, monkeypatch, owner, name):
    ranker, go_on, real = sqlite.installed(), threading.Event(), getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: go_on.wait() and real(*given, **named))
    try:
        with times_out():
            ranker.search("pol* nirvanna", timeout=0.3)
    finally:
        go_on.set()
    assert labels(ranker.search("nirvanna", 1)) == ["Nirvana"]


def test_in_a_build_which_then_finishes_for_the_next_query(db, monkeypatch):
    ranker, go_on, builds, real = db.run(MUSIC).ranker(), threading.Event(), [], build.assemble
    monkeypatch.setattr(build, "assemble", lambda *given: builds.append(1) or (go_on.wait() and real(*given)))
    try:
        while not builds:
            with times_out():
                ranker.search("nirvana", timeout=0.3)
    finally:
        go_on.set()
    eventually(lambda: ranker.status().rows)
    assert ranker.search("nirvana") and len(builds) == 1


def test_in_a_filter_and_the_session_goes_on(db):
    ranker, artist = db.installed(), sa.table("artist", sa.column("id"))
    with db.engine.connect() as session:
        session.exec_driver_sql("INSERT INTO artist VALUES (9, 'Pixies')")
        with times_out():
            ranker.search("nirvana", within=sa.select(artist).where(sa.text(ENDLESS)), session=session, timeout=0.3)
        assert session.exec_driver_sql("SELECT count(*) FROM artist").scalar() == 5


def test_behind_a_lock(db):
    ranker = db.installed()
    with db.engine.connect() as migration:
        migration.exec_driver_sql("BEGIN EXCLUSIVE" if db.is_sqlite else "LOCK TABLE artist")
        with times_out():
            ranker.search("nirvana", timeout=0.3)


def test_while_waiting_for_a_full_pool(db):
    db.installed()
    engine = db.new_engine(pool_size=1, max_overflow=0, pool_timeout=3600)
    with engine.connect(), times_out():
        TupleRank(engine).search("nirvana", timeout=0.3)
    assert TupleRank(engine).search("nirvana", timeout=100)


def test_a_program_ends_cleanly_while_kernels_compile(sqlite, tmp_path):
    sqlite.installed()
    program = "from tuplerank import cli; from tuplerank.walk import firstuse; firstuse.wait_for_kernels(); cli.run()"
    line = [sys.executable, "-c", program, "search", "--db", sqlite.url, "--timeout", "0.5", "nirvana polly"]
    ran = subprocess.run(line, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True, text=True)
    (message,) = ran.stderr.splitlines()
    assert ran.returncode == 1 and "passed its timeout" in message


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_can_compile_though_its_parent_left_a_thread_at_it(sqlite, monkeypatch):
    ranker, compiling, go_on, real = sqlite.installed(), threading.Event(), threading.Event(), answers.top_k

    def compile_slowly(*given, **named):
        with global_compiler_lock:
            compiling.set()
            go_on.wait()
        return real(*given, **named)

    monkeypatch.setattr(answers, "top_k", compile_slowly)
    while not compiling.is_set():
        with times_out():
            ranker.search("nirvana", timeout=0.3)
    threading.Timer(0.2, go_on.set).start()
    child = multiprocessing.get_context("fork").Process(target=global_compiler_lock.acquire, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
