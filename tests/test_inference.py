"""Links and keys that the database does not declare."""

import random
import tomllib
import uuid

import pytest

from tests.support import assert_as_fresh, labels, rows_of
from tuplerank import Config, TupleRankError

BLOG = """
CREATE TABLE people (id integer PRIMARY KEY, name text, manager_id integer, external_id integer);
CREATE TABLE categories (id integer PRIMARY KEY, name text, parent_id integer);
CREATE TABLE posts (id integer PRIMARY KEY, title text, author_id integer, category_id integer, comments integer);
CREATE TABLE photos (id integer PRIMARY KEY, caption text);
CREATE TABLE comments (id integer PRIMARY KEY, body text, owner_type text, owner_id integer);
CREATE TABLE people_posts (person_id integer, post_id integer, role text);
INSERT INTO people VALUES (1, 'Ada Byron', NULL, 2), (2, 'Max Born', 1, 1), (3, 'Lise Meitner', 1, 3);
INSERT INTO categories VALUES (1, 'Science', NULL), (2, 'Physics', 1);
INSERT INTO posts VALUES (1, 'Engines', 1, 1, 1), (2, 'Matrices', 2, 2, 2), (3, 'Fission', 3, 2, 1);
INSERT INTO photos VALUES (1, 'Harbour'), (2, 'Glacier');
INSERT INTO comments VALUES (1, 'brilliant', 'Post', 2), (2, 'chilly', 'App\\Models\\Photo', 2), (3, 'hm', 'Post', 1);
INSERT INTO people_posts VALUES (1, 2, 'reader'), (3, 2, 'reader'), (2, 3, 'critic');
"""
LEAGUE = """
CREATE TABLE "Roster" ("playerID" text, "nameFirst" text, "nameLast" text, weight float);
CREATE TABLE "Clubs" ("yearID" integer, "clubID" text, name text);
CREATE TABLE "Wages" ("yearID" integer, "clubID" text, "playerID" text, wage integer);
INSERT INTO "Roster" VALUES ('roe01', 'Ann', 'Roe', 60), ('poe01', 'Ed', 'Poe', 2010), ('doe01', 'Jo', 'Doe', 70);
INSERT INTO "Clubs" VALUES (2009, 'OWL', 'Owls'), (2010, 'OWL', 'Owls'), (2010, 'ELK', 'Elks');
INSERT INTO "Wages" VALUES (2009, 'OWL', 'roe01', 5), (2010, 'OWL', 'roe01', 6), (2010, 'ELK', 'poe01', 7);
"""


def inferred(ranker):
    return {each.name: each.target for each in ranker.schema.inferred}


def test_conventions_roles_and_types(db):
    ranker = db.run(BLOG).ranker()
    assert inferred(ranker) == {
        "categories.parent_id": "categories",
        "comments.owner_id@App\\Models\\Photo": "photos",
        "comments.owner_id@Post": "posts",
        "people.manager_id": "people",
        "people_posts.person_id": "people",
        "people_posts.post_id": "posts",
        "posts.author_id": "people",
        "posts.category_id": "categories",
    }
    assert labels(ranker.search("chilly")) == ["chilly", "Glacier"]
    assert labels(ranker.search("brilliant", 2)) == ["brilliant", "Matrices"]
    path = ranker.paths.model({("comments.owner_id@Post", "people_posts:back"): 1}).paths[0]
    assert sorted(db.query(path.sql())) == [(1, 1), (1, 3)]


@pytest.mark.parametrize(
    ("parent", "key", "column"),
    [
        ("Customer", "CustomerId", "CustomerId"),
        ("customers", "id", "customerid"),
        ("customers", "id", "id_customer"),
        ("customers", "id", "customer"),
        ("customers", "id", "billingCustomerID"),
        ("shop_giftcard", "id", "gift_card_id"),
        ("tblChildren", "id", "child_id"),
        ("companies", "id", "company_fk"),
        ("departments", "id", "dept_no"),
        ("employees", "id", "approved_by"),
        ("clientele", "buyer_no", "buyer_no"),
    ],
)
def test_spellings(sqlite, parent, key, column):
    sqlite.run(f"""CREATE TABLE {parent} ({key} integer PRIMARY KEY, name text);
        CREATE TABLE decoy (id integer PRIMARY KEY, name text);
        CREATE TABLE sale (id integer PRIMARY KEY, name text, {column} integer, quantity integer);
        INSERT INTO {parent} VALUES (1, 'a'), (2, 'b'), (3, 'c'); INSERT INTO decoy SELECT * FROM {parent};
        INSERT INTO sale VALUES (1, 'x', 1, 1), (2, 'y', 3, 2), (3, 'z', 3, 3)""")
    assert inferred(sqlite.ranker()) == {f"sale.{column}": parent}


def test_values_alone_link_codes_and_uuids_and_refute_a_name(db):
    ids = [uuid.UUID(int=random.Random(n).getrandbits(128), version=4) for n in range(300)]
    db.run("""CREATE TABLE port (code text PRIMARY KEY, name text); CREATE TABLE ship (id uuid PRIMARY KEY, name text);
        CREATE TABLE trip (id integer PRIMARY KEY, origin text, vessel uuid, port_id text, ship_id integer)""")
    db.insert("port", [{"code": f"P{n:03}", "name": f"port {n}"} for n in range(300)])
    db.run("INSERT INTO ship VALUES " + ", ".join(f"('{each}', 'ship')" for each in ids))
    db.run(
        "INSERT INTO trip VALUES " + ", ".join(f"({n}, 'P{n:03}', '{ids[n]}', 'Q{n}', {n})" for n in range(250, 260))
    )
    assert inferred(db.ranker()) == {"trip.origin": "port", "trip.vessel": "ship"}


def test_keys_composite_links_and_labels_of_an_imported_file(db, cli):
    ranker = db.run(LEAGUE).ranker()
    assert inferred(ranker) == {"Wages.playerID": "Roster", "Wages.yearID+clubID": "Clubs"}
    hit = ranker.search("ann roe")[0]
    assert (hit.label, hit.short_key) == ("Ann Roe", {"playerID": "roe01"})
    assert hit.key == {"playerID": "roe01", "nameFirst": "Ann", "nameLast": "Roe"}
    assert labels(ranker.search("roe wage 2010", 1)) == ["Ann Roe · Owls · 2010"]
    assert labels(ranker.search("roe01", 1)) == ["Ann Roe"] and labels(ranker.search("owls 2009", 1)) == ["Owls · 2009"]
    by_key = rows_of(ranker.related(hit))
    assert by_key == rows_of(ranker.related(("Roster", "roe01"))) == rows_of(ranker.related(("Roster", hit.short_key)))
    assert "  2009, OWL  " in cli.ok("related", "Roster", "roe01", "--db", db.url)
    assert "(playerID)" in cli.fails("related", "Roster", "a", "b", "--db", db.url)


def test_a_short_key_that_two_rows_share_names_neither(sqlite):
    ranker = sqlite.installed(LEAGUE)
    sqlite.run("""INSERT INTO "Roster" VALUES ('roe01', 'Bo', 'Roe', 1)""")
    with pytest.raises(TupleRankError, match="give the whole key"):
        ranker.related(("Roster", "roe01"))


def test_a_relation_table_ranks_as_a_declared_one_and_keeps_its_rows(db):
    ranker = db.installed(BLOG)
    links = {"people_posts.person_id": {"to": "people.id"}, "people_posts.post_id": {"to": "posts.id"}}
    declared = db.ranker(relations=links)
    assert ranker.schema.relations == declared.schema.relations
    assert "people/posts/categories" in [each.name for each in ranker.schema.relations]
    for query in "meitner", "ada matrices":
        ours, theirs = (each.search(query, precision=1e-9) for each in (ranker, declared))
        assert rows_of(ours) == rows_of(theirs) and [h.score for h in ours] == pytest.approx([h.score for h in theirs])

    assert not ranker.search("critic")
    assert labels(ranker.search("critic", 1, tables="people_posts")) == ["Max Born · Fission"]
    assert rows_of(ranker.search("meitner", 1, tables="people_posts")) == [("people_posts", 3, 2, "reader")]
    ranker.cache.add("critic", 1, tables="people_posts")
    assert db.query(f"SELECT person_id, post_id FROM {db.ours('ranked_people_posts')}") == [(2, 3)]


def test_links_can_be_turned_off_and_configured_ones_win(db):
    off = {"enabled": False}
    relations = {"people.manager_id": off, "comments.owner_id@Post": off, "people_posts": off}
    ranker = db.run(BLOG).ranker(relations=relations | {"posts.author_id": {"to": "photos.id"}})
    assert set(inferred(ranker)) == {
        "categories.parent_id",
        "comments.owner_id@App\\Models\\Photo",
        "posts.category_id",
    }
    assert ranker.schema.skipped["people.manager_id"] == "turned off by the configuration"
    assert labels(ranker.search("engines", tables=["photos", "people"])) == ["Harbour", "Glacier"]

    typed = {"comments.owner_id@P": {"to": "posts.id", "when": {"owner_type": "Post"}}}
    assert labels(db.ranker(infer_links=False, relations=typed).search("brilliant")) == ["brilliant", "Matrices"]
    assert labels(db.ranker(infer_links=False, relations=typed).search("chilly")) == ["chilly"]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"infer_links": "no"}, "true or false"),
        ({"relations": {"posts.autor_id": {"enabled": False}}}, "did you mean 'author_id'"),
        ({"relations": {"posts.author_id": {"enabled": False, "when": {}}}}, "needs the column"),
        ({"relations": {"comments.owner_id@P": {"to": "posts.id", "when": {"type": "P"}}}}, "column 'type'"),
        ({"relations": {"comments.owner_id@P": {"to": "posts.id", "when": {"owner_type": [1]}}}}, "one string"),
        ({"tables": {"photos": {"role": "detail"}}}, "no link"),
        ({"tables": {"posts": {"role": "detail", "owner": "posts.autor_id"}}}, "did you mean 'posts.author_id'"),
        ({"tables": {"posts": {"short_key": "title"}}}, "no part of its key"),
    ],
)
def test_a_bad_configuration_is_refused(sqlite, config, message):
    with pytest.raises(TupleRankError, match=message):
        sqlite.run(BLOG).ranker(**config).search("x")


def test_no_guess_takes_away_a_name_that_has_a_rate(sqlite):
    sqlite.run("""CREATE TABLE a (id integer PRIMARY KEY, name text);
        CREATE TABLE b (id integer PRIMARY KEY, name text);
        CREATE TABLE shops (id integer PRIMARY KEY, name text);
        CREATE TABLE ab (a_id integer REFERENCES a, b_id integer REFERENCES b, shop_id integer);
        CREATE TABLE half (a_id integer REFERENCES a, shop_id integer);
        CREATE TABLE item (id integer PRIMARY KEY, name text, shop_id integer);
        INSERT INTO a VALUES (1, 'x'); INSERT INTO b VALUES (1, 'y'); INSERT INTO shops VALUES (1, 'z');
        INSERT INTO ab VALUES (1, 1, 1); INSERT INTO half VALUES (1, 1); INSERT INTO item VALUES (1, 'w', 1)""")
    weights = {"ab": {"forward": 0.6}, "half.a_id": {"backward": 0.3}, "item.shop_id": {"forward": 0.2}}
    config = {"weights": weights, "partitions": {"place": {"column": "item.shop_id"}}}
    rates = {each.name: each for each in sqlite.ranker(**config).schema.relations}
    assert (rates["ab"].forward, rates["half.a_id"].backward) == (0.6, 0.3)
    assert rates["half"].forward == pytest.approx(0.1) and rates["item.shop_id"].target == "place"
    assert sqlite.ranker(unlisted_weights="zero", **config).weights.list()["half"].forward == 0


def test_django_content_types(db):
    db.run("""CREATE TABLE django_content_type (id integer PRIMARY KEY, app_label text, model text);
        CREATE TABLE shop_giftcard (id integer PRIMARY KEY, name text);
        CREATE TABLE tag (id integer PRIMARY KEY, name text);
        CREATE TABLE note (id integer PRIMARY KEY, body text, object_pk text,
            content_type_id integer REFERENCES django_content_type);
        CREATE TABLE tagged (id integer PRIMARY KEY, object_id integer,
            content_type_id integer REFERENCES django_content_type, tag_id integer REFERENCES tag);
        INSERT INTO django_content_type VALUES (7, 'shop', 'giftcard'), (8, 'gone', 'thing');
        INSERT INTO shop_giftcard VALUES (1, 'Spa'), (2, 'Opera'); INSERT INTO tag VALUES (1, 'festive');
        INSERT INTO note VALUES (1, 'sold out', '2', 7), (2, 'stale', '1', 8);
        INSERT INTO tagged VALUES (1, 1, 7, 1)""")
    ranker = db.ranker(weights={"tagged": {"forward": 0.0}})
    assert labels(ranker.search("sold")) == ["sold out", "Opera"] and labels(ranker.search("stale")) == ["stale"]
    assert labels(ranker.search("festive")) == ["festive", "Spa"]


def test_refreshes_follow_inferred_links_and_notice_what_can_now_be_judged(db):
    ranker = db.installed(f"{BLOG} CREATE TABLE pins (id integer PRIMARY KEY, name text, photo text, post_id integer)")
    assert "pins.photo" not in inferred(ranker) and "no values yet" in ranker.schema.reasons["pins.post_id"]["link"]
    for script in (
        "INSERT INTO people_posts VALUES (2, 9, 'reader'); UPDATE comments SET owner_type = 'Post' WHERE id = 1",
        "INSERT INTO posts VALUES (9, 'Optics', 2, 2, 0); DELETE FROM people_posts WHERE person_id = 3",
        "UPDATE people_posts SET post_id = 1 WHERE person_id = 1; UPDATE posts SET author_id = 1 WHERE id = 3",
    ):
        db.run(script)
        assert not ranker.refresh().rebuilt
        assert_as_fresh(db, ranker)

    db.run("INSERT INTO pins VALUES (1, 'a', 'Glacier', 70), (2, 'b', 'Harbour', 71)")
    assert "new rows" in ranker.refresh().reason
    assert inferred(ranker)["pins.photo"] == "photos" and "pins.post_id" not in inferred(ranker)
    db.run("INSERT INTO comments VALUES (4, 'wise', 'Person', 3)")
    ranker.refresh()
    assert labels(ranker.search("wise", 2)) == ["wise", "Lise Meitner"]


def test_a_link_outlasts_stray_values_until_a_build_is_asked_for(sqlite):
    ranker = sqlite.run(BLOG).ranker()
    before = inferred(ranker)
    sqlite.run("INSERT INTO posts VALUES (4, 'a', 91, 1, 0), (5, 'b', 92, 1, 0), (6, 'c', 93, 1, 0)")
    assert inferred(ranker) == before
    ranker.build()
    assert "posts.author_id" not in inferred(ranker)


def test_tables_link_within_their_own_schema(postgresql):
    for name in "north", "south":
        postgresql.run(f"CREATE SCHEMA {name}; SET search_path = {name}; {BLOG}")
    links = postgresql.ranker().schema.inferred
    assert len(links) == 16 and all(each.table[:5] == each.target[:5] for each in links)


def test_the_decisions_are_shown_and_can_be_pinned(db, cli, tmp_path):
    db.run(f"""{BLOG} {LEAGUE} CREATE TABLE post_tags (post_id integer, tag text);
        CREATE TABLE "audit ""é"" log" (id integer PRIMARY KEY, action text, note text, at timestamp);
        INSERT INTO post_tags VALUES (1, 'steam'), (1, 'sk_live_4eC39HqLyjWDarjtT1zdp7dc');
        UPDATE comments SET body = 'see sk_live_4eC39HqLyjWDarjtT1zdp7dc' WHERE id = 3""")
    found = cli.json("schema", "--db", db.url)
    assert found == db.ranker().schema.to_dict()
    assert {"from": "posts.author_id", "to": "people.id"}.items() <= found["inferred"][-2].items()
    assert all({"role", "label"} <= found["reasons"][each["name"]].keys() for each in found["tables"])
    assert "its name is a role" in cli.ok("schema", "--db", db.url)
    assert "people_posts (inferred)" in cli.ok("schema", "--mermaid", "--db", db.url)

    (tmp_path / "pinned.toml").write_text(text := cli.ok("schema", "--toml", "--db", db.url))
    pinned, free = db.ranker(**tomllib.loads(text)), db.ranker()
    assert Config.load(tmp_path / "pinned.toml").infer_links is False and not pinned.schema.inferred
    assert pinned._service.snapshot().schema == free._service.snapshot().schema
    assert not pinned.search("4eC39HqLyjWDarjtT1zdp7dc")


def test_the_first_search_says_that_there_is_no_link(db, cli):
    db.run("CREATE TABLE a (id integer PRIMARY KEY, name text); CREATE TABLE b (id integer PRIMARY KEY, name text)")
    assert "No link" in cli.ok("schema", "--db", db.url)
    first, second = (cli("search", "x", "--db", db.url).err for _ in range(2))
    assert "No link" in first and "[relations." in first and not second
