"""Installing and removing our objects. Alembic orders the revisions; views and triggers follow the schema."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from tuplerank.config import Config, as_plain
from tuplerank.schema.model import Schema
from tuplerank.store.scripts import resource
from tuplerank.store.store import REVISIONS, Store, run_all


@dataclass(frozen=True)
class Setup:
    """What an installation should hold. Where a field is None, what is stored stays."""

    schema: Schema
    config: Config | None = None
    triggers: bool | None = None
    readers: Sequence[str] = ()
    hosts: Sequence[str] = ()


def revision_of(store: Store, connection: sa.Connection) -> str | None:
    revision = connection.scalar(sa.select(store.tables.version)) if store.rights(connection) else None
    if revision is not None:
        store.check_revision(revision)
    return revision


def install(store: Store, connection: sa.Connection, setup: Setup) -> None:
    """Call it under the store's lock."""
    revision, following = revision_of(store, connection), _following_statements(store, connection, setup)
    run_all(connection, store.before_install(connection))
    migrate(store, connection, revision, REVISIONS[-1])
    run_all(connection, following)


def install_script(store: Store, connection: sa.Connection, setup: Setup) -> str:
    """What `install` would run. Nothing is written."""
    revision, printed = revision_of(store, connection), io.StringIO()
    migrate(store, connection, revision, REVISIONS[-1], printed)
    before = "".join(f"{each};\n\n" for each in ["BEGIN", *store.before_install(connection)])
    after = "".join(f"{each};\n\n" for each in [*_following_statements(store, connection, setup), "COMMIT"])
    return before + printed.getvalue() + after.rstrip()


def uninstall(store: Store, connection: sa.Connection) -> bool:
    """Says whether anything was installed."""
    if (revision := revision_of(store, connection)) is None:
        return False
    run_all(connection, store.capture.changes(connection, None, True) + store.view_changes(connection, None, True))
    migrate(store, connection, revision, None)
    store.after_uninstall(connection)
    return True


def migrate(
    store: Store, connection: sa.Connection, current: str | None, target: str | None, printed: io.StringIO | None = None
) -> None:
    """Alembic's global `op` and `context` are left alone, so this can run inside an application's own migration."""
    from alembic.runtime.migration import MigrationContext
    from alembic.script import ScriptDirectory

    scripts, version = ScriptDirectory(str(resource("alembic"))), store.tables.version

    def steps(heads: Any, context: Any) -> Any:
        upward = (target or "") >= (current or "")
        return scripts._upgrade_revs(target, heads) if upward else scripts._downgrade_revs(target or "base", heads)  # type: ignore[arg-type]

    options = {"fn": steps, "version_table": version.name, "version_table_schema": version.schema}
    options |= {"transactional_ddl": False}  # the transaction is the caller's
    if printed is None:
        context = MigrationContext.configure(connection, opts=options)
    else:
        offline = {"as_sql": True, "output_buffer": printed, "starting_rev": current}
        named = {"paramstyle": "named"}
        context = MigrationContext.configure(dialect_name=store.dialect, dialect_opts=named, opts=options | offline)

    def run_script(name: str) -> None:
        for statement in store.script(name):
            context.execute(sa.text(statement.replace(":", r"\:")))

    context.run_migrations(run_script=run_script)


def _following_statements(store: Store, connection: sa.Connection, setup: Setup) -> list[str]:
    state, table = store.state(connection), store.tables.state.fullname
    triggers = (state.capture if state else True) if setup.triggers is None else setup.triggers
    statements = store.grants(connection, setup.readers, setup.hosts)
    statements += store.view_changes(connection, setup.schema, True, [*setup.readers, *setup.hosts])
    statements += store.capture.changes(connection, setup.schema if triggers else None, True)
    if state is None or state.capture != triggers:
        statements.append(f"UPDATE {table} SET capture = {str(triggers).upper()}")
    stored = setup.config and json.dumps(as_plain(setup.config), sort_keys=True)
    if stored and (state is None or state.config != stored):
        statements.append(f"UPDATE {table} SET config = {store.literal(stored)}, basis = ''")
    return statements
