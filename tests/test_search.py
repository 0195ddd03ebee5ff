"""`search` and `related` through the public class."""

import pickle

import numpy as np
import pytest
import sqlalchemy as sa

from tests.support import MUSIC, assert_exact, dense_walk, labels, rows_of
from tuplerank import TupleRankError


@pytest.fixture
def music(db):
    return db.run(MUSIC).ranker()


@pytest.mark.parametrize("method", ["schemarank", "power", "lookahead"])
def test_objectrank_equals_a_dense_solve(music, method):
    start = dict.fromkeys([("track", 1), ("track", 6), ("artist", 3)], 1 / 3)
    results = music.search("polly metallica", 100, ranking="objectrank", method=method)
    assert_exact(results, dense_walk(music, start))
    assert results.exact


def test_the_look_ahead_is_approximate_above_threshold_0(music):
    results = music.search("nirvana polly", 3, method="lookahead", s=3, threshold=0.01)
    assert (results.exact, rows_of(results)[0]) == (False, ("track", 1))


def test_the_matrix_follows_the_rates(sqlite):
    weights = {"track.album_id": {"forward": 0.5, "backward": 0.8}}
    matrix, rows = sqlite.run(MUSIC).ranker(weights=weights, unlisted_weights="zero").to_scipy()
    album, track = rows.index(("album", 1)), rows.index(("track", {"id": 2}))
    assert (matrix[album, track], matrix[track, album], matrix.nnz) == (0.5, 0.4, 16)
    assert rows[album] == ("album", {"id": 1})


def test_related_leaves_out_its_start(music):
    truth = dense_walk(music, {("artist", 1): 0.5, ("track", 4): 0.5})
    del truth["artist", 1], truth["track", 4]
    assert_exact(music.related([("artist", 1), ("track", {"id": 4})], 100), truth)


def test_related_takes_weights_and_hits(music):
    hit = music.search("nirvana")[0]
    truth = dense_walk(music, {("artist", 1): 0.75, ("track", 4): 0.25}, 0.5)
    assert_exact(music.related({hit: 3, ("track", 4): 1}, 5, damping=0.5, include_start=True), truth, 5)


def test_weights_hold_for_one_call(music):
    weights = {"album.artist_id": {"backward": 0.0}}
    assert rows_of(music.search("nirvana", weights=weights)) == [("artist", 1)]
    assert len(music.search("nirvana")) == 10


def test_precision_narrows_the_bounds(music):
    assert all(hit.bounds[1] <= hit.bounds[0] * (1 + 1e-9) for hit in music.search("nirvana polly", precision=1e-9))


def test_words_in_different_rows_find_what_connects_them(music):
    assert rows_of(music.search("nirvana polly"))[0] == ("track", 1)
    assert rows_of(music.search("who polly"))[0] == ("track", 6)


def test_the_name_of_a_table_or_column_steers(music):
    assert rows_of(music.search("back in black album"))[0] == ("album", 4)
    assert rows_of(music.search("back in black tracks"))[0] == ("track", 8)
    assert rows_of(music.search("metallica year"))[0] == ("album", 3)
    assert {hit.table for hit in music.search("playlists")} == {"playlist"}


def test_rows_near_most_words_come_back(db):
    ranker = db.run(MUSIC + "INSERT INTO artist VALUES (5, 'Hermit')").ranker()
    results = ranker.search("nirvana polly hermit qqqqqq")
    assert (set(rows_of(results)[:2]), results.ignored) == ({("track", 1), ("artist", 1)}, ["qqqqqq"])


def test_tied_rows_fill_pages_in_key_order(db):
    db.run("CREATE TABLE item (id integer PRIMARY KEY, name text)")
    db.insert("item", [{"id": n, "name": "same"} for n in np.random.default_rng(0).permutation(12).tolist()])
    ranker = db.ranker()
    hits = [hit for offset in (0, 5, 10) for hit in ranker.search("same", 5, offset)]
    assert [(hit.rank, hit.key["id"]) for hit in hits] == [(n + 1, n) for n in range(12)]


def test_explanations_come_from_the_walk(music):
    explanation = music.explain(music.search("nirvana polly")[0])
    assert [word.word for word in explanation.words] == ["nirvana", "polly"]
    assert sum(word.share for word in explanation.words) == pytest.approx(1)
    assert str(explanation.words[0].chains[0]) == "Nirvana > Nevermind > Polly"

    hit = next(hit for hit in music.related(("artist", 1)) if hit.label == "Lithium")
    (word,) = music.explain(hit).words
    matrix, rows = music.to_scipy()
    artist, album, track = (rows.index((step.table, step.key)) for step in word.chains[0].rows)
    assert word.value == pytest.approx(dense_walk(music, {("artist", 1): 1})["track", 2], rel=1e-3)
    carried = 0.15 * 0.85**2 * matrix[album, artist] * matrix[track, album]
    assert word.chains[0].share == pytest.approx(carried / word.value, rel=1e-3)
    assert [step.relation for step in word.chains[0].rows] == [None, "album.artist_id:back", "track.album_id:back"]


def test_facets_count_matches_by_table(music):
    assert music.facets("polly black") == {"track": 3, "album": 1}
    assert music.facets("polly black", tables="album") == {"album": 1}


def test_results_can_be_pickled(music):
    results = music.search("polly")
    copy = pickle.loads(pickle.dumps(results))
    assert (labels(copy), copy[0].snippet.text) == (labels(results), results[0].snippet.text)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.search("x" * 10_001), "shorten it"),
        (lambda r: r.search("x", 60_000, 50_000), "100,000 rows at most"),
        (lambda r: r.search(None), "give a string"),
        (lambda r: r.search("x", -1), "whole number"),
        (lambda r: r.search("x", ranking="objectrnk"), "did you mean 'objectrank'"),
        (lambda r: r.search("x", damping=1), "from 0 to 0.99"),
        (lambda r: r.search("x", tables=["trak"]), "did you mean 'track'"),
        (lambda r: r.search("x", tables="playlist_track"), "links, not results"),
        (lambda r: r.search("x", weights={"album.artist": {"forward": 1}}), "did you mean 'album.artist_id'"),
        (
            lambda r: r.search("x", weights={"album.artist_id": {"forward": 0.6}, "track.album_id": {"backward": 0.6}}),
            "leave 'album' add up to 1.2",
        ),
        (lambda r: r.search("polly", timeout=0), "timeout"),
        (lambda r: r.related(("track", 99)), "no row of 'track' with the key 99"),
        (lambda r: r.related(("track", {"nr": 1})), "Unknown key column"),
        (lambda r: r.related("track"), "is not a row"),
        (lambda r: r.related({("track", 1): -1}), "0 or more"),
        (lambda r: r.search("polly").objects(), "pass models="),
    ],
)
def test_bad_arguments_are_explained(sqlite, call, message):
    with pytest.raises(TupleRankError, match=message):
        call(sqlite.run(MUSIC).ranker())


def test_the_row_that_joins_the_words_comes_first(db):
    db.run(f"""{MUSIC} CREATE TABLE city (id integer PRIMARY KEY, name text);
        CREATE TABLE gig (id integer PRIMARY KEY, artist_id integer REFERENCES artist, city_id integer REFERENCES city,
            name text);
        INSERT INTO city VALUES (1, 'Oslo'), (2, 'Lima');
        INSERT INTO gig VALUES (1, 1, 1, 'Spring'), (2, 1, 2, 'Summer'), (3, 2, 1, 'Autumn')""")
    ranker = db.ranker()
    results = ranker.search("nirvana oslo", 3)
    assert labels(results)[0] == "Spring" and set(labels(results)[1:]) == {"Nirvana", "Oslo"}
    assert [str(word.chains[0]) for word in ranker.explain(results[0]).words] == ["Nirvana > Spring", "Oslo > Spring"]
    assert labels(ranker.search("metallica guitars", 1)) == ["Battery"]
    assert labels(ranker.search("nirvana oslo", 1, weights={"gig.city_id": {"backward": 0}})) != ["Spring"]


@pytest.mark.parametrize("share", [1, 2, 30, 400, 10_000])
@pytest.mark.parametrize("match", ["near", "all"])
def test_a_filter_gives_the_passing_rows_of_the_whole_ranking(db, share, match):
    db.run("""CREATE TABLE shelf (id integer PRIMARY KEY, name text);
        CREATE TABLE book (id integer PRIMARY KEY, title text, shelf_id integer REFERENCES shelf (id));
        WITH RECURSIVE s (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < 99)
        INSERT INTO shelf SELECT n, 'shelf ' || n FROM s""")
    titles = (" ".join(["fern"] * (n % 7 > 0) + [f"w{each}" for each in range(n * n % 11)]) for n in range(7000))
    db.insert("book", [{"id": n, "title": title, "shelf_id": n * n % 97} for n, title in enumerate(titles)])
    ranker, book = db.ranker(), sa.table("book", sa.column("id"))
    every = [
        row for row in rows_of(ranker.search("fern", 7000, tables="book", match=match)) if row[1] % share == 1 % share
    ]
    within = sa.select(book.c.id).where(book.c.id % share == 1 % share)
    assert rows_of(ranker.search("fern", 8, 3, within=within, match=match)) == every[3:11]
    assert rows_of(ranker.search("fern", 2, within=within, match=match)) == every[:2] != []
