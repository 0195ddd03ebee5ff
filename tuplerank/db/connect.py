"""From what the user gave to a Database."""

import os
import weakref
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, exc, make_url

from tuplerank.db.database import Database
from tuplerank.db.postgresql import PostgreSQL
from tuplerank.db.sqlite import SQLite
from tuplerank.errors import TupleRankError

CONNECT_TIMEOUT_SECONDS = "10"
Target = Engine | URL | str | os.PathLike[str]
_BACKENDS: dict[str, type[Database]] = {"sqlite": SQLite, "postgresql": PostgreSQL}
_engines: weakref.WeakSet[Engine] = weakref.WeakSet()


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
    _engines.add(engine)
    return _backend(engine.url)(engine, owned=engine is not target)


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
    """Prepared statements are off, since a transaction pooler would hand them to the wrong connection."""
    unprepared = {"prepare_threshold": None} if url.get_driver_name().startswith("psycopg") else {}
    server = url.get_backend_name() != "sqlite"
    return {"pool_pre_ping": server, "connect_args": {} if url.get_driver_name() == "psycopg2" else unprepared}


def _backend(url: URL) -> type[Database]:
    if url.get_backend_name() not in _BACKENDS:
        raise TupleRankError(f"{url.get_backend_name()!r} is not supported; use SQLite or PostgreSQL.")
    return _BACKENDS[url.get_backend_name()]


def _drop_inherited_connections() -> None:
    for engine in list(_engines):
        if engine.url.database not in (None, "", ":memory:") or engine.dialect.name != "sqlite":
            engine.dispose(close=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_connections)
