"""`install` and `uninstall`, through the ranker's own connection or inside the caller's transaction."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection

from tuplerank.search.options import several
from tuplerank.service import Service
from tuplerank.store import install as store_install
from tuplerank.store.install import Setup


def install(service: Service, triggers: bool | None, grant: Any, grant_snapshot: Any, given: Connection | None) -> None:
    with _transaction(service, given) as connection:
        store_install.install(service.store, connection, _setup(service, connection, triggers, grant, grant_snapshot))


def install_script(service: Service, triggers: bool | None, grant: Any, grant_snapshot: Any) -> str:
    with service.database.connect() as connection:
        setup = _setup(service, connection, triggers, grant, grant_snapshot)
        return store_install.install_script(service.store, connection, setup)


def uninstall(service: Service, given: Connection | None) -> bool:
    with _transaction(service, given) as connection:
        return store_install.uninstall(service.store, connection)


def _setup(service: Service, connection: Connection, triggers: bool | None, grant: Any, grant_snapshot: Any) -> Setup:
    schema = service.settings(service.store.state(connection)).introspect(service.database, connection)
    return Setup(schema, service.config, triggers, several(grant), several(grant_snapshot))


@contextmanager
def _transaction(service: Service, given: Connection | None) -> Iterator[Connection]:
    if given is None:
        with service.database.connect() as connection, service.store.transaction(connection):
            service.store.limit_waiting(connection)
            yield connection
    else:
        with service.database.clear_errors():
            service.store.lock(given)
            yield given
