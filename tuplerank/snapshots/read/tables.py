"""The first half of a build: copying what is needed out of the database, so that its transaction is short."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import Any

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.db.database import Database
from tuplerank.db.spool import Batch, SetAside
from tuplerank.errors import Unreadable
from tuplerank.graph.ledger import select_ledger
from tuplerank.graph.statements import Reader, select_links, select_rows, taken_by_value
from tuplerank.schema.model import Relation, Schema, Source
from tuplerank.store.watched import watched_columns


class CannotRead(Exception):
    """A table or a relation that the build must do without."""

    def __init__(self, name: str, error: Unreadable) -> None:
        super().__init__(name)
        self.name, self.error = name, error


@dataclass
class Extract:
    """Each part can be read once."""

    rows: list[Iterator[Batch]] = field(default_factory=list)  # by entity
    links: list[Iterator[Batch]] = field(default_factory=list)  # by relation
    by_value: list[bool] = field(default_factory=list)  # by relation: see `select_links`
    ledgers: dict[Source, Iterator[Batch]] = field(default_factory=dict)


def step_count(schema: Schema) -> int:
    """Each table is read, then indexed."""
    return 2 * (len(schema.entities) + len(schema.relations)) + 1


def extract(
    database: Database,
    connection: sa.Connection,
    set_aside: SetAside,
    schema: Schema,
    ledgers: Collection[Source],
    progress: Progress,
    lock_wait: float | None,
) -> Extract:
    """Each statement lets go of its locks before the next, so a migration waits for one table at most."""
    found, steps = Extract(), step_count(schema)

    def read(name: str, statement: sa.Select[Any]) -> Iterator[Batch]:
        def counted(step: int, count: int) -> None:
            progress(f"reading {name}: {count:,} rows", step, steps)

        try:
            with database.briefly(connection, lock_wait):
                return set_aside(statement, partial(counted, len(found.rows) + len(found.links)))
        except Unreadable as error:
            raise CannotRead(name, error) from error

    for entity in schema.entities:
        found.rows.append(
            iter(()) if entity.derived else read(entity.name, select_rows(schema, entity, rowid=entity.has_rowid)[0])
        )
    for relation in schema.relations:
        derived = schema.entities[schema.ends(relation)[1]].derived
        is_made = bool(relation.parts or (derived and derived.phrases))
        found.by_value.append(is_made or _holds_only_integers(connection, schema, relation))
        if is_made:
            found.links.append(iter(()))
        else:
            statement, _ = select_links(schema, relation, found.by_value[-1], rowids=not derived)
            found.links.append(read(relation.name, statement))
    for source, columns in watched_columns(schema).items():
        if source in ledgers:
            found.ledgers[source] = read(source.table, select_ledger(source, columns)[0])
    return found


def _holds_only_integers(connection: sa.Connection, schema: Schema, relation: Relation) -> bool:
    """On SQLite a column that is declared an integer may hold something else, which only a join can match."""
    ends = compress((relation.start, relation.end), taken_by_value(schema, relation))
    columns = [end.columns[0] for end in ends]
    if relation.through.schema is not None or not columns:
        return True
    owner = None if relation.is_table else schema.entities[schema.ends(relation)[0]]
    reader = Reader(relation.through, columns, owner)
    other = [sa.func.typeof(reader[column]).in_(["text", "real", "blob"]) for column in columns]
    return connection.execute(sa.select(1).select_from(reader.clause).where(sa.or_(*other)).limit(1)).first() is None
