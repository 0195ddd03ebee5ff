"""Totals, facets and sorting, against plain SQL."""

import asyncio
import datetime
import pickle
import random
from decimal import Decimal

import pytest
import sqlalchemy as sa
from sqlalchemy.ext.asyncio import AsyncSession
from sqlalchemy.orm import Session

from tests.models import Base, Editor, Person, Post, Seat, Writer, populate
from tests.support import MUSIC, dense_walk, rows_of
from tuplerank import AsyncTupleRank, TupleRank, TupleRankError

WORDS = ["oak", "pine", "lamp", "chair", "green", "round"]
SHOP = """CREATE TABLE maker (id integer PRIMARY KEY, name text);
    CREATE TABLE item (id integer PRIMARY KEY, name text, colour text, price numeric(8, 2), weight float, added date,
        stocked boolean, password text, maker_id integer REFERENCES maker);
    INSERT INTO maker VALUES (1, 'Oak Works'), (2, 'Lamp House'), (3, 'Nordic');"""
ITEM = sa.table("item", sa.column("id"), sa.column("price"), sa.column("maker_id"))


@pytest.fixture
def shop(db):
    draw = random.Random(7)
    choices = {
        "colour": ["red", "blue", "black", None],
        "price": [1.5, 9.25, 10, 120, None],
        "weight": [0.1, 2.5],
        "added": [datetime.date(2020, 1, 2), datetime.date(2019, 12, 1), None],
        "stocked": [True, False],
        "maker_id": [1, 2, 3, 3, None],
    }
    rows = [
        {"id": n, "name": " ".join(draw.sample(WORDS, 2))} | {name: draw.choice(each) for name, each in choices.items()}
        for n in range(120)
    ]
    db.run(SHOP).insert("item", rows)
    return db.ranker()


def holding(query, more="1 = 1"):
    words = (f"(i.name LIKE '%{word}%' OR lower(m.name) LIKE '%{word}%')" for word in query.split())
    return f"FROM item i LEFT JOIN maker m ON m.id = i.maker_id WHERE {' AND '.join(words)} AND {more}"


def ids(results):
    return [hit.key["id"] for hit in results]


CASES = [
    (query, within, condition)
    for query in ("oak", "lamp green", "nordic chair")
    for within, condition in [
        (None, "1 = 1"),
        (sa.select(ITEM.c.id).where(ITEM.c.price > 5), "price > 5"),
        ([sa.select(ITEM).where(ITEM.c.id < 30), sa.select(ITEM).where(ITEM.c.id > 70)], "i.id NOT BETWEEN 30 AND 70"),
    ]
]


def test_totals_and_pages(db, shop):
    for query, within, condition in CASES:
        expected = sorted(n for (n,) in db.query(f"SELECT i.id {holding(query, condition)}"))
        offsets = range(0, len(expected) + 8, 4)
        pages = [shop.search(query, 4, offset, "item", within, match="all") for offset in offsets]
        assert sorted(n for page in pages for n in ids(page)) == expected != []
        assert [page.has_more for page in pages] == [offset + 4 < len(expected) for offset in offsets]
        assert {page.total for page in pages} == {len(expected)}
        assert shop.search(query, 0, 0, "item", within, match="all").total == len(expected)


def test_facets(db, shop):
    for query, within, condition in CASES:
        for column in "maker_id", "colour", "price", "weight", "added", "stocked":
            expected = db.query(
                f"SELECT {column}, count(*) {holding(query, condition)} GROUP BY 1 ORDER BY 2 DESC, 1 NULLS LAST"
            )
            options = {"by": f"item.{column}", "match": "all", "within": within}
            assert list(shop.facets(query, **options).items()) == expected
            assert list(shop.facets(query, limit=2, **options).items()) == expected[:2]
    any_word = "SELECT colour, count(*) FROM item WHERE name LIKE '%oak%' OR name LIKE '%pine%' GROUP BY 1"
    assert shop.facets("oak pine", by="colour", tables="item") == dict(db.query(any_word))
    assert shop.facets("nordic", match="all") == {
        "item": db.query(f"SELECT count(*) {holding('nordic')}")[0][0],
        "maker": 1,
    }
    assert len(shop.facets(" ".join(WORDS), by="item.id")) == 100 and shop.facets("zebra", by="item.id") == {}


def test_sorting_holds_across_pages(db, shop):
    for query, within, condition in CASES:
        scores = {hit.key["id"]: hit.bounds for hit in shop.search(query, 200, tables="item", match="all")}
        for order_by, clause in ("item.price", "price"), ("-item.price", "price DESC"), ("-item.added", "added DESC"):
            expected = [
                n for (n,) in db.query(f"SELECT i.id {holding(query, condition)} ORDER BY {clause} NULLS LAST, i.id")
            ]
            pages = [
                shop.search(query, 7, offset, within=within, match="all", order_by=order_by)
                for offset in range(0, len(expected), 7)
            ]
            hits = [hit for page in pages for hit in page]
            assert ids(hits) == expected and [hit.rank for hit in hits] == list(range(1, len(hits) + 1))
            assert pages[0].total == len(expected) and not pages[-1].has_more
            for hit in hits:
                lower, upper = scores[hit.key["id"]]
                assert hit.bounds[0] <= upper and lower <= hit.bounds[1]
    near = shop.search("nordic", 200, order_by="item.id")
    assert ids(near) == sorted(ids(shop.search("nordic", 200, tables="item")))


def test_the_total_of_a_walk_is_what_it_reaches(sqlite):
    """Along a chain the walk fades, so that some rows lie just above zero and some below."""
    sqlite.run("CREATE TABLE link (id integer PRIMARY KEY, name text, before integer REFERENCES link)")
    sqlite.insert("link", [{"id": n, "name": "iron" if n else "gold", "before": n - 1} for n in range(200)])
    ranker = sqlite.ranker()
    assert 10 < len(dense_walk(ranker, {("link", 0): 1})) == ranker.search("gold", 3, ranking="objectrank").total < 200
    model = ranker.paths.model({("link.before",): 1, ("link.before:back",): 1})
    calls = [
        *(lambda k, m=method: ranker.search("gold", k, method=m) for method in ("schemarank", "power", "lookahead")),
        lambda k: ranker.related(("link", 50), k),
        lambda k: ranker.related(("link", 50), k, "inbound"),
        lambda k: model.predict(("link", 50), k),
    ]
    for call in calls:
        count = len(call(500))
        assert (call(1).has_more, call(count).has_more, call(1).total, call(count).total) == (True, False, count, count)


def test_details_and_subtypes_count_once(db):
    db.run(f"""{MUSIC} CREATE TABLE album_note (id integer PRIMARY KEY, album_id integer REFERENCES album, body text);
        CREATE TABLE band (id integer PRIMARY KEY REFERENCES artist, city text);
        INSERT INTO album_note VALUES (1, 2, 'opera'), (2, 2, 'an opera'), (3, 1, 'loud');
        INSERT INTO band VALUES (1, 'Aberdeen'), (2, 'London')""")
    ranker = db.ranker(tables={"album_note": {"role": "detail"}, "band": {"role": "subtype"}})
    for query in "opera", "london", "aberdeen polly", "nirvana -loud":
        for options in {}, {"match": "all"}, {"tables": ["album", "artist"]}, {"order_by": "artist.name"}:
            found = rows_of(ranker.search(query, 100, **options))
            assert ranker.search(query, 0, **options).total == len(found) == len(set(found))
    assert ranker.facets("london", match="all") == {"track": 2, "album": 1, "artist": 1}


def test_nothing_is_counted_until_it_is_read_and_no_rows_are_fetched(db, shop):
    ranker, fetched = TupleRank(db.engine), []
    ranker.search("oak")

    @sa.event.listens_for(db.engine, "before_cursor_execute")
    def note(connection, cursor, statement, *_):
        fetched.append(statement)

    results = ranker.search("oak", 3, tables="item", match="all")
    assert not any("count(" in each and "item" in each for each in fetched)
    fetched.clear()
    assert results.total > 3 and results.has_more and results.total
    ranker.facets("oak", by="item.colour", match="all")
    assert [each.count("count(") > 0 for each in fetched if ' "item"' in each or '."item"' in each] == [True, True]


def test_a_total_belongs_to_the_snapshot_of_its_page(db, shop):
    results, count = shop.search("oak", 3, match="all"), len(shop.search("oak", 500, match="all"))
    db.run("INSERT INTO item (id, name) VALUES (500, 'oak'), (501, 'oak')")
    shop.refresh()
    unread = pickle.loads(pickle.dumps(results))
    assert results.total == count == pickle.loads(pickle.dumps(results)).total
    with pytest.raises(TupleRankError, match="pickled before their total was read"):
        _ = unread.total


def test_nulls_last_may_be_said(shop):
    said, unsaid = (shop.search("oak", order_by=each) for each in (ITEM.c.price.desc().nulls_last(), "-item.price"))
    assert ids(said) == ids(unsaid)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"order_by": "price"}, "needs its table's name; did you mean 'item.price'"),
        ({"order_by": ["item.price", "item.name"]}, "not a list"),
        ({"order_by": ITEM.c.price.nulls_first()}, "NULL always comes last"),
        ({"order_by": "item_maker.maker_id"}, "are links, not results"),
        ({"match": "any"}, "The choices are near, all"),
    ],
)
def test_usual_mistakes_are_named(sqlite, given, message):
    sqlite.run(f"{SHOP} CREATE TABLE item_maker (item_id integer REFERENCES item, maker_id integer REFERENCES maker)")
    with pytest.raises(TupleRankError, match=message):
        sqlite.ranker().search("oak", **given)


def test_rows_with_the_same_values_are_one(db):
    db.run("""CREATE TABLE visit (place text, day date, hours float);
              INSERT INTO visit VALUES ('old mill', NULL, 2), ('old mill', NULL, 1), ('old barn', '2020-01-01', 3)""")
    ranker = db.ranker()
    assert ranker.search("old", 1).total == 2 and ranker.facets("old", by="visit.hours") == {1.0: 1, 3.0: 1}
    assert [hit.key["place"] for hit in ranker.search("old", order_by="-visit.hours")] == ["old barn", "old mill"]


def test_names_are_checked(shop):
    refusals = {
        "item.prize": "Unknown column 'item.prize'; did you mean 'item.price'",
        "items.price": "did you mean 'item.price'",
        "price": "did you mean 'item.price'",
        "item.price; DROP TABLE item": "Unknown column",
        "item.password": "Unknown column",
        "": "is empty",
        "x" * 10**6: "Unknown column",
        7: "not one column",
    }
    for name, message in refusals.items():
        for call in lambda name: shop.search("oak", order_by=name), lambda name: shop.facets("oak", by=name):
            with pytest.raises(TupleRankError, match=message):
                call(name)
    with pytest.raises(TupleRankError, match="whose rows the filters leave out"):
        shop.search("oak", tables="maker", order_by="item.price")
    for limit in -1, 10**6, "3":
        with pytest.raises(TupleRankError, match="limit is"):
            shop.facets("oak", by="item.price", limit=limit)


@pytest.mark.parametrize("with_session", [True, False])
def test_mapped_classes(db, with_session):
    ranker = TupleRank(populate(db).engine, Base)
    with Session(db.engine) as opened:
        given = {"session": opened if with_session else None, "match": "all"}
        results = ranker.search(
            "garden", order_by=Post.id.desc(), within=sa.select(Post).where(Post.tenant == 1), **given
        )
        assert ids(results) == [3, 2, 1] == [post.id for post in opened.scalars(results.select(Post))]
        assert ranker.facets("stone", by=Writer.genre, **given) == {None: 2, "thriller": 1}
        assert ranker.facets("stone", by=Person.name, tables=[Editor, Writer], **given) == {
            "Ada Stone": 1,
            "Bo Stone": 1,
        }
        assert ranker.facets("stone", by=Writer.id, tables=Writer, **given) == {1: 1}
        assert ranker.facets("front", by=Seat.hall, **given) == {opened.scalar(sa.select(Seat.hall)): 3}
        assert [hit.key["number"] for hit in ranker.search("front", order_by=Seat.number.desc(), **given)] == [2, 1, 0]


def test_async(db, shop):
    expected, by_price = shop.search("oak", 3, match="all", order_by="item.price"), shop.facets("oak", by="item.price")

    async def main():
        async with AsyncTupleRank(db.url) as ranker, AsyncSession(ranker._engine) as opened:
            for session in None, opened:
                results = await ranker.search("oak", 3, match="all", order_by="item.price", session=session, timeout=60)
                assert ids(results) == ids(expected)
                assert (await results.has_more, await results.total) == (True, expected.total)
                assert await (await ranker.search("oak", 3, session=session)).has_more is True
                assert await ranker.facets("oak", by="item.price", session=session) == by_price
                both = await ranker.search("oak", 3, match="all", tables="item", session=session)
                assert await asyncio.gather(both.total, both.has_more) == [expected.total, True]
                assert await pickle.loads(pickle.dumps(both)).total == expected.total
            for misuse in bool, int, str, lambda value: value > 1:
                with pytest.raises(TupleRankError, match=r"write `await results\.total`"):
                    misuse(results.total)

    asyncio.run(main())
    assert Decimal("9.25") in by_price


def test_the_command_line(db, shop, cli):
    expected, line = (
        shop.search("oak", 2, match="all", order_by="-item.price"),
        ["oak", "--db", db.url, "--match", "all"],
    )
    search = ["search", *line, "-k", 2, "--order-by", "-item.price", "--total"]
    assert cli.json(*search) == expected.to_dict() | {"total": expected.total, "has_more": True}
    assert f"Rows 1 to 2 of {expected.total}." in cli.ok(*search)
    counts = shop.facets("oak", by="item.colour", match="all", limit=4)
    printed = cli.json("facets", *line, "--by", "item.colour", "--limit", 4)["facets"]
    assert [(each["value"], each["count"]) for each in printed] == list(counts.items())
    assert "(null)" in cli.ok("facets", *line, "--by", "item.colour") and "maker" in cli.ok("facets", *line)
    assert "did you mean 'item.colour'" in cli.fails("facets", *line, "--by", "item.color")


def test_a_total_goes_on_where_the_walk_begins_with_a_large_step(sqlite):
    sqlite.run("""CREATE TABLE shelf (id integer PRIMARY KEY, name text);
        CREATE TABLE book (id integer PRIMARY KEY, title text, shelf_id integer REFERENCES shelf (id));
        WITH RECURSIVE s (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < 19999)
        INSERT INTO book SELECT n, CASE WHEN n < 5000 THEN 'fern' ELSE 'moss' END, n % 50 FROM s;
        INSERT INTO shelf SELECT DISTINCT shelf_id, 'oak' FROM book""")
    assert sqlite.ranker().search("fern", tables="shelf", timeout=60).total == 50
