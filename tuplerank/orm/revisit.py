"""Going back to the database after a query has returned, as the same caller."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from sqlalchemy import Connection, exc
from sqlalchemy.orm import Session

from tuplerank.arguments import Caller
from tuplerank.db.database import Access, Database
from tuplerank.db.deadline import limited
from tuplerank.errors import TupleRankError
from tuplerank.orm.models import Models
from tuplerank.orm.sessions import borrowed_connection
from tuplerank.search.filters import Restrictions
from tuplerank.search.options import Options
from tuplerank.search.rows import Rows

REMEDY = "Read `total` and `has_more` before that, or search again."


class Revisit:
    """`access` is what the query's connection had, if another may have something else."""

    def __init__(
        self,
        database: Database,
        models: Models | None,
        read_through: Callable[[Connection], Rows],
        access: Access | None,
        session: Caller,
    ) -> None:
        self._database, self._models, self._read_through, self._access = database, models, read_through, access
        self._transaction = _transaction_of(session)
        self._variables = copy_context()  # from which the application's listeners may take the tenant

    def __call__(self, options: Options, work: Callable[[Rows, Restrictions], Any]) -> Any:
        return self._variables.copy().run(self._run, options, work)

    def _run(self, options: Options, work: Callable[[Rows, Restrictions], Any]) -> Any:
        database, session = self._database, options.session
        has_ended = self._transaction is not None and _transaction_of(session) is not self._transaction
        with (
            limited(time.monotonic(), options.timeout),
            _resumed(session),
            borrowed_connection(database, session, self._models) as connection,
        ):
            if self._access is not None and database.has_roles:
                with database.briefly(connection):
                    if database.access(connection) != self._access:
                        raise TupleRankError(f"The role or the search path has changed since the search. {REMEDY}")
                    if has_ended and database.has_row_security(connection):
                        raise TupleRankError(
                            "The search's transaction has ended, and with it any setting that row-level security "
                            f"reads. {REMEDY}"
                        )
            rows = self._read_through(connection)
            return work(rows, Restrictions(rows, options))


@contextmanager
def _resumed(session: Caller) -> Iterator[None]:
    """A session that was closed opens again when it is used, and nobody would close it a second time."""
    if isinstance(session, Connection) and session.closed:
        raise TupleRankError(f"The search's connection has been closed. {REMEDY}")
    if not isinstance(session, Session) or session.in_transaction():
        yield
        return
    is_idle = not any(True for _ in session)  # a rollback would expire its objects
    try:
        session.begin()
    except exc.InvalidRequestError:
        raise TupleRankError(f"The search's session has been closed. {REMEDY}") from None
    try:
        yield
    finally:
        if is_idle:
            session.rollback()


def _transaction_of(session: Caller) -> object:
    return session.get_transaction() if isinstance(session, Session | Connection) else None
