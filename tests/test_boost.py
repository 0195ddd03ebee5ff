"""A column that decides among rows that match alike."""

import random

import pytest

from tests.support import assert_as_fresh, labels, rows_of
from tuplerank import TupleRankError

SHOP = """CREATE TABLE shelf (id integer PRIMARY KEY, name text);
    CREATE TABLE item (id integer PRIMARY KEY, name text, sold integer, price numeric(8, 2), added date,
        seen timestamp, featured boolean, shelf_id integer REFERENCES shelf);
    CREATE TABLE sale (id integer PRIMARY KEY, item_id integer REFERENCES item, amount integer);
    INSERT INTO shelf VALUES (1, 'Hall'), (2, 'Attic'), (3, 'Cellar');"""


def ids(results):
    return [hit.key["id"] for hit in results]


def test_equal_matches_go_by_value_whatever_their_links(db):
    draw = random.Random(3)
    sold = dict(enumerate(draw.sample(range(-50, 10**6), 600)))
    names = {n: ["Lamp", "Lamp with a long arm", "Chair"][min(n // 40, 2)] for n in sold}
    db.run(SHOP).insert("item", [{"id": n, "name": names[n], "sold": sold[n], "shelf_id": n % 3 + 1} for n in sold])
    db.insert("sale", [{"id": n, "item_id": int(draw.paretovariate(0.6)) % 80} for n in range(500)])
    expected = sorted(range(80), key=lambda n: (n // 40, -sold[n]))
    assert ids(db.ranker().search("lamp", 80, tables="item")) != expected
    ranker = db.ranker(tables={"item": {"boost": "sold"}})
    assert ids(ranker.search("lamp", 80, tables="item")) == expected
    assert ids(ranker.search("lamp", 5, 38, tables="item")) == expected[38:43]


@pytest.mark.parametrize("match", ["near", "all"])
@pytest.mark.parametrize("query", ["lamp", "hall", "hall lamp", "annex", "annex lamp", "vintage"])
def test_the_order_holds_wherever_the_words_come_from(sqlite, query, match):
    draw = random.Random(5)
    sold = dict(enumerate(draw.sample(range(10**6), 3000)))
    sqlite.run(f"""{SHOP} CREATE TABLE building (id integer PRIMARY KEY, name text);
        CREATE TABLE tag (id integer PRIMARY KEY, name text);
        CREATE TABLE item_tag (item_id integer REFERENCES item, tag_id integer REFERENCES tag);
        CREATE TABLE review (id integer PRIMARY KEY, title text, item_id integer REFERENCES item);
        INSERT INTO building VALUES (1, 'Annex'); INSERT INTO tag VALUES (1, 'Vintage');
        ALTER TABLE shelf ADD building_id integer REFERENCES building DEFAULT 1""")
    sqlite.insert("item", [{"id": n, "name": "Lamp", "sold": sold[n], "shelf_id": 1} for n in sold])
    sqlite.insert("item_tag", [{"item_id": n, "tag_id": 1} for n in sold])
    sqlite.insert("review", [{"id": n, "title": "Wobbly", "item_id": draw.randrange(3000)} for n in range(2000)])
    ranker, expected = sqlite.ranker(tables={"item": {"boost": "sold"}}), sorted(sold, key=lambda n: -sold[n])
    for offset in 0, 2500:
        assert ids(ranker.search(query, 50, offset, tables="item", match=match)) == expected[offset : offset + 50]


def test_a_boosted_table_keeps_its_place_among_the_others(db):
    db.run(f"{SHOP} CREATE TABLE review (id integer PRIMARY KEY, title text, item_id integer REFERENCES item)")
    db.insert("item", [{"id": n, "name": "Oak lamp", "sold": n, "shelf_id": 1} for n in range(40)])
    db.insert("review", [{"id": n, "title": "Great lamp", "item_id": n} for n in range(20)])
    plain, boosted = (db.ranker(tables={"item": each}).search("lamp", 60) for each in ({}, {"boost": "sold"}))
    assert sum(hit.table == "item" for hit in boosted[:30]) >= 10
    assert boosted[-1].score > plain[-1].score / 4


@pytest.mark.parametrize(
    ("column", "low", "high"),
    [
        ("sold", "-2", "-1"),
        ("price", "9.50", "10.25"),
        ("added", "'1969-12-31'", "'2020-01-01'"),
        ("seen", "'2020-01-01 10:00:00'", "'2020-01-01 10:00:01'"),
        ("featured", "false", "true"),
    ],
)
def test_numbers_dates_and_flags_with_null_last(db, column, low, high):
    db.run(f"""{SHOP} INSERT INTO item (id, name, shelf_id, {column})
               VALUES (1, 'Lamp', 1, NULL), (2, 'Lamp', 1, {low}), (3, 'Lamp', 1, {high})""")
    ranker = db.ranker(tables={"item": {"boost": column}})
    for query in "lamp", "hall", "hall lamp":
        assert ids(ranker.search(query, tables="item")) == [3, 2, 1]


def test_a_faint_mention_does_not_put_a_row_behind_one_with_none(sqlite):
    filler = " ".join(f"w{n}x" for n in range(150))
    sqlite.run(f"""{SHOP} CREATE TABLE review (id integer PRIMARY KEY, title text, item_id integer REFERENCES item);
        INSERT INTO item (id, name, sold) VALUES (1, '{filler}', 5), (2, 'lamp {filler}', 5);
        INSERT INTO review VALUES (1, 'Lamp', 1), (2, 'Lamp', 2)""")
    sqlite.insert("item", [{"id": n, "name": "Chair", "sold": 5} for n in range(3, 200)])
    assert ids(sqlite.ranker(tables={"item": {"boost": "sold"}}).search("lamp", tables="item")) == [2, 1]


def test_a_better_match_stays_ahead(db):
    db.run(f"{SHOP} INSERT INTO item (id, name, sold) VALUES (1, 'Lamp', 0), (2, 'Chair', 99999)")
    db.insert("item", [{"id": n, "name": "Lamp shade", "sold": n * 1000} for n in range(3, 30)])
    assert labels(db.ranker(tables={"item": {"boost": "sold"}}).search("lamp", 2)) == ["Lamp", "Lamp shade"]


def test_it_follows_refreshes(db):
    db.run(f"{SHOP} INSERT INTO item (id, name, sold, price) VALUES (2, 'Lamp', 5, 1), (3, 'Lamp', 4, 2)")
    ranker = db.ranker(tables={"item": {"boost": "sold", "node_weight": "price"}})
    ranker.install()
    ranker.build()
    assert ids(ranker.search("lamp")) == [2, 3]
    db.run("UPDATE item SET sold = 9 WHERE id = 3; INSERT INTO item (id, name, sold) VALUES (1, 'Lamp', 7)")
    assert not ranker.refresh().rebuilt
    assert rows_of(ranker.search("lamp")) == [("item", 3), ("item", 1), ("item", 2)]
    assert_as_fresh(db, ranker)
    assert 'boost = "sold"' in ranker.schema.to_toml()


def test_text_is_refused(db):
    db.run(f"{SHOP} INSERT INTO item (id, name) VALUES (1, 'Lamp')")
    with pytest.raises(TupleRankError, match=r"item\.name holds no numbers or dates"):
        db.ranker(tables={"item": {"boost": "name"}}).search("lamp")
