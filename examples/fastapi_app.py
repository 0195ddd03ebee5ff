"""A search endpoint with filters and pages: uvicorn --app-dir examples fastapi_app:app"""

from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Query
from library import DEMO_URL, Author, Base, Paper
from sqlalchemy import select
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine

from tuplerank import AsyncTupleRank, TupleRankError

PAGE_SIZE = 5
engine = create_async_engine(DEMO_URL.replace("sqlite:", "sqlite+aiosqlite:"))
ranker = AsyncTupleRank(engine, models=Base)


@asynccontextmanager
async def lifespan(app):
    await ranker.search("warm up")  # so that no request waits for the first build
    yield
    await engine.dispose()


async def open_session():
    async with AsyncSession(engine) as session:
        yield session


app = FastAPI(lifespan=lifespan)


@app.get("/search")
async def search(
    session: Annotated[AsyncSession, Depends(open_session)],
    q: str,
    table: str | None = None,
    since: int | None = None,
    page: Annotated[int, Query(ge=1)] = 1,
):
    within = None if since is None else [select(Paper).where(Paper.year >= since), select(Author)]
    try:
        results = await ranker.search(q, PAGE_SIZE, (page - 1) * PAGE_SIZE, table, within, session=session)
        counts, has_more = await ranker.facets(q, within=within, session=session), await results.has_more
    except TupleRankError as error:
        raise HTTPException(422, str(error)) from None
    hits = [{"rank": hit.rank, "table": hit.table, "id": hit.object.id, "html": hit.snippet} for hit in results]
    return {"hits": hits, "has_more": has_more, "counts": counts, "corrections": results.corrections}
