"""The caller's session, which is used and never committed, rolled back or closed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.orm import Session

from tuplerank.db.database import Database
from tuplerank.errors import TupleRankError
from tuplerank.orm.models import Models


@contextmanager
def borrowed_connection(database: Database, session: Any, models: Models | None) -> Iterator[Connection]:
    if session is None:
        with database.connect() as connection:
            yield connection
    elif isinstance(session, Connection):
        with database.clear_errors():
            yield session
    elif isinstance(session, Session):
        if session.autoflush:
            session.flush()  # as before any query; its errors are the caller's own
        with database.clear_errors():
            yield session.connection(bind_arguments=_bind_arguments(database, session, models))
    else:
        raise TupleRankError(
            f"session is a {type(session).__name__}; give a Session or a Connection, or the async ones to "
            "AsyncTupleRank."
        )


def _bind_arguments(database: Database, session: Session, models: Models | None) -> dict[str, Any] | None:
    if session.bind is not None:
        return None
    return {"mapper": models.mappers[0]} if models else {"bind": database.engine}
