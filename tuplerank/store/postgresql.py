"""Our tables on PostgreSQL. Nothing here relies on a session, so it all works through a transaction pooler."""

import json
import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from tuplerank.db.database import Database
from tuplerank.db.patience import LONGEST_WAIT_SECONDS
from tuplerank.errors import Busy, DatabaseError, Unreadable, unknown
from tuplerank.hashing import digest
from tuplerank.schema.model import Schema
from tuplerank.store.capture_postgresql import PostgreSQLCapture
from tuplerank.store.scripts import pg_literal, pg_quoted
from tuplerank.store.store import Hit, Leadership, Rights, State, Store, key_json, run_all
from tuplerank.store.tables import POSTGRESQL_TABLES
from tuplerank.store.views_postgresql import as_in_revision_0002, view_name, view_text

SHORTEST_LEASE_SECONDS = 4.0  # a killed watcher is replaced after so long; two at once only waste work
INTERVALS_PER_LEASE = 3  # so one late renewal does not lose it
OUR_MARK = "Created by tuplerank"
log = logging.getLogger("tuplerank")

_LOCKS = 0x7475706C  # advisory locks in this class are ours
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
    FROM jsonb_array_elements(CAST(CAST(:hits AS text) AS jsonb)) AS h""")
_PUBLICATIONS = sa.text("SELECT pubname::text FROM pg_catalog.pg_publication WHERE puballtables ORDER BY 1")
_SUBSCRIBED = sa.text("""SELECT bool_or(active) FROM pg_catalog.pg_replication_slots
                         WHERE database = current_database() AND NOT temporary""")
_MAY_LEASE = sa.text("SELECT has_table_privilege(pg_catalog.to_regclass('tuplerank.watcher'), 'UPDATE')")
_LEASE = sa.text("""
    INSERT INTO tuplerank.watcher AS w
    VALUES (1, :holder, clock_timestamp() + make_interval(secs => CAST(:seconds AS float8)))
    ON CONFLICT (id) DO UPDATE SET holder = excluded.holder, expires = excluded.expires
    WHERE w.holder = excluded.holder OR w.expires < clock_timestamp() RETURNING 1""")
_READABLE = ", ".join(f"tuplerank.{name}" for name in ("version", "state", "weight_changes", "rankings"))
_FOR_HOSTS = ", ".join(f"tuplerank.{name}" for name in ("changes", "batches", "snapshots", "snapshot_parts"))


class PostgreSQLStore(Store):
    dialect, tables, takes_requests, locks_by_table = "postgresql", POSTGRESQL_TABLES, True, True
    literal = staticmethod(pg_literal)

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self.capture = PostgreSQLCapture(database)
        self._own_rights: Rights | None = None
        self._own_state: State | None = None

    def rights(self, connection: sa.Connection) -> Rights | None:
        found = {name: rights for name, *rights in connection.execute(_RIGHTS)}
        if "state" not in found:
            return None
        return Rights(found["state"][0], found.get("changes", [False])[0], all(found["state"]))

    def state_for_query(self, connection: sa.Connection, stamp: str, *, borrowed: bool) -> State | None:
        if (rights := self.rights(connection)) is None:
            return None
        if borrowed and not rights.changes and self._own_rights != rights:
            # The caller has taken on a lesser role, but the weights and the snapshot are the ranker's own.
            if self.database.can_spare(connection):
                each_time = self.database.lingering(close=False)
                with suppress(DatabaseError), each_time, self.database.visit(LONGEST_WAIT_SECONDS) as own:
                    return self.state_for_query(own, stamp, borrowed=False)
            if self._own_state:
                return self._own_state
        state = self._read_state(connection, rights)
        if not borrowed:
            if not rights.state and self._own_rights != rights:
                log.warning("This role does not see stored weights or settings. Run `tuplerank install --grant ROLE`.")
            self._own_rights, self._own_state = rights, state
        return state

    def lock(self, connection: sa.Connection) -> None:
        if not connection.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({_LOCKS}, 1)").scalar():
            raise Busy(f"Another process is writing tuplerank's tables in {self.database.name}. Try again after it.")

    def join(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("SELECT 1")

    @contextmanager
    def leadership(self, interval: float) -> Iterator[Leadership]:
        lease = Lease(self.database, max(SHORTEST_LEASE_SECONDS, INTERVALS_PER_LEASE * interval))
        try:
            yield lease
        finally:
            with suppress(DatabaseError):
                lease.release()

    def user(self, connection: sa.Connection) -> str:
        return str(connection.scalar(sa.text("SELECT session_user")))

    def normal_form(self, connection: sa.Connection, query: str) -> str:
        """The server decides, so that its own lookups agree in every locale."""
        return str(connection.scalar(sa.select(sa.func.tuplerank.normal_form(query))))

    def insert_hits(self, connection: sa.Connection, hits: Sequence[Hit]) -> None:
        rows = [(h.query_id, h.rank, h.entity.name, key_json(h.entity, h.key), h.score) for h in hits]
        connection.execute(_INSERT_HITS, {"hits": json.dumps(rows, ensure_ascii=False)})

    def harmed_publications(self, connection: sa.Connection) -> list[str]:
        return list(connection.scalars(_PUBLICATIONS))

    def has_active_subscriber(self, connection: sa.Connection) -> bool:
        return bool(connection.scalar(_SUBSCRIBED))

    def has_readers(self, connection: sa.Connection) -> bool:
        return bool(connection.scalars(_READERS).all())

    def storable(self, connection: sa.Connection, texts: Sequence[str]) -> list[str]:
        def fits(text: str) -> bool:
            with suppress(Unreadable), self.database.briefly(connection):
                return bool(connection.scalar(sa.text("SELECT CAST(:text AS text) IS NOT NULL"), {"text": text}))
            return False

        with self.database.briefly(connection):
            holds_all = connection.exec_driver_sql("SELECT getdatabaseencoding() = 'UTF8'").scalar()
        return [text for text in texts if holds_all or text.isascii() or fits(text)]

    def describe(self, schema: Schema) -> list[str]:
        places = set(schema.secret_columns)
        for table, entity in enumerate(schema.entities):
            for column in [*(text.column for text in entity.text), *entity.key]:
                places.update(schema.stored_in(table, column))
        listed = json.dumps(sorted([*source, name] for source, name in places), ensure_ascii=False)
        return [f"UPDATE tuplerank.state SET searched = {pg_literal(listed)}"]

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
        # Default privileges would show a snapshot's text to other roles.
        new = "tuplerank.shown_queries" if self.rights(connection) else "ALL TABLES IN SCHEMA tuplerank"
        statements += [f"REVOKE ALL ON {new} FROM {pg_quoted(role)}" for role in connection.scalars(_DEFAULT_GRANTEES)]
        views = [f"tuplerank.{pg_quoted(name)}" for name, _ in connection.execute(_VIEWS)]
        for role in map(pg_quoted, dict.fromkeys([*readers, *hosts])):
            statements += [
                f"GRANT USAGE ON SCHEMA tuplerank TO {role}",
                f"GRANT SELECT ON {', '.join([_READABLE, *views])} TO {role}",
                f"GRANT EXECUTE ON FUNCTION tuplerank.search, tuplerank.request, tuplerank.normal_form TO {role}",
            ]
        return statements + [f"GRANT SELECT ON {_FOR_HOSTS} TO {pg_quoted(role)}" for role in hosts]

    def view_changes(
        self, connection: sa.Connection, schema: Schema | None, revision: str, prune: bool, readers: Sequence[str] = ()
    ) -> list[str]:
        texts = {view_name(each): view_text(connection, each) for each in (schema.entities if schema else ())}
        earlier = {name: as_in_revision_0002(text) for name, text in texts.items()}
        texts = texts if revision >= "0003" else earlier
        present = {name: note for name, note in connection.execute(_VIEWS)}  # noqa: C416
        # One with the same columns is replaced in place, so that the views that analysts built on it stay.
        fitting = {
            name for name in present if name in texts and present[name] in map(digest, (texts[name], earlier[name]))
        }
        outdated = [name for name in present if name not in fitting and (prune or name in texts)]
        statements = [f"DROP VIEW tuplerank.{pg_quoted(name)}" for name in outdated]
        roles = ", ".join(map(pg_quoted, sorted({*readers, *connection.scalars(_READERS)})))
        others = ", ".join(["PUBLIC", *map(pg_quoted, connection.scalars(_DEFAULT_GRANTEES))])
        for name, text in texts.items():
            if present.get(name) != digest(text):
                view = f"tuplerank.{pg_quoted(name)}"
                statements.append(f"CREATE OR REPLACE VIEW {view} AS\n{text}")
                statements.append(f"COMMENT ON VIEW {view} IS '{digest(text)}'")
                if name not in fitting:
                    statements.append(f"REVOKE ALL ON {view} FROM {others}")
                    statements += [f"GRANT SELECT ON {view} TO {roles}"] if roles else []
        return statements


class Lease(Leadership):
    """A row with a time limit. A lock would need an open transaction, or a session that a pooler does not keep."""

    def __init__(self, database: Database, seconds: float) -> None:
        self._database, self._seconds, self._holder = database, seconds, uuid.uuid4().hex
        self._renew_at = 0.0

    def hold(self) -> bool:
        if (now := time.monotonic()) >= self._renew_at and self._take(self._seconds):
            self._renew_at = now + self._seconds / INTERVALS_PER_LEASE
        return now < self._renew_at

    def release(self) -> None:
        if self._renew_at:
            self._take(0.0)

    def _take(self, seconds: float) -> bool:
        with self._database.connect() as connection, self._database.writing(connection, None):
            if not connection.scalar(_MAY_LEASE):  # before revision 0003 there is no such table
                return True
            return bool(connection.scalar(_LEASE, {"holder": self._holder, "seconds": seconds}))
