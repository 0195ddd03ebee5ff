"""Schemas as applications really have them."""

import uuid
from datetime import date
from decimal import Decimal

import pytest

from tests.support import MUSIC, labels, rows_of
from tuplerank import TupleRankError


def roles(ranker):
    return {table.name: table.role for table in ranker.schema.tables}


def links(ranker):
    return {relation.name: relation.links for relation in ranker.schema.relations if relation.kind == "cross"}


def test_entities_relations_text_and_labels_are_found(db):
    ranker = db.run(MUSIC).ranker()
    assert roles(ranker) == dict.fromkeys(["album", "artist", "playlist", "track"], "entity") | {
        "playlist_track": "relation"
    }
    assert links(ranker) == {"album.artist_id": 5, "playlist_track": 6, "track.album_id": 8}
    track = ranker.schema.tables[-1]
    assert (track.text, track.label, track.rows) == ({"name": 1.0, "notes": 0.3}, ("name",), 8)
    assert ranker.to_scipy()[0].sum(axis=0).max() == pytest.approx(1)


ID = uuid.UUID(int=2**100 + 7)


@pytest.mark.parametrize(
    ("kind", "literal", "on_sqlite", "on_postgresql"),
    [
        ("uuid", f"'{ID}'", str(ID), ID),
        ("bigint", str(2**53 + 1), 2**53 + 1, 2**53 + 1),
        ("text", "'it''s 100%\t\\'", "it's 100%\t\\", "it's 100%\t\\"),
        ("bytea", None, b"\0\xff", b"\0\xff"),
        ("date", "'2020-02-29'", "2020-02-29", date(2020, 2, 29)),
        ("numeric(5, 2)", "1.50", 1.5, Decimal("1.50")),
        ("char(5)", "'ab'", "ab", "ab   "),
    ],
)
def test_keys_of_every_type(db, cli, kind, literal, on_sqlite, on_postgresql):
    literal = literal or ("x'00ff'" if db.is_sqlite else "'\\x00ff'")
    kind = kind.replace("bytea", "blob") if db.is_sqlite else kind
    db.run(f"""CREATE TABLE owner (id {kind} PRIMARY KEY, name text);
        CREATE TABLE pet (id integer PRIMARY KEY, name text, owner_id {kind} REFERENCES owner (id));
        INSERT INTO owner VALUES ({literal}, 'Ada'); INSERT INTO pet VALUES (1, 'Rex', {literal})""")
    ranker, key = db.ranker(), on_sqlite if db.is_sqlite else on_postgresql
    assert rows_of(ranker.search("rex")) == [("pet", 1), ("owner", key)]
    assert labels(ranker.related(("owner", on_postgresql if kind != "char(5)" else "ab"))) == ["Rex"]
    printed = cli.json("search", "ada", "--db", db.url)["hits"][0]["key"]["id"]
    assert isinstance(printed, int if kind == "bigint" else str)
    assert cli.json("related", "owner", printed, "--db", db.url)["hits"][0]["label"] == "Rex"


def test_composite_partly_null_and_unique_references(db):
    db.run("""CREATE TABLE province (country text, name text, code text UNIQUE, PRIMARY KEY (name, country));
        CREATE TABLE city (id integer PRIMARY KEY, name text, country text, province text,
            FOREIGN KEY (province, country) REFERENCES province (name, country));
        CREATE TABLE road (id integer PRIMARY KEY, name text, code text REFERENCES province (code));
        INSERT INTO province VALUES ('E', 'Andalusia', 'an');
        INSERT INTO city VALUES (1, 'Granada', 'E', 'Andalusia'), (2, 'Ceuta', 'E', NULL);
        INSERT INTO road VALUES (1, 'Ruta', 'an')""")
    ranker = db.ranker()
    assert links(ranker) == {"city.province+country": 1, "road.code": 1}
    assert list(ranker.search("andalusia")[0].key.items()) == [("name", "Andalusia"), ("country", "E")]
    assert labels(ranker.related(("province", ("Andalusia", "E")))) == ["Granada", "Ruta"]


def test_tables_with_no_key_no_rows_no_links_or_no_text(db):
    db.run("""CREATE TABLE log (line text, level integer); CREATE TABLE nothing_yet (id integer PRIMARY KEY, name text);
        CREATE TABLE reading (id integer PRIMARY KEY, value real); INSERT INTO reading VALUES (1, 0.5);
        INSERT INTO log VALUES ('disk full', 1), ('disk full', 1), ('disk fine', NULL)""")
    ranker = db.ranker()
    assert rows_of(ranker.search("disk")) == [("log", "disk fine", None), ("log", "disk full", 1)]
    assert not ranker.related(("reading", 1))


def test_a_database_with_no_tables_or_no_text(db):
    assert not db.ranker().search("anything")
    db.run("""CREATE TABLE node (id integer PRIMARY KEY, up integer REFERENCES node (id));
        INSERT INTO node VALUES (1, NULL), (2, 1)""")
    assert db.ranker().search("anything").ignored == ["anything"]
    assert labels(db.ranker().related(("node", 1))) == ["node 2"]


def test_sqlite_references_that_dangle_or_are_loosely_written(sqlite):
    sqlite.run("""CREATE TABLE Parent (Id integer PRIMARY KEY, name);
        CREATE TABLE child (id integer PRIMARY KEY, name, p REFERENCES PARENT, q integer REFERENCES gone (id));
        CREATE VIRTUAL TABLE words USING fts5(body);
        INSERT INTO Parent VALUES (1, 'root');
        INSERT INTO child VALUES (1, 'a', 1, 1), (2, 'b', 9, 1), (3, 'c', '1', 1)""")
    ranker = sqlite.ranker()
    assert (set(roles(ranker)), links(ranker)) == ({"Parent", "child"}, {"child.p": 2})
    assert "gone" in ranker.schema.skipped["child.q"]


def test_hostile_names(db):
    db.run("""CREATE TABLE "Order ""A"".b" ("select" integer PRIMARY KEY, "na:me %s ?" text);
        CREATE TABLE "group" ("it's" integer PRIMARY KEY, "x y" text, "(f)%" integer REFERENCES "Order ""A"".b");
        INSERT INTO "Order ""A"".b" VALUES (1, 'alpha'); INSERT INTO "group" VALUES (2, 'beta', 1)""")
    assert rows_of(db.ranker().search("alpha")) == [('Order "A".b', 1), ("group", 2)]


def test_secrets_are_not_indexed_shown_or_stored(db, tmp_path):
    db.run("""CREATE TABLE account (id integer PRIMARY KEY, password_hash text, name text, "apiKey" text, token text);
        INSERT INTO account VALUES (1, 'hunter2', 'Ada', 'opensesame', 'xyzzy')""")
    ranker = db.ranker()
    assert not ranker.search("hunter2 opensesame xyzzy")
    assert ranker.search("ada")[0].snippet.text == "Ada"
    assert not any(b"hunter2" in path.read_bytes() for path in (tmp_path / "cache").glob("*/*"))
    assert db.ranker(tables={"account": {"text": ["name", "token"]}}).search("xyzzy")


def test_the_configuration_overrides_and_adds(db):
    db.run(f"""{MUSIC} CREATE TABLE review (id integer PRIMARY KEY, body text, about text);
        CREATE TABLE audit_log (id integer PRIMARY KEY, body text); INSERT INTO review VALUES (1, 'superb', 'Tommy');
        CREATE VIEW old AS SELECT id, title FROM album WHERE year < 1970""")
    tables = {"playlist_track": {"role": "entity"}, "old": {"key": ["id"]}, "track": {"text": ["notes"], "label": "id"}}
    ranker = db.ranker(exclude=["audit_*"], tables=tables, relations={"review.about": {"to": "album.title"}})
    assert roles(ranker)["playlist_track"] == "entity" and "audit_log" in ranker.schema.skipped
    assert rows_of(ranker.search("superb", 2)) == [("review", 1), ("album", 2)]
    assert rows_of(ranker.search("tommy", tables="old")) == [("old", 2)]
    assert (ranker.search('"lithium"').ignored, ranker.search("cover")[0].label) == (["lithium"], "6")


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"tables": {"trak": {"label": "name"}}}, "did you mean 'track'"),
        ({"tables": {"track": {"text": {"note": 1}}}}, "did you mean 'notes'"),
        ({"tables": {"track": {"role": "relation"}}}, "needs two"),
        ({"relations": {"track.notes": {"to": "artist.nam"}}}, "did you mean 'name'"),
        ({"weights": {"playlist_tracks": {"forward": 0.1}}}, "did you mean 'playlist_track'"),
    ],
)
def test_unknown_names_in_the_configuration(sqlite, config, message):
    with pytest.raises(TupleRankError, match=message):
        sqlite.run(MUSIC).ranker(**config).search("x")


def test_automatic_rates_shrink_to_fit(sqlite):
    relations = sqlite.run(MUSIC).ranker(weights={"track.album_id": {"forward": 0.9}}).schema.relations
    assert (relations[1].backward, relations[2].forward) == (pytest.approx(0.1), 0.9)


def test_schemas_with_the_same_table_name(postgresql):
    postgresql.run("""CREATE SCHEMA sales; CREATE TABLE store (id integer PRIMARY KEY, name text);
        CREATE TABLE sales.store (id integer PRIMARY KEY, name text, main integer REFERENCES public.store);
        INSERT INTO store VALUES (1, 'north'); INSERT INTO sales.store VALUES (1, 'south', 1)""")
    assert rows_of(postgresql.ranker().search("south")) == [("sales.store", 1), ("store", 1)]
    assert set(roles(postgresql.ranker(schemas=["sales"]))) == {"sales.store"}


def test_what_the_role_may_not_read_is_skipped(postgresql):
    role, url = postgresql.run(MUSIC).new_role()
    postgresql.run(f"GRANT SELECT ON artist, album TO {role}; GRANT SELECT (id, name, album_id) ON track TO {role}")
    ranker = postgresql.ranker(url=url)
    assert ranker.schema.skipped["playlist"] == ranker.schema.skipped["track.notes"] == "this role may not read it"
    assert labels(ranker.search("nirvana polly", 1)) == ["Polly"]
    assert postgresql.ranker().search("grunge") and not ranker.search("grunge")
