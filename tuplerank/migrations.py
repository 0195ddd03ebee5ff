"""For an application's own Alembic migrations."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection

from tuplerank.admin import installing
from tuplerank.arguments import ModelSource
from tuplerank.db.pgcatalog import OUR_SCHEMA
from tuplerank.db.sqlite import OUR_PREFIX
from tuplerank.errors import TupleRankError
from tuplerank.service import ConfigSource, Service

__all__ = ["include_name", "install", "uninstall", "upgrade"]


def include_name(name: str | None, type_: str, parent_names: Mapping[Any, str | None]) -> bool:
    """Pass it to `context.configure`, and autogenerate leaves our tables alone."""
    if type_ == "schema":
        return name != OUR_SCHEMA
    return not (
        type_ == "table" and ((name or "").startswith(OUR_PREFIX) or parent_names.get("schema_name") == OUR_SCHEMA)
    )


def install(
    connection: Connection,
    *,
    models: ModelSource = None,
    config: ConfigSource = None,
    triggers: bool | None = None,
    grant: str | Sequence[str] = (),
    grant_snapshot: str | Sequence[str] = (),
) -> None:
    """`TupleRank.install` inside the connection's transaction, which is left for the caller to commit."""
    installing.install(_service(connection, models, config), triggers, grant, grant_snapshot, connection)


def upgrade(connection: Connection, *, models: ModelSource = None, config: ConfigSource = None) -> None:
    """Bring an installation up to this release and the present schema."""
    service = _service(connection, models, config)
    service.store.require_installed(connection)
    installing.install(service, None, (), (), connection)


def uninstall(connection: Connection) -> None:
    installing.uninstall(_service(connection, None, None), connection)


def _service(connection: Connection, models: ModelSource, config: ConfigSource) -> Service:
    if not isinstance(connection, Connection):
        raise TupleRankError("Give a Connection, such as op.get_bind(). Offline, use `tuplerank install --sql`.")
    return Service(connection.engine, models, config, None)
