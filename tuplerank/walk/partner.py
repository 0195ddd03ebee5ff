"""A second core for one heavy task at a time. Kernels are serial, so this needs none of numba's threading layers."""

import ctypes
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

First = TypeVar("First")
Second = TypeVar("Second")


class _Partner:
    def __init__(self) -> None:
        self.free = threading.Lock()
        self.executor = ThreadPoolExecutor(1, "tuplerank")
        self.thread_id: int | None = None

    def keep_apart(self) -> bool:
        """Linux wakes a thread on the caller's core, and moves it too late for a task of milliseconds."""
        if not hasattr(os, "sched_getaffinity"):
            return (os.cpu_count() or 1) > 1
        if len(cores := os.sched_getaffinity(0)) < 2:
            return False
        with suppress(OSError, AttributeError):
            self.thread_id = self.thread_id or self.executor.submit(threading.get_native_id).result()
            os.sched_setaffinity(self.thread_id, cores - {_C_LIBRARY.sched_getcpu()})
        return True


_C_LIBRARY = ctypes.PyDLL(None) if os.name == "posix" else ctypes.pythonapi
_partner = _Partner()


def both(first: Callable[[], First], second: Callable[[], Second], *, worthwhile: bool = True) -> tuple[First, Second]:
    """Run two tasks that share nothing that they write. If the other core is taken, they run in turn."""
    partner = _partner
    if not worthwhile or not partner.free.acquire(blocking=False):
        return first(), second()
    try:
        try:
            other = partner.executor.submit(second) if partner.keep_apart() else None
        except RuntimeError:  # the interpreter is shutting down, or no thread can be started
            other = None
        if other is None:
            return first(), second()
        try:
            return first(), other.result()
        finally:
            wait([other])
    finally:
        partner.free.release()


def _forget_partner() -> None:
    """Its thread does not exist in a forked child."""
    global _partner
    _partner = _Partner()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_partner)
