"""One ranker under threads, forked workers and asyncio."""

import asyncio
import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine

from tests.models import Base, Post, populate
from tests.support import labels, rows_of
from tuplerank import AsyncTupleRank, TupleRank, TupleRankError
from tuplerank.search import answers

QUERIES = ["knight translation", "parsing", "word sense disambiguation", "collins", "dialog systems", "tagger"] * 8


def answer(ranker, query):
    return [(hit.table, hit.key, hit.bounds) for hit in ranker.search(query)]


@pytest.mark.parametrize("backend", ["sqlite", "postgresql"])
def test_sixteen_threads_equal_one(sample, backend):
    with TupleRank(sample("aan", backend)) as ranker, ThreadPoolExecutor(16) as threads:
        together = list(threads.map(lambda query: answer(ranker, query), QUERIES))
        assert together == [answer(ranker, query) for query in QUERIES]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("backend", ["sqlite", "postgresql"])
def test_forked_workers_equal_their_parent_and_share_its_snapshot(sample, backend):
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    with TupleRank(sample("aan", backend)) as ranker:
        expected = [answer(ranker, query) for query in QUERIES[:6]]

        def work():
            maps = Path("/proc/self/maps")
            shared = not maps.exists() or any("r--s" in m and "/snapshot" in m for m in maps.read_text().splitlines())
            queue.put(([answer(ranker, query) for query in QUERIES[:6]], shared))

        workers = [context.Process(target=work) for _ in range(3)]
        for worker in workers:
            worker.start()
        assert [queue.get(timeout=120) for _ in workers] == [(expected, True)] * 3
        for worker in workers:
            worker.join()
        assert answer(ranker, QUERIES[0]) == expected[0]


def test_async_equals_sync_with_kernels_off_the_loop(db, monkeypatch, tmp_path):
    ranker = populate(db).ranker(Base, cache_dir=tmp_path / "other")
    passing = sa.select(Post).where(Post.id > 1)
    expected = ranker.search("ada garden"), ranker.related(("post", 1), within=passing)
    kernel_threads, top_k = set(), answers.top_k
    monkeypatch.setattr(answers, "top_k", lambda *a, **k: kernel_threads.add(threading.get_ident()) or top_k(*a, **k))

    async def main():
        url = db.url.replace("sqlite:", "sqlite+aiosqlite:").replace("postgresql:", "postgresql+psycopg:")
        engine = create_async_engine(url)
        async with AsyncTupleRank(engine, models=Base) as ours, AsyncSession(engine) as session:
            several = await asyncio.gather(*(ours.search("ada garden") for _ in range(8)))
            assert all(rows_of(each) == rows_of(expected[0]) for each in several)
            related = await ours.related(await session.get(Post, 1), within=passing, session=session)
            assert labels(related) == labels(expected[1])
            assert list(await session.scalars(related.select(Post))) == related.objects()
            assert "Garden tools >" in str(await ours.explain(related[0]))
            assert await ours.facets("garden", session=session) == {"post": 4}
            assert (await ours.schema).tables == ranker.schema.tables
            await ours.install()
            await ours.build()
            await ours.weights.set("post_tag", 0.1)
            assert await ours.cache.add("garden", 3) == 3 and not (await ours.refresh()).rebuilt
            model = await ours.paths.discover([(("post", 1), ("post", 2))], session=session)
            assert rows_of(await model.predict(("post", 1), 1)) == rows_of(
                await ours.paths.similar(("post", 1), model, k=1)
            )
            assert not (await ours.status()).problems
            with pytest.raises(TupleRankError, match="Unknown table"):
                await ours.search("x", tables="nope")
        await engine.dispose()
        async with AsyncTupleRank(db.url) as from_url:
            assert await from_url.search("garden")

    asyncio.run(main())
    assert kernel_threads and threading.get_ident() not in kernel_threads
