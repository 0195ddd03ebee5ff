"""Change capture on PostgreSQL: statement triggers, so a bulk write pays once."""

from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from tuplerank.db.database import Place
from tuplerank.graph.folder import digest
from tuplerank.graph.keys import Key
from tuplerank.graph.statements import NATIVE_KINDS
from tuplerank.schema.model import Column, Source
from tuplerank.store.capture import Capture, Entry, Log, Watch
from tuplerank.store.scripts import pg_literal, pg_quoted, script

STATEMENT_LIMIT = 50_000
LOG_LIMIT = 200_000

_EVENTS = {
    "insert": "REFERENCING NEW TABLE AS new_rows",
    "update": "REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows",
    "delete": "REFERENCING OLD TABLE AS old_rows",
    "truncate": "",
}
_OUR_FUNCTIONS = """pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace pn
    ON pn.oid = p.pronamespace AND pn.nspname = 'tuplerank' AND p.proname ~ '^capture_'"""
# Disabling a trigger changes its xmin, and rewriting a table its relfilenode.
_STAMP = sa.text(f"""
    SELECT sum(pg_catalog.hashtextextended(concat(t.oid, ' ', t.xmin, ' ', c.relfilenode), 0))
    FROM {_OUR_FUNCTIONS} JOIN pg_catalog.pg_trigger t ON t.tgfoid = p.oid
    JOIN pg_catalog.pg_class c ON c.oid = t.tgrelid""")
_INSTALLED = sa.text(f"""
    SELECT pg_catalog.obj_description(p.oid, 'pg_proc'), n.nspname, c.relname,
        count(*) FILTER (WHERE t.tgenabled IN ('O', 'A'))
    FROM {_OUR_FUNCTIONS} LEFT JOIN pg_catalog.pg_trigger t ON t.tgfoid = p.oid
    LEFT JOIN pg_catalog.pg_class c ON c.oid = t.tgrelid LEFT JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    GROUP BY 1, 2, 3""")
# Above a foreign partition, a trigger with transition tables would make writes fail.
_WATCHABLE = sa.text("""
    WITH RECURSIVE above_foreign (oid) AS (
        SELECT oid FROM pg_catalog.pg_class WHERE relkind = 'f'
        UNION SELECT inhparent FROM pg_catalog.pg_inherits JOIN above_foreign ON oid = inhrelid)
    SELECT n.nspname, c.relname,
        ARRAY(SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0)
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid >= 16384 AND c.relkind IN ('r', 'p') AND has_table_privilege(c.oid, 'TRIGGER')
        AND c.oid NOT IN (SELECT oid FROM above_foreign)""")
_TYPES = sa.text("""
    WITH RECURSIVE typed (name, type, modifier) AS (
        SELECT attname::text, atttypid, atttypmod FROM pg_catalog.pg_attribute
        WHERE attrelid = pg_catalog.to_regclass(:table) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT name, typbasetype, typtypmod FROM typed JOIN pg_catalog.pg_type t ON t.oid = type AND typtype = 'd')
    SELECT name, pg_catalog.format_type(type, modifier), type < 16384
    FROM typed JOIN pg_catalog.pg_type t ON t.oid = type AND typtype <> 'd'""")
_LOG = sa.text("SELECT id, source, key::text FROM tuplerank.changes")
# A row that a writer is cutting stays for the next batch.
_TAKE = sa.text("""
    DELETE FROM tuplerank.changes WHERE id = ANY (ARRAY(SELECT id FROM tuplerank.changes FOR UPDATE SKIP LOCKED))
    RETURNING source, key::text""")


def full_name(source: Source) -> str:
    return f"{pg_quoted(source.schema or '')}.{pg_quoted(source.table)}"


def column_types(connection: sa.Connection, source: Source) -> dict[str, tuple[str, bool]]:
    """Each column's type under any domains, and whether that is built in."""
    table = ".".join('"' + (part or "").replace('"', '""') + '"' for part in source)
    return {name: (kind, built_in) for name, kind, built_in in connection.execute(_TYPES, {"table": table})}


class PostgreSQLCapture(Capture):
    def stamp(self, connection: sa.Connection) -> str:
        return f"{self.database.stamp(connection)} {connection.scalar(_STAMP)}"

    def installed(self, connection: sa.Connection) -> list[tuple[Watch, bool]]:
        found = [(Watch.parse(text), place, count) for text, *place, count in connection.execute(_INSTALLED) if text]
        return [(watch, list(watch.source) == place and count == len(_EVENTS)) for watch, place, count in found]

    def watchable(self, connection: sa.Connection) -> Mapping[Place, Sequence[str]]:
        return {(schema, table): columns for schema, table, columns in connection.execute(_WATCHABLE)}

    def parents(self, connection: sa.Connection) -> Mapping[Place, Place]:
        return self.database.table_facts(connection).parents

    def create(self, connection: sa.Connection, watch: Watch) -> list[str]:
        function, columns = _function(watch), ", ".join(f"r.{pg_quoted(column)}" for column in watch.columns)
        body = script("postgresql", "capture.sql")
        body = body.format(columns=columns, statement_limit=STATEMENT_LIMIT, log_limit=LOG_LIMIT)
        triggers = [
            f"CREATE TRIGGER tuplerank_{event} AFTER {event.upper()} ON {full_name(watch.source)} {rows} "
            f"FOR EACH STATEMENT EXECUTE FUNCTION {function}({pg_literal(watch.text())})"
            for event, rows in _EVENTS.items()
        ]
        return [
            f"CREATE FUNCTION {function}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER "
            f"SET search_path = pg_catalog, pg_temp AS {pg_literal(body)}",
            f"COMMENT ON FUNCTION {function}() IS {pg_literal(watch.text())}",
            f"REVOKE ALL ON FUNCTION {function}() FROM PUBLIC",
            *triggers,
        ]

    def drop(self, watch: Watch) -> list[str]:
        """Dropping a trigger takes the table's owner; dropping its function does not."""
        return [f"DROP FUNCTION IF EXISTS {_function(watch)}() CASCADE"]

    def read_log(self, connection: sa.Connection, after: int) -> Log:
        """Ids are not in the order of commits, so the cursor only tells whether the log is the same."""
        rows = connection.execute(_LOG).all()
        cursor = sum(row.id for row in rows)
        return Log([] if cursor == after else [(row.source, row.key) for row in rows], cursor)

    def has_entries(self, connection: sa.Connection) -> bool:
        return connection.exec_driver_sql("SELECT 1 FROM tuplerank.changes LIMIT 1").first() is not None

    def take_log(self, connection: sa.Connection) -> list[Entry]:
        return [(source, key) for source, key in connection.execute(_TAKE)]

    def decode(
        self, connection: sa.Connection, watch: Watch, columns: Sequence[Column], logged: list[str]
    ) -> list[Key]:
        types = column_types(connection, watch.source)
        values: list[sa.ColumnElement[object]] = []
        for column in columns:
            value = f"CAST(entry ->> {watch.columns.index(column.name)} AS {types[column.name][0]})"
            values.append(sa.literal_column(value if column.kind in NATIVE_KINDS else f"CAST({value} AS text)"))
        entries = sa.text("jsonb_array_elements(CAST(:logged AS jsonb)) AS entry")
        statement = sa.select(*(value.label(None) for value in values)).select_from(entries)
        return [tuple(row) for row in connection.execute(statement, {"logged": f"[{','.join(logged)}]"})]


def _function(watch: Watch) -> str:
    return f"tuplerank.capture_{digest(watch)[:16]}"
