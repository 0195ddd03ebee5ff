"""The store that fits a database."""

from tuplerank.db.database import Database
from tuplerank.db.sqlite import SQLite
from tuplerank.store.postgresql import PostgreSQLStore
from tuplerank.store.sqlite import SQLiteStore
from tuplerank.store.store import Store


def open_store(database: Database) -> Store:
    return SQLiteStore(database) if isinstance(database, SQLite) else PostgreSQLStore(database)
