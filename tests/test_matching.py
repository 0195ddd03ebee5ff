"""`match="all"`: which rows hold every word."""

import pytest
import sqlalchemy as sa

from tests.support import MUSIC, labels, rows_of
from tuplerank import TupleRankError


@pytest.fixture
def music(db):
    return db.run(MUSIC).ranker()


def tracks(ranker, query, **options):
    return sorted(hit.key["id"] for hit in ranker.search(query, 50, tables="track", match="all", **options))


@pytest.mark.parametrize("ranking", ["relevance", "objectrank"])
def test_words_come_from_the_rows_that_describe_a_row(music, ranking):
    expected = {
        "nirvana": [1, 2, 7],  # through the album
        "polly": [1, 6],  # and not its siblings on the album or the playlist
        "nirvana polly": [1],
        "grunge": [1, 2, 7],  # through the relation table
        "guitars nevermind": [2],
        "polly lithium": [],
        "polly or lithium nirvana": [1, 2],
        "the polly of nirvana": [1],
        "polly zebra": [],
        "polly -nirvana": [6],
        "nirvana -nevermind": [7],
        '"back in black"': [5, 8],
        "the who": [3, 6],
        "": [],
        "-polly": [],
    }
    assert {query: tracks(music, query, ranking=ranking) for query in expected} == expected


def test_a_row_gets_no_words_from_those_that_refer_to_it(music):
    assert set(rows_of(music.search("lithium", match="all"))) == {("track", 2), ("playlist", 1), ("playlist", 2)}
    assert labels(music.search("nevermind", 1, match="all")) == ["Nevermind"]


def test_typos_prefixes_synonyms_and_names_of_tables(db):
    ranker = db.run(MUSIC).ranker(synonyms=[["parrot", "polly"]])
    assert tracks(ranker, "nirvna polly") == tracks(ranker, "nirvana pol", prefix=True) == [1]
    assert tracks(ranker, "nirvana parrot") == tracks(ranker, "artist:nirvana name:polly") == [1]
    assert sorted(rows_of(ranker.search("nirvana albums", match="all"))) == [("album", 1), ("album", 5)]


def test_details_describe_their_owner_and_citations_describe_nothing(db):
    db.run(f"""{MUSIC} CREATE TABLE album_note (id integer PRIMARY KEY, album_id integer REFERENCES album, body text);
        CREATE TABLE sample (a integer REFERENCES track, b integer REFERENCES track, PRIMARY KEY (a, b));
        INSERT INTO album_note VALUES (1, 2, 'opera'), (2, 2, 'remastered');
        INSERT INTO sample VALUES (4, 2), (2, 5)""")
    ranker = db.ranker(tables={"album_note": {"role": "detail"}})
    assert set(rows_of(ranker.search("opera remastered", match="all"))) == {("album", 2), ("track", 3), ("track", 6)}
    assert ranker.search("opera", tables="album_note", match="all") and tracks(ranker, "lithium") == [2]


def test_a_cycle_of_references_does_not_reach_siblings(sqlite):
    sqlite.run("""CREATE TABLE team (id integer PRIMARY KEY, name text, lead_id integer REFERENCES person);
        CREATE TABLE person (id integer PRIMARY KEY, name text, team_id integer REFERENCES team);
        CREATE TABLE topic (id integer PRIMARY KEY, name text, parent_id integer REFERENCES topic);
        INSERT INTO team VALUES (1, 'Sales', 1); INSERT INTO person VALUES (1, 'Ada', 1), (2, 'Bo', 1);
        INSERT INTO topic VALUES (1, 'Garden', 3), (2, 'Tools', 1), (3, 'Spades', 2), (4, 'Toys', NULL)""")
    assert labels(sqlite.ranker().search("ada", match="all")) == ["Ada", "Sales"]
    assert sorted(labels(sqlite.ranker().search("garden", match="all"))) == ["Garden", "Spades", "Tools"]


@pytest.mark.parametrize("method", ["schemarank", "power", "lookahead"])
def test_rates_change_the_order_and_not_the_rows(music, method):
    cut = {"album.artist_id": {"forward": 0, "backward": 0}}
    found = music.search("nirvana", match="all", weights=cut, method=method)
    assert [hit.score > 0 for hit in found] == [True] + [False] * 5 and found.total == 6
    assert rows_of(found)[1:] == [("album", 1), ("album", 5), ("track", 1), ("track", 2), ("track", 7)]
    assert rows_of(music.search("nirvana", 2, 3, match="all", weights=cut, method=method)) == rows_of(found)[3:5]
    assert not any(word.value for word in music.explain(found[-1]).words)


def test_filters(music):
    track, artist = (sa.table(name, sa.column("id")) for name in ("track", "artist"))
    assert tracks(music, "nirvana", within=sa.select(track).where(track.c.id > 1)) == [2, 7]
    assert tracks(music, "nirvana", scope=[sa.select(track), sa.select(artist)]) == [1, 2, 7]
    assert tracks(music, "nirvana", scope=[sa.select(track), sa.select(artist).where(artist.c.id > 1)]) == []
    with pytest.raises(TupleRankError, match="Unknown match 'al'; did you mean 'all'"):
        music.search("polly", match="al")


def test_a_long_strict_list_keeps_the_order_of_the_ranking(sqlite):
    sqlite.run(MUSIC)
    names = ["moon " + "la " * (n % 17) + "river" * (n % 7 > 0) for n in range(7000)]
    sqlite.insert("track", [{"id": 10 + n, "name": name, "album_id": n % 5 + 1} for n, name in enumerate(names)])
    ranker = sqlite.ranker()
    for query in "moon river", "moon nirvana":
        strict, near = ranker.search(query, 30, 10, match="all"), rows_of(ranker.search(query, 8000))
        members = set(rows_of(ranker.search(query, 8000, match="all")))
        assert rows_of(strict) == [row for row in near if row in members][10:40] and strict.total == len(members)
    assert ranker.search("moon river", match="all").total == 6000
