"""Connections for our own work, which neither compete with the application's nor end its transactions."""

import os
import weakref
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from sqlalchemy import Connection, Engine, NullPool, Pool, QueuePool, SingletonThreadPool, StaticPool, event

_engines: weakref.WeakSet[Engine] = weakref.WeakSet()
_spare_pools: weakref.WeakKeyDictionary[Engine, Pool] = weakref.WeakKeyDictionary()


def shares_one_connection(engine: Engine) -> bool:
    return isinstance(engine.pool, StaticPool | SingletonThreadPool)


def is_full(engine: Engine) -> bool:
    pool = engine.pool
    return isinstance(pool, QueuePool) and not pool.checkedin() and 0 <= pool._max_overflow <= pool.overflow()


def spare_connection(engine: Engine) -> Connection:
    """From a twin of the engine's pool, with its creator and its listeners, that never makes anyone wait."""
    if isinstance(engine.pool, NullPool):
        return engine.connect()
    if (pool := _spare_pools.get(base := _base_of(engine))) is None:
        pool = engine.pool.recreate()
        if isinstance(pool, QueuePool):
            pool._max_overflow = -1
        pool = _spare_pools.setdefault(base, pool)
        if not event.contains(base, "engine_disposed", _dispose_spare_pool):
            event.listen(base, "engine_disposed", _dispose_spare_pool)
    return Connection(engine, pool.connect())


def close_idle_spares(engine: Engine) -> None:
    """The server may allow no more connections than the application's pool needs."""
    if pool := _spare_pools.get(_base_of(engine)):
        pool.dispose()


def guest_connection(engine: Engine, leave_alone: Callable[[Any], bool]) -> Connection:
    """On the one connection that a pool shares. Taking it the usual way would roll it back on its return.

    `leave_alone` says from the driver's connection whether commits and rollbacks are the application's business.
    """
    entry: Any = engine.pool._do_get()
    shared = entry.get_connection()
    guest: Any = _Guest(shared, leave_alone(engine.dialect.get_driver_connection(shared)))
    # An engine of its own, since a listener that emits BEGIN would fail inside the application's transaction.
    pool = NullPool(lambda: guest, dialect=engine.dialect)
    return Engine(pool, engine.dialect, engine.url, execution_options=engine.get_execution_options()).connect()


def tidier(connection: Connection) -> Callable[[str], None]:
    """Runs statements that tidy up. An interruption closes a connection, which tidies it, but not a guest's."""
    raw: Any = connection.connection.dbapi_connection

    def run(statement: str) -> None:
        if not connection.invalidated:
            connection.exec_driver_sql(statement)
        elif isinstance(raw, _Guest):
            with suppress(Exception), closing(raw.cursor()) as cursor:
                cursor.execute(statement)

    return run


class _Guest:
    def __init__(self, connection: Any, leave_alone: bool) -> None:
        ignored = ("close", "terminate", *(("commit", "rollback") if leave_alone else ()))
        vars(self).update(dict.fromkeys(ignored, lambda: None), _shared=connection)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._shared, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._shared, name, value)


def forget_after_fork(engine: Engine) -> None:
    """A child process must not speak on its parent's connections."""
    _engines.add(engine)


def _base_of(engine: Engine) -> Engine:
    while hasattr(engine, "_proxied"):  # what `execution_options` returns
        engine = engine._proxied
    return engine


def _dispose_spare_pool(engine: Engine) -> None:
    if pool := _spare_pools.pop(engine, None):
        pool.dispose()


def _drop_inherited_connections() -> None:
    _spare_pools.clear()
    for engine in list(_engines):
        engine.dispose(close=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_connections)
