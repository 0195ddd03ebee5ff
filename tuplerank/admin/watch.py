"""`watch`: keep the snapshot and the cached rankings fresh, and serve requests."""

import threading
import time
from collections.abc import Callable

from tuplerank.admin.cache import Cache
from tuplerank.errors import TupleRankError
from tuplerank.service import Service
from tuplerank.snapshots.refresh import refresh

RANKINGS_AT_ONCE = 100  # before changes and requests get their turn again
REST_PER_REBUILD = 10  # times its length, where every refresh is one
LONGEST_RETRY_SECONDS = 10.0  # so a watcher is back at work soon after its server is


class Stopped(Exception):
    pass


class Watcher:
    def __init__(self, service: Service, interval: float, stop: threading.Event, report: Callable[[str], None]) -> None:
        self._service, self._interval, self._stop, self._report = service, interval, stop, report
        self._said = ""
        self._next_refresh = 0.0
        self._rebuilt = False

    def run(self) -> None:
        """Only a database that is unusable from the start is an error."""
        self._service.installed_manager(write=True)
        delay = self._interval
        while not self._stop.is_set():
            try:
                with self._service.store.leadership(self._interval) as leadership:
                    while not self._stop.is_set():
                        leading = leadership.hold()
                        self._say("Watching." if leading else "Waiting: another watcher is at work.")
                        if not (leading and self._work()):
                            self._stop.wait(self._interval)
                        delay = self._interval
            except Stopped:
                break
            except TupleRankError as error:
                self._say(f"{error} Trying again.")
                self._stop.wait(delay)
                delay = min(delay * 2, max(LONGEST_RETRY_SECONDS, self._interval))

    def _work(self) -> bool:
        """Says whether more is waiting."""
        if (started := time.monotonic()) >= self._next_refresh:
            done = refresh(self._service.installed_manager(write=True), self._check).report
            if done.rebuilt and self._rebuilt:
                self._next_refresh = started + (time.monotonic() - started) * REST_PER_REBUILD
            elif done.rebuilt or done.changes:
                self._report(done.summary())
            self._rebuilt = done.rebuilt
        computed = Cache(self._service)._refresh(self._check, RANKINGS_AT_ONCE)
        if computed:
            self._report(f"Rankings computed: {computed:,}.")
        return computed >= RANKINGS_AT_ONCE

    def _check(self, what: str, done: int, total: int) -> None:
        if self._stop.is_set():
            raise Stopped

    def _say(self, state: str) -> None:
        if state != self._said:
            self._said = state
            self._report(state)
