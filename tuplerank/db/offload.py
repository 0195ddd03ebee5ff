"""One implementation for threads and for asyncio.

Async callers run the ordinary code in SQLAlchemy's greenlet, where each query yields to the event loop.
Long computations go through `compute`, which then moves them to a thread.
"""

import asyncio
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from sqlalchemy.util import await_only, greenlet_spawn

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
_on_loop = ContextVar("on_loop", default=False)


async def run_on_loop(function: Callable[[], Result]) -> Result:
    token = _on_loop.set(True)
    try:
        return await greenlet_spawn(function)
    finally:
        _on_loop.reset(token)


def compute(function: Callable[Parameters, Result], *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
    """Call a function that uses no connection."""
    if not _on_loop.get():
        return function(*args, **kwargs)

    def off_loop() -> Result:
        _on_loop.set(False)
        return function(*args, **kwargs)

    return await_only(asyncio.to_thread(off_loop))


def pause(seconds: float) -> None:
    if _on_loop.get():
        await_only(asyncio.sleep(seconds))
    else:
        time.sleep(seconds)
