"""The front door for asyncio. Each method runs TupleRank's own, with queries awaited and kernels in a thread."""

from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from sqlalchemy import URL
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, AsyncSession, async_scoped_session, create_async_engine

from tuplerank.admin.cache import Cache
from tuplerank.admin.weights import WeightAdmin
from tuplerank.aliases import CacheDir, Progress
from tuplerank.arguments import ModelSource
from tuplerank.db.connect import engine_options, parse_url
from tuplerank.db.offload import run_on_loop
from tuplerank.errors import TupleRankError
from tuplerank.paths.facade import Paths
from tuplerank.paths.model import PathModel
from tuplerank.ranker import TupleRank
from tuplerank.schema.report import SchemaReport
from tuplerank.service import ConfigSource

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def _synchronous(value: Any) -> Any:
    if isinstance(value, AsyncPathModel):
        return value._sync
    if isinstance(value, async_scoped_session):
        value = value()
    if isinstance(value, AsyncSession):
        return value.sync_session
    return value.sync_connection if isinstance(value, AsyncConnection) else value


def _awaitable(
    method: Callable[Concatenate[Any, Parameters], Result],
) -> Callable[Concatenate[Any, Parameters], Coroutine[Any, Any, Result]]:
    @wraps(method)
    async def call(self: Any, /, *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        named: Any = {name: _synchronous(value) for name, value in kwargs.items()}
        return await run_on_loop(lambda: method(self._sync, *map(_synchronous, args), **named))

    return call


class _Part:
    def __init__(self, synchronous: object) -> None:
        self._sync = synchronous


class AsyncWeights(_Part):
    list = _awaitable(WeightAdmin.list)
    set = _awaitable(WeightAdmin.set)
    apply = _awaitable(WeightAdmin.apply)
    reset = _awaitable(WeightAdmin.reset)
    history = _awaitable(WeightAdmin.history)
    rollback = _awaitable(WeightAdmin.rollback)
    export = _awaitable(WeightAdmin.export)
    load = _awaitable(WeightAdmin.load)
    read_examples = _awaitable(WeightAdmin.read_examples)
    evaluate = _awaitable(WeightAdmin.evaluate)
    learn = _awaitable(WeightAdmin.learn)


class AsyncCache(_Part):
    add = _awaitable(Cache.add)
    add_related = _awaitable(Cache.add_related)
    words = _awaitable(Cache.words)
    list = _awaitable(Cache.list)
    refresh = _awaitable(Cache.refresh)
    drop = _awaitable(Cache.drop)


class AsyncPathModel:
    def __init__(self, model: PathModel) -> None:
        self._sync = model
        self.paths, self.intercept, self.save = model.paths, model.intercept, model.save

    score = _awaitable(PathModel.score)
    predict = _awaitable(PathModel.predict)


def _giving_a_model(
    method: Callable[Concatenate[Any, Parameters], PathModel],
) -> Callable[Concatenate[Any, Parameters], Coroutine[Any, Any, AsyncPathModel]]:
    @wraps(method)
    def call(self: Any, /, *args: Parameters.args, **kwargs: Parameters.kwargs) -> AsyncPathModel:
        return AsyncPathModel(method(self, *args, **kwargs))

    return _awaitable(call)


class AsyncPaths(_Part):
    discover = _giving_a_model(Paths.discover)
    model = _giving_a_model(Paths.model)
    load = _giving_a_model(Paths.load)
    read_pairs = _awaitable(Paths.read_pairs)
    similar = _awaitable(Paths.similar)


class AsyncTupleRank:
    """TupleRank for an AsyncEngine and AsyncSession. Await each method, and also `schema`."""

    def __init__(
        self,
        engine_or_url: AsyncEngine | URL | str,
        models: ModelSource = None,
        config: ConfigSource = None,
        cache_dir: CacheDir = None,
        *,
        max_age: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._engine = engine_or_url if isinstance(engine_or_url, AsyncEngine) else _create_engine(engine_or_url)
        self._owns_engine = self._engine is not engine_or_url
        self._sync = TupleRank(self._engine.sync_engine, models, config, cache_dir, max_age=max_age, progress=progress)
        self.paths = AsyncPaths(self._sync.paths)
        self.weights = AsyncWeights(self._sync.weights)
        self.cache = AsyncCache(self._sync.cache)

    search = _awaitable(TupleRank.search)
    related = _awaitable(TupleRank.related)
    explain = _awaitable(TupleRank.explain)
    facets = _awaitable(TupleRank.facets)
    build = _awaitable(TupleRank.build)
    refresh = _awaitable(TupleRank.refresh)
    status = _awaitable(TupleRank.status)
    install = _awaitable(TupleRank.install)
    install_sql = _awaitable(TupleRank.install_sql)
    upgrade = _awaitable(TupleRank.upgrade)
    uninstall = _awaitable(TupleRank.uninstall)
    to_scipy = _awaitable(TupleRank.to_scipy)

    @property
    def database_name(self) -> str:
        return self._sync.database_name

    @property
    async def schema(self) -> SchemaReport:
        return await run_on_loop(lambda: self._sync.schema)

    async def close(self) -> None:
        await run_on_loop(self._sync.close)
        if self._owns_engine:
            await self._engine.dispose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()


def _create_engine(target: object) -> AsyncEngine:
    if hasattr(target, "dialect"):
        raise TupleRankError("AsyncTupleRank needs an AsyncEngine or a URL; give a plain Engine to TupleRank.")
    url = parse_url(target)
    if url.get_driver_name() == "pysqlite":
        url = url.set(drivername="sqlite+aiosqlite")
    try:
        return create_async_engine(url, **engine_options(url))
    except ImportError as error:
        raise TupleRankError(f"The async driver {error.name} is not installed; install it with pip.") from None
