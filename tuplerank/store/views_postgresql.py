"""The text of each table's ranked view on PostgreSQL."""

import sqlalchemy as sa

from tuplerank.hashing import digest
from tuplerank.schema.model import Entity
from tuplerank.store.scripts import pg_literal, pg_quoted, quoted
from tuplerank.store.store import key_column_names

LONGEST_NAME = 63  # bytes; PostgreSQL cuts a longer one
# Each column's type under any domains, and whether that is built in.
_TYPES = sa.text("""
    WITH RECURSIVE typed (name, type, modifier) AS (
        SELECT attname::text, atttypid, atttypmod FROM pg_catalog.pg_attribute
        WHERE attrelid = pg_catalog.to_regclass(:table) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT name, typbasetype, typtypmod FROM typed JOIN pg_catalog.pg_type t ON t.oid = type AND typtype = 'd')
    SELECT name, pg_catalog.format_type(type, modifier), type < 16384
    FROM typed JOIN pg_catalog.pg_type t ON t.oid = type AND typtype <> 'd'""")


def view_name(entity: Entity) -> str:
    name = f"ranked_{entity.name}".encode()
    if len(name) <= LONGEST_NAME:
        return name.decode()
    return f"{name[: LONGEST_NAME - 9].decode(errors='ignore')}_{digest(entity.name)[:8]}"


def view_text(connection: sa.Connection, entity: Entity) -> str:
    """Only built-in types are used, so the view depends on nothing of the application's."""
    table = ".".join(quoted(part or "") for part in entity.source)
    types = {name: (kind, built_in) for name, kind, built_in in connection.execute(_TYPES, {"table": table})}
    own, columns = f"h.table_name = {pg_literal(entity.name)}", []
    for column, name in zip(entity.key, key_column_names(entity), strict=True):
        is_phrase = entity.derived and entity.derived.phrases
        kind, built_in = types[column.name] if column.name in types and not is_phrase else ("text", True)
        # The CASE keeps the planner from casting another table's key.
        text = f"CASE WHEN {own} THEN h.key ->> {pg_literal(column.name)} END"
        typed = f"decode({text}, 'hex')" if kind == "bytea" else f"CAST({text} AS {kind if built_in else 'text'})"
        columns.append(f"{typed} AS {pg_quoted(name)}")
    return (
        f"SELECT q.query, h.rank, {', '.join(columns)}, h.score, q.computed_at,\n"
        "    (q.basis, q.weights_version) <> (SELECT s.basis, s.weights_version FROM tuplerank.state s) AS stale\n"
        f"FROM tuplerank.shown_queries q JOIN tuplerank.hits h ON h.query_id = q.id WHERE {own}"
    )


def as_in_revision_0002(text: str) -> str:
    return text.replace("\nFROM tuplerank.shown_queries q", "\nFROM tuplerank.queries q")
