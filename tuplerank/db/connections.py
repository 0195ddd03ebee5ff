"""What is the same about a connection on either database."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection

from tuplerank.db import pools

STATEMENT_EVENTS = "before_execute", "before_cursor_execute"
TRANSACTION_EVENTS = "begin", "commit", "rollback"


@contextmanager
def savepoint(connection: Connection, *, undo: bool = False) -> Iterator[None]:
    """In plain SQL, since SQLAlchemy's would be seen by the caller's session. `undo` also frees locks and settings."""
    tidy = pools.tidier(connection)
    connection.exec_driver_sql("SAVEPOINT tuplerank")
    try:
        yield
    except BaseException:
        undo = True
        raise
    finally:
        if undo:
            tidy("ROLLBACK TO SAVEPOINT tuplerank")
        tidy("RELEASE SAVEPOINT tuplerank")


def may_be_set_up_lazily(connection: Connection) -> bool:
    """Such listeners may set a tenant before a transaction's first statement, which a rollback of ours would undo."""
    return has_listeners(connection, *STATEMENT_EVENTS) and has_listeners(connection, *TRANSACTION_EVENTS)


def has_listeners(connection: Connection, *events: str) -> bool:
    return any(getattr(connection.dispatch, name) for name in events)


def driver_of(connection: Connection) -> Any:
    return connection.dialect.get_driver_connection(connection.connection.dbapi_connection)  # type: ignore[arg-type]
