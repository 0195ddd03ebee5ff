"""The `timeout` of the call that is running. Whatever may take long asks here, so none has to be handed it."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from tuplerank.errors import TimedOut

THREAD_NAME = "tuplerank-task"  # of work that its caller may stop waiting for


class _Deadline(NamedTuple):
    end: float
    seconds: float
    binding: bool = True


_deadline = ContextVar[_Deadline | None]("deadline", default=None)


def limited(started: float, seconds: float | None) -> AbstractContextManager[None]:
    return _under(None if seconds is None else _Deadline(started + seconds, seconds))


def relaxed() -> AbstractContextManager[None]:
    """Work goes on past the deadline, unless that would keep the program from ending."""
    deadline = _deadline.get()
    return _under(deadline and deadline._replace(binding=False))


def remaining() -> float | None:
    deadline = _deadline.get()
    return max(deadline.end - time.monotonic(), 0.0) if deadline and deadline.binding else None


def checkpoint() -> None:
    deadline = _deadline.get()
    if deadline and time.monotonic() >= deadline.end and (deadline.binding or not threading.main_thread().is_alive()):
        raise TimedOut(f"The query passed its timeout of {deadline.seconds:g} s; narrow it or allow more time.")


@contextmanager
def _under(deadline: _Deadline | None) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)
