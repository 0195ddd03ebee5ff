"""Ranking many words in other processes. A worker needs the snapshot alone, and loads it once."""

import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import URL

from tuplerank.arrays import Array
from tuplerank.db.connect import open_database
from tuplerank.errors import TupleRankError
from tuplerank.search.plan import OBJECTRANK_DAMPING, single_walk
from tuplerank.search.view import View
from tuplerank.snapshots.keep import published
from tuplerank.snapshots.keep.directory import Directory, PreparedFiles
from tuplerank.store.connect import open_store
from tuplerank.walk.links import table_of
from tuplerank.walk.topk import top_k

FEW_JOBS = 3  # not worth starting processes for
CONNECT_SECONDS = 10  # a scheduler that runs answers far sooner, so a wrong address fails early
WORKERLESS_SECONDS = 60  # time enough for a cluster to start a worker again
PARENT_POLL_SECONDS = 0.2  # a worker ends so soon after its parent is killed
Ranked = list[tuple[Array, list[float]]]  # by word: rows and scores
Finished = Generator[tuple[int, Ranked], None, None]  # with each job's number

_loading = threading.Lock()
_loaded: dict[str, View] = {}  # in a worker


class Job(NamedTuple):
    words: list[tuple[str, int, float]]  # each with its k and its threshold
    rates: Array


def rank_words(view: View, job: Job) -> Ranked:
    walker = view.walker(job.rates, OBJECTRANK_DAMPING, standing=True)
    ranked: Ranked = []
    dormant = list(view.snapshot.schema.dormant)
    for word, k, threshold in job.words:
        rows = np.unique(view.snapshot.text.occurrences(word).rows).astype(np.int64)
        rows = rows[~np.isin(table_of(view.snapshot.links, rows), dormant)]
        if not len(rows) or not k:
            ranked.append((rows[:0], []))
            continue
        plan = single_walk(walker, rows, np.ones(len(rows)), word)
        plan.scoring.table_boosts[dormant] = -np.inf
        with plan.walk() as walk:
            top = top_k(walk, plan.scoring, k)
            if np.any((top.lower < threshold) & (threshold <= top.upper)):
                top = top_k(walk, plan.scoring, k, precision=1e-9)
        count = np.count_nonzero(top.lower >= threshold * (1 - 1e-9))
        ranked.append((top.rows[:count], top.lower[:count].tolist()))
    return ranked


def rank_on_cores(view: View, jobs: Sequence[Job]) -> Finished:
    import loky

    if len(jobs) <= FEW_JOBS or loky.cpu_count() == 1:
        yield from enumerate(rank_words(view, job) for job in jobs)
        return
    # The workers get a copy, since a refresh may replace the snapshot's own file before they open it.
    with tempfile.TemporaryDirectory(prefix="tuplerank-") as path:
        name = Directory(Path(path)).write_base(view.snapshot)
        executor = loky.ProcessPoolExecutor(
            loky.cpu_count(), timeout=WORKERLESS_SECONDS, initializer=_end_with_parent, initargs=(os.getpid(), path)
        )
        try:
            work = partial(_work, path, partial(_load_from_folder, path, name))
            yield from _as_finished(executor, work, jobs, lambda: loky.cpu_count())
        except loky.BrokenProcessPool:
            raise TupleRankError("A worker process died. Run the command again; finished words are kept.") from None
        finally:
            executor.shutdown(kill_workers=True)


def rank_on_cluster(address: str, url: URL, settings: str, identifier: str, jobs: Sequence[Job]) -> Finished:
    """The scheduler gives the jobs of a lost worker to the others."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise TupleRankError("A scheduler needs Dask; install tuplerank with its `dask` extra.") from None
    try:
        client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError):
        raise TupleRankError(
            f"No Dask scheduler answers at {address!r}. Check the address, and that it runs."
        ) from None

    def threads() -> int:
        client.wait_for_workers(1, timeout=WORKERLESS_SECONDS)
        return sum(client.nthreads().values())

    work = partial(_work, identifier, partial(_load_from_database, url, settings, identifier))
    with client:
        try:
            yield from _as_finished(client.get_executor(pure=False), work, jobs, threads)
        except (KilledWorker, OSError, CancelledError) as error:
            cause = str(error).partition("\n")[0][:200] or "its jobs were cancelled"
            raise TupleRankError(
                f"The cluster failed: {cause}. Run the command again; finished words are kept."
            ) from None


def _as_finished(
    executor: Executor, work: Callable[[Job], Ranked], jobs: Sequence[Job], slots: Callable[[], int]
) -> Finished:
    """Only a few jobs are out at a time, so results do not pile up while they are being stored."""
    waiting, running = enumerate(jobs), dict[Future[Ranked], int]()
    while True:
        for number, job in islice(waiting, max(2 * slots() - len(running), 0)):
            running[executor.submit(work, job)] = number
        if not running:
            return
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _end_with_parent(parent: int, folder: str) -> None:
    """A parent that is killed can neither stop its workers nor remove their copy of the snapshot."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(PARENT_POLL_SECONDS)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _work(name: str, load: Callable[[], View], job: Job) -> Ranked:
    with _loading:
        if name not in _loaded:
            _loaded.clear()
            _loaded[name] = load()
        view = _loaded[name]
    return rank_words(view, job)


def _load_from_folder(path: str, name: str) -> View:
    folder = Directory(Path(path))
    if (snapshot := folder.read_base(name)) is None:
        raise TupleRankError(f"The workers' snapshot in {path} is gone. Run the command again.")
    return View(snapshot, PreparedFiles(folder, name))


def _load_from_database(url: URL, settings: str, identifier: str) -> View:
    store = open_store(open_database(url))
    try:
        with store.database.connect() as connection, store.database.reading(connection, None):
            stored = published.find(store, connection, settings)
            parts = published.fetch(store, connection, settings, stored) if stored else []
    finally:
        store.database.close()
    snapshot = stored and published.parse(parts)
    if not snapshot or snapshot.identifier != identifier:
        raise TupleRankError("The published snapshot has changed. Run the command again; finished words are kept.")
    return View(snapshot)
