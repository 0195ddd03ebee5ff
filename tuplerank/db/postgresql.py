"""PostgreSQL."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from sqlalchemy import Connection, Engine, Select, text

from tuplerank.db.database import BATCH_ROWS, Batch, Database, Place, TableFacts

OUR_SCHEMA = "tuplerank"
QUICK_STAMP_SECONDS = 0.01
STAMP_TIME_SHARE = 0.05

_USER_SCHEMA = f"n.nspname !~ '^pg_' AND n.nspname NOT IN ('information_schema', '{OUR_SCHEMA}')"
_USER_TABLES = f"""
    pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid >= 16384 AND c.relkind IN ('r', 'p', 'v', 'm', 'f') AND {_USER_SCHEMA}"""
_STAMP = text(f"""
    SELECT sum(pg_catalog.hashtextextended(concat(
        c.oid, n.nspname, '.', c.relname, c.relacl, c.relispartition, c.relispopulated, c.relrowsecurity,
        ARRAY(SELECT concat(attname, ' ', atttypid, attnotnull, attacl) FROM pg_catalog.pg_attribute
              WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
        ARRAY(SELECT oid FROM pg_catalog.pg_constraint WHERE conrelid = c.oid ORDER BY oid)), 0))
    FROM {_USER_TABLES}""")
_FACTS = text(f"""
    SELECT n.nspname, c.relname, c.relispopulated,
        has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT'),
        ARRAY(SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0
              AND NOT attisdropped AND NOT has_column_privilege(c.oid, attnum, 'SELECT')),
        (SELECT ARRAY[pn.nspname::text, p.relname::text] FROM pg_catalog.pg_inherits i
         JOIN pg_catalog.pg_class p ON p.oid = i.inhparent JOIN pg_catalog.pg_namespace pn ON pn.oid = p.relnamespace
         WHERE i.inhrelid = c.oid AND i.inhseqno = 1)
    FROM {_USER_TABLES}""")
_KEY_COLUMNS = """ARRAY(SELECT attname::text FROM unnest({}) WITH ORDINALITY AS key (number, place)
    JOIN pg_catalog.pg_attribute ON attrelid = {} AND attnum = number ORDER BY place)"""
_FOREIGN_KEYS = text(f"""
    SELECT c.relname, {_KEY_COLUMNS.format("conkey", "conrelid")} AS constrained_columns, rn.nspname AS referred_schema,
        r.relname AS referred_table, {_KEY_COLUMNS.format("confkey", "confrelid")} AS referred_columns
    FROM pg_catalog.pg_constraint
    JOIN pg_catalog.pg_class c ON c.oid = conrelid JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_class r ON r.oid = confrelid JOIN pg_catalog.pg_namespace rn ON rn.oid = r.relnamespace
    WHERE contype = 'f' AND n.nspname = :schema ORDER BY conname""")
_SCHEMAS = text(f"SELECT n.nspname FROM pg_catalog.pg_namespace n WHERE {_USER_SCHEMA} ORDER BY 1")
_IDENTITY = text("SELECT current_database(), current_user, current_setting('search_path'), current_setting('port')")


class PostgreSQL(Database):
    def __init__(self, engine: Engine, owned: bool) -> None:
        super().__init__(engine, owned)
        self._stamp = ""
        self._stamp_expires = 0.0

    @property
    def name(self) -> str:
        url = self.engine.url
        host = (url.host or "").rpartition("@")[2]
        place = f" at {host}{f':{url.port}' if url.port else ''}" if host else ""
        return f"the PostgreSQL database{f' {url.database!r}' if url.database else ''}{place}"

    def identity(self) -> list[str]:
        url = self.engine.url
        with self.connect() as connection:
            info = getattr(connection.connection.driver_connection, "info", None)
            host = getattr(info, "host", url.host or url.query.get("host"))
            options = url.query.get("options")
            return ["postgresql", *map(str, (host, url.port, options, *connection.execute(_IDENTITY).one()))]

    def stamp(self, connection: Connection) -> str:
        started = time.monotonic()
        self._stamp = str(connection.scalar(_STAMP))
        took = time.monotonic() - started
        self._stamp_expires = started + took / STAMP_TIME_SHARE if took > QUICK_STAMP_SECONDS else 0.0
        return self._stamp

    def recent_stamp(self, connection: Connection) -> str:
        """With thousands of tables the stamp is slow, so it gets a twentieth of the time at most."""
        return self._stamp if time.monotonic() < self._stamp_expires else self.stamp(connection)

    def schemas(self, connection: Connection) -> tuple[str | None, list[str | None]]:
        return connection.scalar(text("SELECT current_schema()")), list(connection.scalars(_SCHEMAS))

    def table_facts(self, connection: Connection) -> TableFacts:
        facts = TableFacts()
        for schema, table, populated, readable, hidden, parent in connection.execute(_FACTS):
            if not readable:
                facts.unusable[schema, table] = "this role may not read it"
            elif not populated:
                facts.unusable[schema, table] = "a materialized view that has never been refreshed"
            if parent:
                facts.parents[schema, table] = (parent[0], parent[1])
            facts.hidden_columns[schema, table] = set(hidden)
        return facts

    def foreign_keys(self, connection: Connection, schema: str | None, names: list[str]) -> dict[Place, list[Any]]:
        """The inspector parses each constraint's text, and mistakes a reference into the default schema."""
        found: dict[Place, list[Any]] = {}
        for key in connection.execute(_FOREIGN_KEYS, {"schema": schema}).mappings():
            found.setdefault((schema, key["relname"]), []).append(key)
        return found

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.connect() as connection:
            yield connection.execution_options(isolation_level="REPEATABLE READ")

    def stream(self, connection: Connection, statement: Select[Any]) -> Iterator[Batch]:
        if self.engine.dialect.driver != "psycopg" or self.engine.dialect.is_async:
            yield from super().stream(connection, statement)
            return
        query = str(statement.compile(connection, compile_kwargs={"literal_binds": True})).replace("%%", "%")
        driver: Any = connection.connection.driver_connection
        with driver.cursor() as cursor:
            types = [column.type_code for column in cursor.execute(f"{query} LIMIT 0").description]
            with cursor.copy(f"COPY ({query}) TO STDOUT") as copy:
                copy.set_types(types)
                rows = copy.rows()
                while batch := list(islice(rows, BATCH_ROWS)):
                    yield batch

    @contextmanager
    def read_only(self, connection: Connection) -> Iterator[None]:
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        yield

    def remedy(self, cause: str) -> str:
        if "password" in cause or "role" in cause:
            return "Check the user name and the password."
        if "permission denied" in cause or "must be owner" in cause:
            return "Grant the role that right, or connect as another role."
        if "lock timeout" in cause:
            return "Try again when the transactions that hold its tables have ended."
        if "depend" in cause:
            return "Drop the objects that use tuplerank's views first."
        if "No space" in cause:
            return "Free some disk space on the server."
        if "read-only" in cause:
            return "Connect to the primary server."
        return "Check the URL, and that the server is running."
