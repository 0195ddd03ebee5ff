"""Running work in a process that may be killed or limited."""

import itertools
import multiprocessing
import os
import signal
from pathlib import Path

import sqlalchemy as sa

from tuplerank import TupleRank


def in_a_process(work):
    """Its exit code."""
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    process.join()
    return process.exitcode


def killed_at(point, url, work):
    """Run work in a process that is killed at its nth commit, statement that writes, or renaming of a file."""

    def run():
        points, replace = itertools.count(), Path.replace

        def tick(*_):
            if next(points) == point:
                os.kill(os.getpid(), signal.SIGKILL)

        Path.replace = lambda *paths: (tick(), replace(*paths), tick())
        sa.event.listen(sa.Engine, "commit", tick)
        sa.event.listen(sa.Engine, "after_cursor_execute", lambda *event: event[2].lstrip()[0] in "IUD" and tick())
        work(TupleRank(url))

    return in_a_process(run) == -signal.SIGKILL
