"""Kills, full disks, races and interruptions."""

import itertools
import os
import resource
import signal
import threading

import loky
import psutil
import pytest

from tests.faults import in_a_process, killed_at
from tests.support import assert_as_fresh, command, eventually, labels
from tuplerank import TupleRank, TupleRankError

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.mark.parametrize("work", [TupleRank.build, TupleRank.refresh], ids=["build", "refresh"])
def test_a_kill_at_any_point_loses_no_change(db, work, tmp_path):
    ranker = db.installed()
    for point in itertools.count():
        db.run(f"UPDATE artist SET name = 'band{point}' WHERE id = 1")
        killed = killed_at(point, db.url, work)
        assert labels(ranker.search("polly", 1)) == ["Polly"]
        ranker.refresh()
        assert_as_fresh(db, ranker)
        assert db.ranker(cache_dir=tmp_path / str(point)).search(f"band{point}")
        if not killed:
            break
    assert point > 5
    ranker.build()


def test_a_kill_while_caching_leaves_the_old_ranking_whole(db):
    ranker = db.installed()
    ranker.cache.add("polly", 3)
    for point in itertools.count():
        killed = killed_at(point, db.url, lambda own: own.cache.add("polly", 9))
        assert db.query(f"SELECT count(*) FROM {db.ours('rankings')}") == [(3 if killed else 9,)]
        if not killed:
            break
    assert point > 3


def test_a_full_disk_keeps_the_old_snapshot_and_every_change(postgresql, tmp_path):
    ranker = postgresql.installed()
    postgresql.run("INSERT INTO artist VALUES (9, 'Pixies')")

    def with_no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        with pytest.raises(TupleRankError, match="Free some space"):
            ranker.build()
        assert ranker.search("polly")
        assert TupleRank(postgresql.url, cache_dir=tmp_path / "new").search("polly")

    assert in_a_process(with_no_room) == 0
    assert not list(tmp_path.glob("*/*/*.partial"))
    assert ranker.search("pixies") and ranker.refresh()
    assert_as_fresh(postgresql, ranker)


def test_two_builds_at_once(db, tmp_path):
    ranker = db.installed()
    elsewhere = os.environ | {"TUPLERANK_CACHE_DIR": str(tmp_path / "elsewhere")}
    with command("build", "--db", db.url) as a, command("build", "--db", db.url) as b:
        with command("build", "--db", db.url, env=elsewhere) as c:
            assert [(each.wait(120), each.stderr.read()) for each in (a, b, c)] == [(0, "")] * 3
        assert ranker.search("polly")
    assert_as_fresh(db, ranker)


def test_searches_go_on_during_a_build_and_refreshes(postgresql):
    ranker, other, during = postgresql.installed(), postgresql.ranker(), []
    ranker.build(progress=lambda *_: during.append(labels(other.search("polly", 1))))
    done = threading.Event()

    def search():
        while not done.is_set():
            during.append(labels(other.search("nirvana polly", 1)))

    threads = [threading.Thread(target=search) for _ in range(3)]
    for thread in threads:
        thread.start()
    for number in range(-1, -11, -1):
        postgresql.run(f"INSERT INTO track VALUES ({number}, 'Filler', NULL, 2)")
        ranker.refresh()
    done.set()
    for thread in threads:
        thread.join()
    assert len(during) > 20 and all(found == ["Polly"] for found in during)


def test_a_timeout_or_ctrl_c_stops_a_long_query_and_the_next_is_right(sample):
    slow = {"k": 5000, "damping": 0.99, "precision": 1e-12, "method": "power"}
    with TupleRank(sample("aan")) as ranker:
        expected = ranker.search("of the in for", damping=0.99)
        with pytest.raises(TupleRankError, match="timeout"):
            ranker.search("of the in for", timeout=0.1, **slow)
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts background jobs with it ignored
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            while True:
                ranker.search("of the in for", **slow)
        assert ranker.search("of the in for", damping=0.99) == expected


@pytest.mark.skipif(loky.cpu_count() == 1, reason="one core starts no workers")
def test_workers_end_when_their_parent_is_killed(sqlite):
    sqlite.run("CREATE TABLE note (id integer PRIMARY KEY, body text)")
    sqlite.insert("note", [{"id": n, "body": f"word{n} common"} for n in range(20_000)])
    ranker = sqlite.installed("SELECT 1")
    with command("cache", "words", "--db", sqlite.url) as parent:
        eventually(ranker.cache.list)
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
        assert len(children) >= 2
        eventually(lambda: all(map(has_ended, children)))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
