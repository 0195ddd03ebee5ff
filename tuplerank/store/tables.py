"""Our tables as SQLAlchemy sees them. The scripts in sql/ create them, and docs/formats.md describes them."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from tuplerank.db.pgcatalog import OUR_SCHEMA
from tuplerank.db.sqlite import OUR_PREFIX


class Moment(sa.TypeDecorator[datetime]):
    """SQLite stores it as UTC text."""

    impl, cache_ok = sa.DateTime(timezone=True), True

    def process_result_value(self, value: Any, dialect: Any) -> Any:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Tables:
    def __init__(self, schema: str | None, prefix: str) -> None:
        def table(name: str, columns: str, **typed: Any) -> sa.TableClause:
            every = dict.fromkeys(columns.split()) | typed
            return sa.table(prefix + name, *(sa.column(*each) for each in every.items()), schema=schema)

        self.version = table("version", "version_num")
        self.state = table("state", "config weights weights_version generation basis", capture=sa.Boolean)
        self.weight_changes = table(
            "weight_changes", "number previous changed_by description weights", changed_at=Moment
        )
        self.queries = table("queries", "id query source request k basis weights_version", computed_at=Moment)
        self.hits = table("hits", "query_id rank table_name key score key_values key_bytes")
        self.requests = table("requests", "query requested_at")
        self.changes = table("changes", "id source key")
        self.batches = table("batches", "number token total changes")
        newest = self.batches.c.number.desc()
        self.last_batch = sa.select(*self.batches.c["number", "token", "total"]).order_by(newest).limit(1)
        self.snapshots = table("snapshots", "settings identifier origin total")
        self.snapshot_parts = table("snapshot_parts", "settings number", data=sa.LargeBinary)


POSTGRESQL_TABLES = Tables(OUR_SCHEMA, "")
SQLITE_TABLES = Tables(None, OUR_PREFIX)
