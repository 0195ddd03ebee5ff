"""The caller's session, which is used and never committed, rolled back or closed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, inspect
from sqlalchemy.orm import Session

from tuplerank.arguments import Caller
from tuplerank.db.database import Access, Database
from tuplerank.errors import TupleRankError
from tuplerank.orm.models import Models
from tuplerank.schema.catalog import SchemaMap


@contextmanager
def borrowed_connection(database: Database, session: Caller, models: Models | None) -> Iterator[Connection]:
    if session is None:
        with database.connect(for_query=True) as connection:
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


def schema_map_of(connection: Connection, session: Caller, models: Models | None, access: Access) -> SchemaMap:
    """Where the caller's tables really are. Models that name no schema follow the caller's search path."""
    own = getattr(session, "execution_options", {}) if isinstance(session, Session) else {}  # since SQLAlchemy 2.1
    options = {**connection.get_execution_options(), **own}
    schema_map = dict(options.get("schema_translate_map") or {})
    if models and access.search_path and None not in schema_map:
        names = {table for schema, table in models.places() if schema is None}
        holding = (each for each in access.search_path if names.intersection(inspect(connection).get_table_names(each)))
        if (first := next(holding, None)) not in (None, access.own_schema):
            schema_map[None] = first
    return schema_map


def _bind_arguments(database: Database, session: Session, models: Models | None) -> dict[str, Any] | None:
    if session.bind is not None:
        return None
    return {"mapper": models.mappers[0]} if models else {"bind": database.engine}
