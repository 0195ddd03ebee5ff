"""Keys of any type and value, under every driver."""

import asyncio
import datetime
import inspect
import uuid

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import INET
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import DeclarativeBase

from tests.support import assert_as_fresh, labels
from tuplerank import AsyncTupleRank, TupleRank

POSTGRESQL_KEYS = {
    "bigint": ["-9223372036854775808", "9223372036854775807"],
    "text": ['a,"b") \\ é', ""],
    "char(4)": ["a", "b c"],
    "bytea": ["\\x00ff", "\\x"],
    "boolean": ["true", "false"],
    "uuid": ["00000000-0000-0000-0000-000000000001", "0b9f5d0e-6c3a-4a53-9a56-2f0f6a1f7c11"],
    "numeric": ["NaN", "1.50", "Infinity"],
    "real": ["0.1", "NaN"],
    "float8": ["0.30000000000000004", "-Infinity"],
    "date": ["infinity", "0044-03-15 BC", "2020-02-29"],
    "timestamp": ["-infinity", "12020-01-01 00:00", "2020-01-01 10:00:00.5"],
    "timestamptz": ["infinity", "2020-01-01 10:00+05:30", "0001-01-01 00:00+10"],
    "time": ["24:00", "10:30"],
    "timetz": ["10:30+02", "11:00-01"],
    "interval": ["1 mon -1 day", "2 hours"],
    "inet": ["10.0.0.1", "::1/64"],
    "money": ["1.50", "-2"],
    "bit(3)": ["101", "000"],
    "integer[]": ["{1,NULL}", "{}"],
    "text[]": ['{"a b",c}', "{}"],
    "jsonb": ['{"a": [1]}', "null"],
    "int4range": ["[1,5)", "empty"],
    "tstzrange": ["[2020-01-01 10:00+02,)", "empty"],
    "pair": ['(1,"a b")', "(2,c)"],
    "mood": ["sad", "so so"],
    "positive": ["1", "2"],
}
TYPES = """CREATE TYPE pair AS (a integer, b text); CREATE TYPE mood AS ENUM ('sad', 'so so');
           CREATE DOMAIN positive AS integer CHECK (VALUE > 0)"""


async def called(value):
    return await value if inspect.isawaitable(value) else value


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2", "asyncpg"])
def test_postgresql(postgresql, driver):
    postgresql.run(TYPES)
    for n, kind in enumerate(POSTGRESQL_KEYS):
        postgresql.run(f"""CREATE TABLE t{n} (id {kind} PRIMARY KEY, name text);
                           CREATE TABLE c{n} (id serial PRIMARY KEY, name text, owner {kind} REFERENCES t{n})""")

    def fill(part):
        for n, values in enumerate(POSTGRESQL_KEYS.values()):
            for value in values[part]:
                postgresql.run(f"""SET DateStyle = 'German'; SET TimeZone = 'Asia/Tokyo'; SET extra_float_digits = -3;
                    INSERT INTO t{n} VALUES ('{value}', 'fox');
                    INSERT INTO c{n} (name, owner) VALUES ('cub', '{value}')""")

    async def check(ranker):
        fill(slice(1))
        await called(ranker.install())
        await called(ranker.build())
        fill(slice(1, None))
        assert (await called(ranker.refresh())).reason is None
        for n, (kind, values) in enumerate(POSTGRESQL_KEYS.items()):
            hits = await called(ranker.search("fox", tables=f"t{n}"))
            assert len(hits) == len(values), kind
            assert await called((await called(ranker.search("fox", 1, tables=f"t{n}"))).total) == len(values), kind
            assert len(await called(ranker.search("fox", order_by=f"-t{n}.id"))) == len(values), kind
            by_owner = await called(ranker.facets("fox", by=f"c{n}.owner", match="all"))
            assert list(by_owner.values()) == [1] * len(values), kind
            for hit in hits:
                assert labels(await called(ranker.related(hit))) == ["cub"], kind
        count = await called(ranker.cache.add("fox", 1000))
        assert count == 2 * sum(map(len, POSTGRESQL_KEYS.values()))

    async def main():
        url = postgresql.url.replace("postgresql:", f"postgresql+{driver}:")
        engine = create_async_engine(url) if driver == "asyncpg" else sa.create_engine(url)
        try:
            await check(AsyncTupleRank(engine) if driver == "asyncpg" else TupleRank(engine))
        finally:
            await called(engine.dispose())

    asyncio.run(main())
    for n, (kind, values) in enumerate(POSTGRESQL_KEYS.items()):
        joined = f"SELECT count(*) FROM tuplerank.ranked_t{n} r JOIN t{n} t ON CAST(r.id AS {kind}) = t.id"
        assert postgresql.query(joined) == [(len(values),)], kind
    other = postgresql.ranker(cache_dir="other")
    assert not other.refresh().rebuilt
    assert_as_fresh(postgresql, other)


MAPPED_KEYS = [
    (sa.Uuid, uuid.UUID(int=7)),
    (sa.Time, datetime.time(10, 30)),
    (sa.Interval, datetime.timedelta(days=1, hours=2)),
    (sa.Double, 2.0),
    (INET, "10.0.0.1"),
    (sa.ARRAY(sa.Integer, as_tuple=True), (1, 2)),
]


@pytest.mark.parametrize(("kind", "value"), MAPPED_KEYS)
def test_mapped_classes_under_asyncpg(postgresql, kind, value):
    class Base(DeclarativeBase):
        pass

    class Fox(Base):
        __tablename__ = "fox"
        id = sa.Column(kind, primary_key=True)
        name = sa.Column(sa.Text)

    async def main():
        engine = create_async_engine(postgresql.url.replace("postgresql:", "postgresql+asyncpg:"))
        ranker = AsyncTupleRank(engine, Base)
        async with AsyncSession(engine) as session:
            session.add(Fox(id=value, name="fox"))
            await session.commit()
            results = await ranker.search("fox", session=session)
            (found,) = await session.scalars(results.select(Fox))
            for start in found, results[0]:
                assert labels(await ranker.related(start, include_start=True, session=session)) == ["fox"]
        await engine.dispose()

    Base.metadata.create_all(postgresql.engine)
    asyncio.run(main())


def test_sqlite_text_that_is_not_utf8(sqlite):
    sqlite.run("CREATE TABLE t (id text PRIMARY KEY, name text); INSERT INTO t VALUES (CAST(x'61e9' AS text), 'fox')")
    assert labels(sqlite.ranker().search("fox")) == ["fox"] and sqlite.ranker().facets("fox") == {"t": 1}


@pytest.mark.parametrize("shape", ["id PRIMARY KEY, name", "id, name, PRIMARY KEY (id, name)", "id, name"])
def test_sqlite(sqlite, shape):
    values = [
        "1",
        "'1'",
        "1.5",
        "9e999",
        "-9e999",
        "x'00ff'",
        "''",
        "'a''b,c'",
        "'a' || char(0) || 'b'",
        "NULL",
        "0.1 + 0.2",
    ]
    ranker = sqlite.installed(f"CREATE TABLE t ({shape})")
    sqlite.run("; ".join(f"INSERT INTO t VALUES ({value}, 'fox')" for value in values))
    assert not ranker.refresh().rebuilt and len(ranker.search("fox", 20)) == len(values)
    assert ranker.cache.add("fox") == len(values) == ranker.search("fox", 1).total
    everything = sa.select(sa.table("t", sa.column("id"), sa.column("name")))
    assert ranker.facets("fox", by="t.name", within=everything) == {"fox": len(values)}
    by_id = [hit.key["id"] for hit in ranker.search("fox", 20, order_by="t.id")]
    assert by_id == [value for (value,) in sqlite.query("SELECT id FROM t ORDER BY id NULLS LAST")]
    assert sqlite.query("SELECT count(*) FROM tuplerank_ranked_t WHERE id = 9e999 OR id = x'00ff'") == [(2,)]
    sqlite.run("UPDATE t SET name = 'cub'")
    assert not ranker.refresh().rebuilt and len(ranker.search("cub", 20)) == len(values)
    assert_as_fresh(sqlite, ranker)


def test_a_select_ranks_sqlite_keys_of_every_type(sqlite):
    class Base(DeclarativeBase):
        pass

    class Fox(Base):
        __tablename__ = "fox"
        id = sa.Column(sa.types.NullType, primary_key=True)
        name = sa.Column(sa.Text)

    values = ["1", "'1'", "0.1 + 0.2", "1e-300", "9e999", "x'00ff'", "x''", "'é\"\\'", "'a' || char(0) || 'b'"]
    sqlite.run("CREATE TABLE fox (id PRIMARY KEY, name text)")
    sqlite.run(";".join(f"INSERT INTO fox VALUES ({v}, 'fox{' la' * (n * 4 % 9)}')" for n, v in enumerate(values)))
    results = TupleRank(sqlite.engine, Base).search("fox")
    with sqlite.engine.connect() as connection:
        found = connection.scalars(results.select(Fox)).all()
    assert found == [hit.key["id"] for hit in results] and len(found) == len(values)
