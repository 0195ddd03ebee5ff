"""Installing and removing our objects. Alembic orders the revisions; views and triggers follow the schema."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import sqlalchemy as sa

from tuplerank.config import Config, as_plain
from tuplerank.db.connections import savepoint
from tuplerank.db.patience import LONGEST_WAIT_SECONDS
from tuplerank.schema.model import Schema
from tuplerank.store.capture import Step
from tuplerank.store.scripts import resource
from tuplerank.store.steps import change, retrying
from tuplerank.store.store import REVISIONS, State, Store, run_all

MENDING_SECONDS = 3.0  # a refresh can do without, and the next one tries again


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


def install(store: Store, connection: sa.Connection, setup: Setup, *, joined: bool) -> None:
    """With `joined`, it all belongs to the caller's transaction. Otherwise each step leaves a working installation."""

    def tables() -> None:
        revision, following = revision_of(store, connection), _following_statements(store, connection, setup)
        run_all(connection, store.before_install(connection))
        migrate(store, connection, revision, REVISIONS[-1])
        run_all(connection, following)

    def views() -> None:
        run_all(connection, _view_statements(store, connection, setup))

    def triggers() -> list[Step]:
        return _trigger_steps(store, connection, setup)

    change(store, connection, [tables, views], triggers, joined=joined)


def install_script(store: Store, connection: sa.Connection, setup: Setup) -> str:
    """What `install` would run. Nothing is written."""
    revision, printed = revision_of(store, connection), io.StringIO()
    migrate(store, connection, revision, REVISIONS[-1], printed)
    following = _following_statements(store, connection, setup) + _view_statements(store, connection, setup)
    steps = _trigger_steps(store, connection, setup)
    if store.locks_by_table:
        first, last = (
            ["BEGIN", f"SET LOCAL lock_timeout = '{LONGEST_WAIT_SECONDS}s'"],
            ["COMMIT", *map(retrying, steps)],
        )
    else:
        first, last = ["BEGIN"], [*chain.from_iterable(steps), "COMMIT"]
    before, after = (
        "".join(f"{each};\n\n" for each in part)
        for part in (first + store.before_install(connection), following + last)
    )
    return before + printed.getvalue() + after.rstrip()


def uninstall(store: Store, connection: sa.Connection, *, joined: bool) -> bool:
    """Says whether anything was installed."""
    with store.database.briefly(connection):
        if revision_of(store, connection) is None:
            return False

    def triggers() -> list[Step]:
        return store.capture.changes(connection, None, True)

    def views() -> list[str]:
        return store.view_changes(connection, None, REVISIONS[-1], True)

    def everything() -> None:
        if (revision := revision_of(store, connection)) is not None:
            run_all(connection, [*views(), *chain.from_iterable(triggers())])
            migrate(store, connection, revision, None)
            store.after_uninstall(connection)

    def rehearsal() -> None:
        """An object of the user's that depends on a view of ours must stop us before any trigger goes."""
        with savepoint(connection, undo=True):
            run_all(connection, views())

    if store.locks_by_table and not joined:
        change(store, connection, [rehearsal], triggers, joined=False)
    change(store, connection, [everything], list, joined=joined)
    return True


def mend(store: Store, connection: sa.Connection, schema: Schema, state: State, *, prune: bool, ban: bool) -> None:
    """Bring views and triggers in line with a schema. `prune` drops other views; `ban`, triggers that log secrets."""

    def views() -> None:
        run_all(connection, store.view_changes(connection, schema, state.revision, prune))

    def triggers() -> list[Step]:
        banned = store.capture.logging_secrets(connection, schema) if ban else set()
        steps = [store.capture.drop(watch) for watch in banned]
        if state.capture and state.revision == REVISIONS[-1]:  # today's triggers need today's log
            steps = store.capture.changes(connection, schema, False, banned)
        return steps + [_forgetting(store)] * bool(banned)

    with store.database.briefly(connection):
        if not store.view_changes(connection, schema, state.revision, prune) and not triggers():
            return
    change(store, connection, [views], triggers, joined=False, patience=MENDING_SECONDS)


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


def _wants_triggers(state: State | None, setup: Setup) -> bool:
    return (state.capture if state else True) if setup.triggers is None else setup.triggers


def _following_statements(store: Store, connection: sa.Connection, setup: Setup) -> list[str]:
    state, table = store.state(connection), store.tables.state.fullname
    statements, triggers = store.grants(connection, setup.readers, setup.hosts), _wants_triggers(state, setup)
    if state and state.revision < "0003":
        statements += store.describe(setup.schema)
    if state is None or state.capture != triggers:
        statements.append(f"UPDATE {table} SET capture = {str(triggers).upper()}")
    stored = setup.config and json.dumps(as_plain(setup.config), sort_keys=True)
    if stored and (state is None or state.config != stored):
        statements.append(f"UPDATE {table} SET config = {store.literal(stored)}, basis = ''")
    return statements


def _view_statements(store: Store, connection: sa.Connection, setup: Setup) -> list[str]:
    return store.view_changes(connection, setup.schema, REVISIONS[-1], True, [*setup.readers, *setup.hosts])


def _trigger_steps(store: Store, connection: sa.Connection, setup: Setup) -> list[Step]:
    schema = setup.schema if _wants_triggers(store.state(connection), setup) else None
    banned = store.capture.logging_secrets(connection, setup.schema)
    return store.capture.changes(connection, schema, True, banned) + [_forgetting(store)] * bool(banned)


def _forgetting(store: Store) -> Step:
    """Of credentials that were logged as keys. The triggers have changed too, so every snapshot is built anew."""
    return [f"DELETE FROM {table.fullname}" for table in (store.tables.changes, store.tables.batches)]
