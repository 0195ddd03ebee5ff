"""Our tables on PostgreSQL. Nothing here relies on a session, so it all works through a transaction pooler."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import MappingProxyType

import sqlalchemy as sa

from tuplerank.db.database import Database
from tuplerank.errors import unknown
from tuplerank.graph.folder import digest
from tuplerank.schema.model import Entity, Schema
from tuplerank.store.capture_postgresql import PostgreSQLCapture, column_types
from tuplerank.store.scripts import pg_literal, pg_quoted
from tuplerank.store.store import Hit, Leadership, Rights, State, Store, key_column_names, key_json, run_all
from tuplerank.store.tables import POSTGRESQL_TABLES

LONGEST_NAME = 63
OUR_MARK = "Created by tuplerank"
log = logging.getLogger("tuplerank")

_LOCKS = 0x7475706C  # advisory locks in this class are ours: 1 for writing, 2 for watching
_OURS = "pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace AND n.nspname = 'tuplerank'"
_RIGHTS = sa.text(f"""
    SELECT c.relname, has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'),
        has_table_privilege(c.oid, 'UPDATE') AND current_setting('transaction_read_only') = 'off'
    FROM {_OURS} WHERE c.relname IN ('state', 'changes')""")
_SCHEMA_NOTE = sa.text("""SELECT coalesce(pg_catalog.obj_description(oid, 'pg_namespace'), '')
                          FROM pg_catalog.pg_namespace WHERE nspname = 'tuplerank'""")
_VIEWS = sa.text(f"""SELECT c.relname, pg_catalog.obj_description(c.oid, 'pg_class') FROM {_OURS}
                     WHERE c.relkind = 'v' AND c.relname ~ '^ranked_'""")
_READERS = sa.text(f"""
    SELECT pg_catalog.pg_get_userbyid(grantee) FROM {_OURS}, pg_catalog.aclexplode(c.relacl)
    WHERE c.relname = 'rankings' AND privilege_type = 'SELECT' AND grantee NOT IN (0, c.relowner)""")
_ROLES = sa.text("SELECT rolname FROM pg_catalog.pg_roles")
_DEFAULT_GRANTEES = sa.text("""
    SELECT DISTINCT pg_catalog.pg_get_userbyid(grantee) FROM pg_catalog.pg_default_acl, pg_catalog.aclexplode(defaclacl)
    WHERE pg_catalog.pg_get_userbyid(defaclrole) = current_user AND defaclnamespace = 0
        AND grantee NOT IN (0, defaclrole)""")
_INSERT_HITS = sa.text("""
    INSERT INTO tuplerank.hits
    SELECT (h ->> 0)::bigint, (h ->> 1)::integer, h ->> 2, (h ->> 3)::jsonb, (h ->> 4)::float8
    FROM jsonb_array_elements(CAST(:hits AS jsonb)) AS h""").bindparams(sa.bindparam("hits", type_=sa.JSON))
_READABLE = ", ".join(f"tuplerank.{name}" for name in ("version", "state", "weight_changes", "rankings"))
_FOR_HOSTS = ", ".join(f"tuplerank.{name}" for name in ("changes", "batches", "snapshots", "snapshot_parts"))


class PostgreSQLStore(Store):
    dialect, tables, takes_requests = "postgresql", POSTGRESQL_TABLES, True
    write_options = MappingProxyType({"isolation_level": "READ COMMITTED"})
    literal = staticmethod(pg_literal)

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self.capture = PostgreSQLCapture(database)
        self._own_rights: Rights | None = None

    def rights(self, connection: sa.Connection) -> Rights | None:
        found = {name: rights for name, *rights in connection.execute(_RIGHTS)}
        if "state" not in found:
            return None
        return Rights(found["state"][0], found.get("changes", [False])[0], all(found["state"]))

    def state_for_query(self, connection: sa.Connection, *, borrowed: bool) -> State | None:
        if (rights := self.rights(connection)) is None:
            return None
        if borrowed and not rights.changes and self._own_rights != rights:
            # The caller has taken on a lesser role, but the weights and the snapshot are the ranker's own.
            with self.database.connect() as own:
                return self.state_for_query(own, borrowed=False)
        if not borrowed:
            if not rights.state and self._own_rights != rights:
                log.warning("This role does not see stored weights or settings. Run `tuplerank install --grant ROLE`.")
            self._own_rights = rights
        return self._read_state(connection, rights)

    def limit_waiting(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("SET LOCAL lock_timeout = '10s'")

    def lock(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LOCKS}, 1)")

    @contextmanager
    def leadership(self) -> Iterator[Leadership]:
        with self.database.connect() as connection:
            connection.execution_options(**self.write_options)
            yield LockLeadership(connection)

    def user(self, connection: sa.Connection) -> str:
        return str(connection.scalar(sa.text("SELECT session_user")))

    def normal_form(self, connection: sa.Connection, query: str) -> str:
        """The server decides, so that its own lookups agree in every locale."""
        return str(connection.scalar(sa.select(sa.func.tuplerank.normal_form(query))))

    def insert_hits(self, connection: sa.Connection, hits: Sequence[Hit]) -> None:
        rows = [(h.query_id, h.rank, h.entity.name, key_json(h.entity, h.key), h.score) for h in hits]
        connection.execute(_INSERT_HITS, {"hits": rows})

    def before_install(self, connection: sa.Connection) -> list[str]:
        if connection.scalar(_SCHEMA_NOTE) is not None:
            return []
        return ["CREATE SCHEMA tuplerank", f"COMMENT ON SCHEMA tuplerank IS '{OUR_MARK}'"]

    def after_uninstall(self, connection: sa.Connection) -> None:
        super().after_uninstall(connection)
        if connection.scalar(_SCHEMA_NOTE) == OUR_MARK:
            run_all(connection, ["DROP SCHEMA tuplerank"])

    def grants(self, connection: sa.Connection, readers: Sequence[str], hosts: Sequence[str]) -> list[str]:
        roles = set(connection.scalars(_ROLES))
        for role in sorted({*readers, *hosts} - roles):
            raise unknown("role", role, roles)
        statements = [f"REVOKE ALL ON ALL {kind} IN SCHEMA tuplerank FROM PUBLIC" for kind in ("TABLES", "FUNCTIONS")]
        if self.rights(connection) is None:  # default privileges would show a snapshot's text to other roles
            for role in connection.scalars(_DEFAULT_GRANTEES):
                statements.append(f"REVOKE ALL ON ALL TABLES IN SCHEMA tuplerank FROM {pg_quoted(role)}")
        views = [f"tuplerank.{pg_quoted(name)}" for name, _ in connection.execute(_VIEWS)]
        for role in map(pg_quoted, dict.fromkeys([*readers, *hosts])):
            statements += [
                f"GRANT USAGE ON SCHEMA tuplerank TO {role}",
                f"GRANT SELECT ON {', '.join([_READABLE, *views])} TO {role}",
                f"GRANT EXECUTE ON FUNCTION tuplerank.search, tuplerank.request, tuplerank.normal_form TO {role}",
            ]
        return statements + [f"GRANT SELECT ON {_FOR_HOSTS} TO {pg_quoted(role)}" for role in hosts]

    def view_changes(
        self, connection: sa.Connection, schema: Schema | None, prune: bool, readers: Sequence[str] = ()
    ) -> list[str]:
        texts = {_view_name(each): _view(connection, each) for each in (schema.entities if schema else ())}
        present = {name: note for name, note in connection.execute(_VIEWS)}  # noqa: C416
        outdated = [name for name in present if (present[name] != digest(texts[name]) if name in texts else prune)]
        statements = [f"DROP VIEW tuplerank.{pg_quoted(name)}" for name in outdated]
        roles = ", ".join(map(pg_quoted, sorted({*readers, *connection.scalars(_READERS)})))
        others = ", ".join(["PUBLIC", *map(pg_quoted, connection.scalars(_DEFAULT_GRANTEES))])
        for name, text in texts.items():
            if present.get(name) != digest(text):
                view = f"tuplerank.{pg_quoted(name)}"
                statements += [f"CREATE VIEW {view} AS\n{text}", f"COMMENT ON VIEW {view} IS '{digest(text)}'"]
                statements += [f"REVOKE ALL ON {view} FROM {others}"] + [f"GRANT SELECT ON {view} TO {roles}"] * bool(
                    roles
                )
        return statements


class LockLeadership(Leadership):
    """An advisory lock in a transaction that stays open, and holds back neither vacuum nor a migration."""

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def hold(self) -> bool:
        take = f"""SELECT pg_try_advisory_xact_lock({_LOCKS}, 2),
                   set_config('idle_in_transaction_session_timeout', '0', true)"""
        if not (held := bool(self._connection.exec_driver_sql(take).scalar())):
            self._connection.rollback()
        return held


def _view_name(entity: Entity) -> str:
    name = f"ranked_{entity.name}".encode()
    if len(name) <= LONGEST_NAME:
        return name.decode()
    return f"{name[: LONGEST_NAME - 9].decode(errors='ignore')}_{digest(entity.name)[:8]}"


def _view(connection: sa.Connection, entity: Entity) -> str:
    """Only built-in types are used, so the view depends on nothing of the application's."""
    types, own, columns = column_types(connection, entity.source), f"h.table_name = {pg_literal(entity.name)}", []
    for column, name in zip(entity.key, key_column_names(entity), strict=True):
        kind, built_in = ("text", True) if entity.derived and entity.derived.phrases else types[column.name]
        # The CASE keeps the planner from casting another table's key.
        text = f"CASE WHEN {own} THEN h.key ->> {pg_literal(column.name)} END"
        typed = f"decode({text}, 'hex')" if kind == "bytea" else f"CAST({text} AS {kind if built_in else 'text'})"
        columns.append(f"{typed} AS {pg_quoted(name)}")
    return (
        f"SELECT q.query, h.rank, {', '.join(columns)}, h.score, q.computed_at,\n"
        "    (q.basis, q.weights_version) <> (SELECT s.basis, s.weights_version FROM tuplerank.state s) AS stale\n"
        f"FROM tuplerank.queries q JOIN tuplerank.hits h ON h.query_id = q.id WHERE {own}"
    )
