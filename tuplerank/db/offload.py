"""One implementation for threads and for asyncio.

Async callers run the ordinary code in SQLAlchemy's greenlet, where each query yields to the event loop.
Long computations go through `compute`, which then moves them to a thread. So it does under a timeout, since the caller
can stop waiting for a thread but cannot interrupt a kernel or the compiler.
"""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, ParamSpec, TypeVar

from sqlalchemy.util import await_only, greenlet_spawn

from tuplerank.db.deadline import THREAD_NAME, checkpoint, limited, relaxed, remaining

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
_on_loop = ContextVar("on_loop", default=False)
_apart = ContextVar("apart", default=False)  # from the caller, in a thread of `compute`
_tasks: set["asyncio.Future[Any]"] = set()  # the loop holds only weak references


async def run_on_loop(function: Callable[[], Result]) -> Result:
    token = _on_loop.set(True)
    try:
        return await greenlet_spawn(function)
    finally:
        _on_loop.reset(token)


def is_on_loop() -> bool:
    return _on_loop.get()


def compute(function: Callable[Parameters, Result], *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
    """Call a function that uses no connection. Past the deadline it is left to end at its next checkpoint."""
    if _apart.get() or not (_on_loop.get() or remaining() is not None):
        return function(*args, **kwargs)

    def apart() -> Result:
        _on_loop.set(False)
        _apart.set(True)
        return function(*args, **kwargs)

    checkpoint()
    if remaining() is None:
        return await_only(asyncio.to_thread(apart))
    return _result(_as_task(asyncio.to_thread(apart)) if _on_loop.get() else _in_thread(apart))


def finish_anyway(function: Callable[[], Result]) -> Result:
    """Call a function that opens its own connections. It runs to its end even if the caller's deadline passes."""
    if remaining() is None:
        return function()

    def unlimited() -> Result:
        with relaxed():
            return function()

    return _result(_as_task(run_on_loop(unlimited)) if _on_loop.get() else _in_thread(unlimited))


def in_background(function: Callable[[], None], *, on_loop: bool) -> "Future[None] | asyncio.Future[None]":
    """Free of the caller's deadline. Its checkpoints end it once the program wants to end."""

    def unlimited() -> None:
        _on_loop.set(on_loop)
        with limited(0.0, 0.0), relaxed():
            function()

    return _as_task(run_on_loop(unlimited)) if on_loop else _in_thread(unlimited)


def pause(seconds: float) -> None:
    checkpoint()
    seconds = min(seconds, remaining() or seconds)
    if _on_loop.get():
        await_only(asyncio.sleep(seconds))
    else:
        time.sleep(seconds)


def _in_thread(function: Callable[[], Result]) -> "Future[Result]":
    """Not a daemon, since one that is inside compiled code when the interpreter ends aborts the process."""
    future = Future[Result]()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=partial(copy_context().run, run), name=THREAD_NAME, daemon=False).start()
    return future


def _as_task(work: Any) -> "asyncio.Future[Any]":
    def forget(task: "asyncio.Future[Any]") -> None:
        _tasks.discard(task)
        if not task.cancelled():
            task.exception()  # else asyncio logs the error of a task that nobody waits for

    task: asyncio.Future[Any] = asyncio.ensure_future(work)
    _tasks.add(task)
    task.add_done_callback(forget)
    return task


def _result(future: "Future[Result] | asyncio.Future[Result]") -> Result:
    while not future.done():
        checkpoint()
        if isinstance(future, Future):
            wait([future], remaining())
        else:
            await_only(asyncio.wait([future], timeout=remaining()))
    return future.result()
