"""The keyword index on a Dask cluster of real processes."""

import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster

from tuplerank import TupleRankError
from tuplerank.admin import words, workers

# Dask leaves sockets to the collector when a worker is killed.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as started, Client(started) as client:
        yield client


def test_it_survives_a_lost_worker_and_equals_a_local_run(db, cluster, monkeypatch):
    ranker, everything = (
        db.installed(),
        f"SELECT query, rank, table_name, key, score FROM {db.ours('rankings')} ORDER BY 1, 2",
    )
    count = ranker.cache.words(k=5)
    local = db.query(everything)
    ranker.cache.drop(everything=True)
    monkeypatch.setattr(words, "WORDS_AT_ONCE", 2)
    cluster.wait_for_workers(2)
    doomed = list(cluster.run(os.getpid).values())[:1]

    def kill_one(what, done, total):
        if done and doomed:
            os.kill(doomed.pop(), signal.SIGKILL)

    assert ranker.cache.words(k=5, scheduler=cluster.scheduler.address, progress=kill_one) == count
    assert not doomed
    assert [row[:4] for row in db.query(everything)] == [row[:4] for row in local]
    assert [row[4] for row in db.query(everything)] == pytest.approx([row[4] for row in local], rel=1e-9)


def test_a_scheduler_that_does_not_answer(sqlite, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 1)
    with socket.socket() as unused, pytest.raises(TupleRankError, match="No Dask scheduler answers"):
        unused.bind(("127.0.0.1", 0))
        sqlite.installed().cache.words(scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
