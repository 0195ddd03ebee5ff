"""Changing our objects beside a working application. Where we both want a lock, we are the one who yields."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import sqlalchemy as sa

from tuplerank.db.patience import LONGEST_WAIT_SECONDS, PATIENCE_SECONDS, patiently
from tuplerank.errors import Busy, Unreadable
from tuplerank.hashing import digest
from tuplerank.store.capture import Step
from tuplerank.store.store import Store, run_all

Work = Callable[[], None]  # on our own objects
Planner = Callable[[], list[Step]]  # of what is still to do on the application's tables


def change(
    store: Store,
    connection: sa.Connection,
    works: Sequence[Work],
    plan: Planner,
    *,
    joined: bool,
    patience: float | None = None,
) -> None:
    """Each work, then each step, in a transaction of its own. They share one if that is the caller's, or on SQLite."""

    def attempt(works: Sequence[Work], wait: float) -> None:
        with store.attempt(connection, wait):
            for work in works:
                work()

    if joined or not store.locks_by_table:
        together = [*works, lambda: run_all(connection, list(chain.from_iterable(plan())))]
        patiently(partial(attempt, together), patience)
        return
    for work in works:
        patiently(partial(attempt, [work]), patience)
    patiently(partial(_table_by_table, store, connection, plan), patience)


def retrying(step: Step) -> str:
    """For a PostgreSQL script: a block that takes the same care."""
    tries, tag = int(PATIENCE_SECONDS / (2 * LONGEST_WAIT_SECONDS)), f"$step_{digest(step)[:8]}$"
    statements = "".join(f"{each};\n" for each in step)
    return (
        f"DO {tag} BEGIN FOR attempt IN 1..{tries} LOOP BEGIN\nSET LOCAL lock_timeout = '{LONGEST_WAIT_SECONDS}s';\n"
        f"{statements}RETURN;\nEXCEPTION WHEN lock_not_available THEN\n"
        f"IF attempt = {tries} THEN RAISE; END IF; PERFORM pg_sleep({LONGEST_WAIT_SECONDS});\nEND; END LOOP; END {tag}"
    )


def _table_by_table(store: Store, connection: sa.Connection, plan: Planner, wait: float) -> None:
    """A busy table does not hold up the others."""

    def planned() -> list[Step]:
        with store.database.briefly(connection, wait):
            return plan()

    busy = None
    for step in planned():
        try:
            with store.attempt(connection, wait):
                run_all(connection, step)
        except Busy as error:
            busy = error
        except Unreadable:
            if step in planned():  # or else its table went meanwhile
                raise
    if busy:
        raise busy
