"""From what the user gave to a Database."""

import os
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, exc, make_url

from tuplerank.db.database import Database
from tuplerank.db.pools import forget_after_fork
from tuplerank.db.postgresql import PostgreSQL
from tuplerank.db.sqlite import SQLite
from tuplerank.errors import TupleRankError

CONNECT_TIMEOUT_SECONDS = "10"
Target = Engine | URL | str | os.PathLike[str]
_BACKENDS: dict[str, type[Database]] = {"sqlite": SQLite, "postgresql": PostgreSQL}


def open_database(target: Target) -> Database:
    if isinstance(target, Engine):
        engine = target
    else:
        url = parse_url(target)
        if url.get_dialect().is_async:
            raise TupleRankError(f"{url.drivername} is an async driver; use AsyncTupleRank, or a plain URL.")
        try:
            engine = create_engine(url, **engine_options(url))
        except ImportError as error:
            raise TupleRankError(f"The driver {error.name} is not installed; install it or use a plain URL.") from None
    database = _backend(engine.url)(engine, owned=engine is not target)
    if not database.in_memory:
        forget_after_fork(engine)
    return database


def parse_url(target: object) -> URL:
    """A URL that names a supported driver, from a URL or the path of a SQLite file."""
    if not isinstance(target, URL | str | os.PathLike):
        raise TupleRankError(
            f"The database is a {type(target).__name__}; give an Engine, a URL or the path of a SQLite file. "
            "An AsyncEngine needs AsyncTupleRank."
        )
    if isinstance(target, str) and "://" not in target and ("password=" in target or target.startswith("postgres:")):
        raise TupleRankError("Give the database as a URL: postgresql://user:password@host/name.")
    if not isinstance(target, URL) and "://" not in os.fspath(target):
        return URL.create("sqlite", database=str(Path(target).expanduser()))
    try:
        url = make_url(target if isinstance(target, URL) else os.fspath(target))
        if url.drivername in ("postgres", "postgresql"):  # SQLAlchemy 2.0 would choose psycopg2
            url = url.set(drivername="postgresql+psycopg")
        _backend(url)
        url.get_dialect()
    except (exc.ArgumentError, ValueError):
        # The text is not repeated, since it may hold a password.
        raise TupleRankError("The database URL cannot be read; write postgresql://user:password@host/name.") from None
    if url.get_driver_name() == "psycopg" and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", CONNECT_TIMEOUT_SECONDS)})
    return url


def engine_options(url: URL) -> dict[str, Any]:
    driver, arguments = url.get_driver_name(), dict[str, Any]()
    if driver.startswith("psycopg") and "client_encoding" not in url.query:
        arguments["client_encoding"] = "utf8"  # the default is the server's, and under SQL_ASCII text comes as bytes
    if driver.startswith("psycopg") and driver != "psycopg2":
        arguments["prepare_threshold"] = None  # a transaction pooler would hand them to the wrong connection
    return {"pool_pre_ping": url.get_backend_name() != "sqlite", "connect_args": arguments}


def _backend(url: URL) -> type[Database]:
    if url.get_backend_name() not in _BACKENDS:
        raise TupleRankError(f"{url.get_backend_name()!r} is not supported; use SQLite or PostgreSQL.")
    return _BACKENDS[url.get_backend_name()]
