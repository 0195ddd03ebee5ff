"""`install` and `uninstall`, through the ranker's own connection or inside the caller's transaction."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from tuplerank.arguments import Confirm, Roles
from tuplerank.db.patience import patiently
from tuplerank.errors import TupleRankError
from tuplerank.safetext import printable
from tuplerank.search.options import several
from tuplerank.service import Service
from tuplerank.store import install as store_install
from tuplerank.store.install import Setup
from tuplerank.store.store import REVISIONS, Store

log = logging.getLogger("tuplerank")


def install(
    service: Service,
    triggers: bool | None,
    grant: Roles,
    grant_snapshot: Roles,
    given: Connection | None,
    confirm: Confirm | None = None,
) -> None:
    with _connection(service, given) as connection:
        setup = _setup(service, connection, triggers, grant, grant_snapshot)
        if warning := _warning_before(service, connection):
            if confirm and not confirm(warning):
                raise TupleRankError("Nothing was changed. Try again when the subscribers are ready.")
            log.warning("%s", warning)
        store_install.install(service.store, connection, setup, joined=given is not None)


def install_script(service: Service, triggers: bool | None, grant: Roles, grant_snapshot: Roles) -> str:
    with service.database.connect() as connection:
        setup, warning = (
            _setup(service, connection, triggers, grant, grant_snapshot),
            _warning_before(service, connection),
        )
        with service.database.briefly(connection):
            script = store_install.install_script(service.store, connection, setup)
    return f"-- {printable(warning)}\n\n{script}" if warning else script


def uninstall(service: Service, given: Connection | None) -> bool:
    with _connection(service, given) as connection:
        return store_install.uninstall(service.store, connection, joined=given is not None)


def _warning_before(service: Service, connection: Connection) -> str | None:
    """Of the harm that installing or upgrading would do."""
    with service.database.briefly(connection):
        if store_install.revision_of(service.store, connection) == REVISIONS[-1]:
            return None
        return publication_problem(service.store, connection)


def publication_problem(store: Store, connection: Connection) -> str | None:
    if not (names := store.harmed_publications(connection)):
        return None
    return (
        f"The publication {names[0]} is FOR ALL TABLES, so it sends tuplerank's tables too, and a subscriber that "
        "lacks them stops applying changes. Publish your own schemas or tables instead, or load the output of "
        "`pg_dump --schema-only --schema=tuplerank` into each subscriber once tuplerank is installed."
    )


def _setup(
    service: Service, connection: Connection, triggers: bool | None, grant: Roles, grant_snapshot: Roles
) -> Setup:
    with service.database.briefly(connection):
        settings = service.settings(service.store.state(connection))
    schema = patiently(lambda wait: settings.introspect(service.database, connection, wait))
    return Setup(schema, service.config, triggers, several(grant), several(grant_snapshot))


@contextmanager
def _connection(service: Service, given: Connection | None) -> Iterator[Connection]:
    if given is None:
        with service.database.connect() as connection:
            yield connection
    else:
        with service.database.clear_errors():
            service.store.join(given)
            yield given
