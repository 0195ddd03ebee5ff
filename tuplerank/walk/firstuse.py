"""Before the kernels are compiled: small work is interpreted, while a process of its own compiles them all."""

import logging
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np

from tuplerank.walk.interpreter import AnyFunction, interpreted

LONGEST_ARRAY = 250_000  # a graph with more links is interpreted in about the time that compiling takes
MOST_SECONDS = 30.0  # of interpreting, after which compiling would have been the cheaper
BEHIND = (
    "Compiling the search kernels in a process of its own, which takes a minute or two. Searches are slower until "
    "then. It happens once after installing or upgrading, and `tuplerank compile` does it ahead."
)
WAITING = (
    "Compiling the search kernels, which takes up to a minute. It happens once after installing or upgrading, "
    "and `tuplerank compile` does it ahead."
)

_seconds_left = MOST_SECONDS if int(np.__version__.partition(".")[0]) >= 2 else 0.0  # NumPy 1 promotes otherwise
_is_compiling_behind = False
_is_explained = False


def wait_for_kernels() -> None:
    """From now on this process compiles what it needs, and its caller knows that."""
    global _seconds_left, _is_explained
    _seconds_left, _is_explained = 0.0, True


def substitute(kernel: Any, arguments: tuple[Any, ...], lock: Path | None) -> AnyFunction | None:
    """What to call in place of a kernel that is not compiled, if anything. Without a lock, none can be stored."""
    if lock and _seconds_left > 0 and _longest(arguments) <= LONGEST_ARRAY and _compile_behind(lock):
        return _timed(interpreted(kernel))
    if not _is_explained:
        logging.getLogger("tuplerank").warning(WAITING)
    wait_for_kernels()
    return None


def _longest(value: Any) -> int:
    if isinstance(value, tuple):
        return max(map(_longest, value), default=0)
    return value.size if isinstance(value, np.ndarray) else 0


def _timed(function: AnyFunction) -> AnyFunction:
    def call(*arguments: Any) -> Any:
        global _seconds_left
        started = time.thread_time()
        result = function(*arguments)
        _seconds_left -= time.thread_time() - started
        return result

    return call


def _compile_behind(lock: Path) -> bool:
    """The process outlives a command, or no command would ever be long enough to get the kernels."""
    global _is_compiling_behind
    if _is_compiling_behind:
        return True
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return False  # a server that embeds Python may name itself
    try:
        with filelock.FileLock(lock, timeout=0):  # free, so no other process is at it
            _is_compiling_behind = True
        threading.Thread(target=_start_compiler(lock).wait, name="tuplerank compile", daemon=True).start()
        logging.getLogger("tuplerank").warning(BEHIND)
    except filelock.Timeout:
        _is_compiling_behind = True
    except (OSError, RuntimeError, NotImplementedError):
        _is_compiling_behind = False
    return _is_compiling_behind


def _start_compiler(lock: Path) -> "subprocess.Popen[bytes]":
    """It holds none of our files, folders or terminal, so nobody waits for it."""
    settings = {"PYTHONPATH": os.pathsep.join(str(Path(each).absolute()) for each in sys.path)}
    if numba.config.CACHE_DIR:
        settings["NUMBA_CACHE_DIR"] = str(Path(numba.config.CACHE_DIR).absolute())
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tuplerank.background", str(lock.absolute())],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=os.sep,
        env=os.environ | settings,
        start_new_session=True,
    )
