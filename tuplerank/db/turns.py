"""Taking turns among the threads and tasks of one process, without ever blocking an event loop or a deadline."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tuplerank.db.deadline import checkpoint, remaining
from tuplerank.db.offload import in_background, is_on_loop, pause

LONGEST_WAIT_SECONDS = 0.02  # between looks at the deadline
LOOP_WAIT_SECONDS = 0.002  # a task cannot wait on a lock, and a turn seldom lasts more than a few of these


class Turn:
    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}  # by process, since a child may inherit one that is held

    @property
    def lock(self) -> threading.Lock:
        return self._locks.setdefault(os.getpid(), threading.Lock())

    @contextmanager
    def if_free(self) -> Iterator[bool]:
        lock = self.lock
        locked = lock.acquire(blocking=False)
        try:
            yield locked
        finally:
            if locked:
                lock.release()

    def wait_a_little(self) -> None:
        """It returns early if the turn ends."""
        if is_on_loop():
            pause(LOOP_WAIT_SECONDS)
            return
        checkpoint()
        if (lock := self.lock).acquire(timeout=min(LONGEST_WAIT_SECONDS, remaining() or LONGEST_WAIT_SECONDS)):
            lock.release()


class Chore:
    """Work that runs behind its caller, one at a time."""

    def __init__(self, *, uses_connections: bool) -> None:
        self._uses_connections, self._turn = uses_connections, Turn()
        self._running: dict[int, Callable[[], bool]] = {}  # by process: says whether it has ended

    @property
    def is_running(self) -> bool:
        has_ended = self._running.get(os.getpid())
        return has_ended is not None and not has_ended()

    def start(self, work: Callable[[], None]) -> None:
        """Unless it is running already, or no thread can be started."""
        with self._turn.if_free() as is_ours, suppress(RuntimeError):
            if is_ours and not self.is_running:
                self._running[os.getpid()] = in_background(work, on_loop=self._uses_connections and is_on_loop()).done

    def finish(self) -> None:
        while self.is_running:
            pause(LOOP_WAIT_SECONDS)
