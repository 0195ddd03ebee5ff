"""Getting a lock without being in the way: wait briefly, let go of everything, and try again."""

import time
from collections.abc import Callable
from typing import TypeVar

from tuplerank.db.offload import pause
from tuplerank.errors import Busy

FIRST_WAIT_SECONDS = 0.02  # the application's statements queue behind a lock that we wait for
# Well under PostgreSQL's usual deadlock_timeout, so that we give up before it picks a victim.
LONGEST_WAIT_SECONDS = 0.3
PATIENCE_SECONDS = 20.0  # longer than the transactions of a working application
Result = TypeVar("Result")


def patiently(attempt: Callable[[float], Result], seconds: float | None = None) -> Result:
    """`attempt` is told how long it may wait for a lock, and holds none once it has raised Busy."""
    deadline, wait = time.monotonic() + (PATIENCE_SECONDS if seconds is None else seconds), FIRST_WAIT_SECONDS
    while True:
        try:
            return attempt(wait)
        except Busy:
            if time.monotonic() >= deadline:
                raise
        pause(2 * wait)  # for those who queued behind us
        wait = min(2 * wait, LONGEST_WAIT_SECONDS)
