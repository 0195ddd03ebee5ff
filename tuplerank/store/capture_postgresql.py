"""Change capture on PostgreSQL.

A table's inserts are logged once for each statement, so a bulk insert pays little. All else is logged by the table that
holds the row: a trigger that collected the rows of a table's children would fail once a foreign table was among them.
"""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import sqlalchemy as sa

from tuplerank.aliases import Key
from tuplerank.db import pgcatalog
from tuplerank.db.database import Place
from tuplerank.db.keytypes import UNDECLARED
from tuplerank.hashing import digest
from tuplerank.schema.expressions import as_key
from tuplerank.schema.model import Column, Schema, Source
from tuplerank.store import log_postgresql
from tuplerank.store.capture import Capture, Cursor, Entry, Log, Step, Triggers, Watch
from tuplerank.store.scripts import pg_literal, pg_quoted, script
from tuplerank.store.watched import read_columns, watched_columns

LIMITS = {
    "transaction_limit": 50_000,  # rows; past it a full build is about as quick
    "log_limit": 200_000,  # entries that nobody has read
    "log_bytes": 4 * 2**20,
    "keys_between_looks": 16_384,  # at the log's size, which takes about as long as logging a thousand rows
}

BODY_VERSION = 2  # of capture.sql; `upgrade` replaces the functions of an earlier one
_EVENTS = ("insert", "update", "delete", "truncate")
_INTEGER_TYPES = {f"pg_catalog.int{size}" for size in (2, 4, 8)}
_PLAIN_TYPES = {UNDECLARED, *_INTEGER_TYPES, *(f"pg_catalog.{name}" for name in ("text", "varchar", "uuid"))}
# Other values are written as the session says, in forms that may lose something or read back differently.
_STYLES = " SET DateStyle = 'ISO' SET IntervalStyle = 'postgres' SET extra_float_digits = 3"
_FIELD = r'"(?:[^"]|"")*+"|[^",()]*+'
_RECORD = re.compile(rf"\((?:{_FIELD})(?:,(?:{_FIELD}))*+\)")
_FIELDS = re.compile(rf"[(,]({_FIELD})")
_OUR_FUNCTIONS = """pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace pn
    ON pn.oid = p.pronamespace AND pn.nspname = 'tuplerank' AND p.proname ~ '^capture_'"""
# The searched tables and their children, with the named columns and every enum that those are made of.
_STAMP = sa.text(f"""
    WITH {pgcatalog.BEHIND.format("")},
    used AS (SELECT attrelid, attnum, attname, atttypid FROM pg_catalog.pg_attribute JOIN behind ON attrelid = oid
             WHERE CAST(CAST(:columns AS text) AS jsonb) -> CAST(attname AS text) IS NOT NULL),
    types (oid) AS (
        SELECT atttypid FROM used UNION SELECT part FROM types JOIN pg_catalog.pg_type t USING (oid), LATERAL (
            VALUES (typelem), (typbasetype) UNION SELECT atttypid FROM pg_catalog.pg_attribute WHERE attrelid = typrelid
        ) AS parts (part))
    SELECT pg_catalog.md5(concat(sum(pg_catalog.hashtextextended(concat(c.relname, {pgcatalog.STORAGE},
            {pgcatalog.POLICIES}, CASE WHEN c.relrowsecurity THEN {pgcatalog.ROLES} END), 0)),
        (SELECT sum(pg_catalog.hashtext(CAST(used AS text))) FROM used),
        (SELECT sum(pg_catalog.hashtext(concat(e.oid, enumlabel))) FROM pg_catalog.pg_enum e
         JOIN types ON enumtypid = types.oid)))
    FROM behind JOIN pg_catalog.pg_class c USING (oid)""")
_CHILDREN = sa.text("""
    SELECT pn.nspname, p.relname, n.nspname, c.relname FROM pg_catalog.pg_inherits
    JOIN pg_catalog.pg_class c ON c.oid = inhrelid JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_class p ON p.oid = inhparent JOIN pg_catalog.pg_namespace pn ON pn.oid = p.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f')""")
# Policies that ask another table, a function of the application's, or the clock.
_ERRATIC = sa.text("""
    SELECT n.nspname, c.relname FROM pg_catalog.pg_policy p
    JOIN pg_catalog.pg_class c ON c.oid = polrelid JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE row_security_active(c.oid) AND polcmd IN ('r', '*') AND (
        pg_get_expr(polqual, polrelid) ~* 'select |now[(]|current_(date|time)|localtime|_timestamp[(]'
        OR EXISTS (SELECT FROM pg_catalog.pg_depend
                   WHERE classid = p.tableoid AND objid = p.oid AND refclassid = 'pg_catalog.pg_proc'::regclass))""")
# In `tgtype`, 1 is a row trigger and 4 an insert's. Revision 0002 had statement triggers alone.
_INSTALLED = sa.text(f"""
    SELECT pg_catalog.obj_description(p.oid, 'pg_proc'), n.nspname, c.relname, split_part(p.prosrc, chr(10), 1),
        count(*) FILTER (WHERE t.tgenabled IN ('O', 'A')) = {len(_EVENTS)}
        AND (bool_or(t.tgtype & 5 = 5) OR NOT c.relispartition) AND c.relkind = 'r'
        AND (bool_or(t.tgtype & 1 = 1)
             OR NOT EXISTS (SELECT FROM pg_catalog.pg_inherits WHERE c.oid IN (inhrelid, inhparent)))
    FROM {_OUR_FUNCTIONS} LEFT JOIN pg_catalog.pg_trigger t ON t.tgfoid = p.oid
    LEFT JOIN pg_catalog.pg_class c ON c.oid = t.tgrelid LEFT JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    GROUP BY 1, 2, 3, 4, c.oid, c.relispartition, c.relkind""")
_TABLES = "pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace WHERE c.oid >= 16384"
_WATCHABLE = sa.text(f"""
    SELECT n.nspname, c.relname,
        ARRAY(SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0)
    FROM {_TABLES} AND c.relkind = 'r' AND has_table_privilege(c.oid, 'TRIGGER')""")
_PARTITIONED = sa.text(f"SELECT n.nspname, c.relname FROM {_TABLES} AND c.relkind = 'p'")
_PARTITIONS = sa.text(f"SELECT n.nspname, c.relname FROM {_TABLES} AND c.relispartition")
# A statement's trigger gets its rows through a temporary file, so such a limit would fail a large insert.
_LIMITS_TEMPORARY_FILES = sa.text("""
    SELECT current_setting('temp_file_limit') <> '-1' OR EXISTS (
        SELECT FROM pg_catalog.pg_db_role_setting s, unnest(setconfig) AS one WHERE one ~ '^temp_file_limit=[^-]'
            AND s.setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())))""")
# A row that a writer is cutting stays for the next batch.
_TAKE = sa.text("""
    DELETE FROM tuplerank.changes WHERE ctid = ANY (ARRAY(SELECT ctid FROM tuplerank.changes FOR UPDATE SKIP LOCKED))
    RETURNING source, key::text""")


class PostgreSQLCapture(Capture):
    def stamp(self, connection: sa.Connection, schema: Schema) -> str:
        named = {"tables": list(watched_columns(schema)), "columns": dict.fromkeys(read_columns(schema), 1)}
        return str(connection.scalar(_STAMP, {name: json.dumps(each) for name, each in named.items()}))

    def installed(self, connection: sa.Connection) -> list[Triggers]:
        types, found = self.database.column_types(connection), []
        for text, schema, table, heading, whole in connection.execute(_INSTALLED):
            if text:
                watch = Watch.parse(text)
                current = _heading(_types_of(watch, types)) in heading
                found.append(Triggers(watch, bool(whole) and watch.source == (schema, table), current))
        return found

    def watchable(self, connection: sa.Connection) -> Mapping[Place, Sequence[str]]:
        return {(schema, table): columns for schema, table, columns in connection.execute(_WATCHABLE)}

    def children(self, connection: sa.Connection) -> Mapping[Place, Sequence[Place]]:
        found: dict[Place, list[Place]] = {}
        for parent_schema, parent, schema, table in connection.execute(_CHILDREN):
            found.setdefault((parent_schema, parent), []).append((schema, table))
        return found

    def erratic(self, connection: sa.Connection) -> Collection[Place]:
        return {(schema, table) for schema, table in connection.execute(_ERRATIC)}

    def rowless(self, connection: sa.Connection) -> Collection[Place]:
        return {(schema, table) for schema, table in connection.execute(_PARTITIONED)}

    def create(self, connection: sa.Connection, wanted: Mapping[Source, Collection[str]]) -> dict[Watch, Step]:
        types, partitions = self.database.column_types(connection), set(map(tuple, connection.execute(_PARTITIONS)))
        by_row = bool(connection.scalar(_LIMITS_TEMPORARY_FILES))
        placed = {each.watch for each in self.installed(connection) if each.whole}
        watches = [Watch(source, tuple(sorted(names))) for source, names in wanted.items()]
        return {
            watch: self.drop(watch) * (watch not in placed)  # replacing takes a lighter lock, but stays on its table
            + _creation(watch, _types_of(watch, types), by_row or watch.source in partitions)
            for watch in watches
        }

    def drop(self, watch: Watch) -> list[str]:
        """Dropping a trigger takes the table's owner; dropping its function does not."""
        return [f"DROP FUNCTION IF EXISTS {_function(watch)}() CASCADE"]

    def read_log(self, connection: sa.Connection, revision: str, after: Cursor | None) -> Log:
        rows, cursor = log_postgresql.read(connection, revision, after)
        return Log([each for source, key in rows for each in _entries(source, key)], cursor)

    def has_news(self, connection: sa.Connection, revision: str, after: Cursor) -> bool:
        return log_postgresql.has_news(connection, revision, after)

    def has_entries(self, connection: sa.Connection) -> bool:
        return connection.exec_driver_sql("SELECT 1 FROM tuplerank.changes LIMIT 1").first() is not None

    def take_log(self, connection: sa.Connection) -> list[Entry]:
        return [each for source, key in connection.execute(_TAKE).all() for each in _entries(source, key)]

    def decode(
        self, connection: sa.Connection, watch: Watch, columns: Sequence[Column], logged: list[str]
    ) -> list[Key]:
        if all(column.sql_type in _INTEGER_TYPES for column in columns):  # which need no round trip
            places = [watch.columns.index(column.name) for column in columns]
            with suppress(ValueError):  # an entry from before the column's type was changed
                rows = map(json.loads, logged)
                return [tuple(None if row[n] is None else int(row[n]) for n in places) for row in rows]
        values = []
        for column in columns:
            kind = "text" if column.sql_type == UNDECLARED else column.sql_type
            value = f"CAST(entry ->> {watch.columns.index(column.name)} AS {kind})"
            values.append(as_key(sa.literal_column(value), column, watch.source).label(None))
        entries = sa.text("jsonb_array_elements(CAST(CAST(:logged AS text) AS jsonb)) AS entry")
        statement = sa.select(*values).select_from(entries)
        return [tuple(row) for row in connection.execute(statement, {"logged": f"[{','.join(logged)}]"})]


def _function(watch: Watch) -> str:
    return f"tuplerank.capture_{digest(watch)[:16]}"


def _types_of(watch: Watch, types: Mapping[Place, Mapping[str, str]]) -> list[str | None]:
    """A session keeps a function's plans until the function is replaced, so its text changes with these."""
    return [types.get(watch.source, {}).get(column) for column in watch.columns]


def _heading(types: list[str | None]) -> str:
    return digest([BODY_VERSION, types])


def _creation(watch: Watch, types: list[str | None], by_row: bool) -> Step:
    """A partition's statement triggers do not fire for rows that come through its parent, so it logs `by_row`."""
    rows = {"old": "OLD", "new": "NEW", "each": "r"}
    listed = {name: ", ".join(f"{row}.{pg_quoted(each)}" for each in watch.columns) for name, row in rows.items()}
    body = script("postgresql", "capture.sql").format(types=_heading(types), **listed, **LIMITS)
    function, table = _function(watch), ".".join(pg_quoted(part or "") for part in watch.source)
    styles = "" if _PLAIN_TYPES.issuperset(types) else _STYLES
    levels = dict.fromkeys(_EVENTS, "FOR EACH ROW") | {"truncate": "FOR EACH STATEMENT"}
    if not by_row:
        levels["insert"] = "REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT"
    return [
        f"CREATE OR REPLACE FUNCTION {function}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER "
        f"SET search_path = pg_catalog, pg_temp{styles} AS {pg_literal(body)}",
        f"COMMENT ON FUNCTION {function}() IS {pg_literal(watch.text())}",
        f"REVOKE ALL ON FUNCTION {function}() FROM PUBLIC",
        *(
            f"CREATE OR REPLACE TRIGGER tuplerank_{event} AFTER {event.upper()} ON {table} {level} "
            f"EXECUTE FUNCTION {function}({pg_literal(watch.text())})"
            for event, level in levels.items()
        ),
    ]


def _entries(source: str | None, key: str | None) -> list[Entry]:
    """Each row as a JSON array. Revision 0002 logged those. A later key is a string of rows in PostgreSQL's form."""
    if key is None or key.startswith("["):
        return [(source, key)]
    return [
        (source, json.dumps(list(map(_unquoted, _FIELDS.findall(row))), ensure_ascii=False))
        for row in _RECORD.findall(json.loads(key))
    ]


def _unquoted(field: str) -> str | None:
    return re.sub(r'(["\\])\1', r"\1", field[1:-1]) if field.startswith('"') else field or None
