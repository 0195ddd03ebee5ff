"""Cached rankings and the SQL that reads them."""

import json
import threading
import uuid

import pytest
import sqlalchemy as sa

from tests.models import Base, Tag, populate
from tests.support import rows_of
from tuplerank import TupleRankError
from tuplerank.admin import words
from tuplerank.search import formula


def cached(db, query):
    rows = db.query(f"SELECT table_name, key, score FROM {db.ours('rankings')} WHERE query = :q ORDER BY rank", q=query)
    return [(table, json.loads(key) if db.is_sqlite else key, score) for table, key, score in rows]


def expected(results):
    return [(hit.table, hit.key, pytest.approx(hit.score, rel=1e-12)) for hit in results]


def stale(db):
    return dict(db.query(f"SELECT DISTINCT query, stale FROM {db.ours('rankings')}"))


def test_the_views_equal_the_python_results(db, cli):
    ranker = db.installed()
    assert cli.json("cache", "add", "Nirvana  Polly", "-k", 8, "--db", db.url) == {"rows": 8}
    results = ranker.search("nirvana polly", 8)
    assert cached(db, "nirvana polly") == expected(results)
    joined = f"SELECT t.name FROM {db.ours('ranked_track')} r JOIN track t USING (id) ORDER BY r.rank"
    assert db.query(joined) == [(hit.label,) for hit in results if hit.table == "track"]

    ranker.cache.add_related("like nevermind", ("album", 1), 3, tables="track")
    assert cached(db, "like nevermind") == expected(ranker.related(("album", 1), 3, tables="track"))
    assert "like nevermind" in cli.ok("cache", "list", "--db", db.url)
    cli.ok("cache", "drop", "NIRVANA polly", "--db", db.url)
    assert "No ranking is cached" in cli.fails("cache", "drop", "nirvana polly", "--db", db.url)
    assert (ranker.cache.drop(everything=True), stale(db)) == (1, {})
    assert "1 to 500" in cli.fails("cache", "add", "x" * 501, "--db", db.url)


def test_typed_keys_and_hostile_names(db):
    blob, one = ("blob", "x'00ff'") if db.is_sqlite else ("bytea", "'\\x00ff'")
    name, query = 'x"; DROP TABLE seat; --$$ %s :y {z}', "front'); drop table seat; -- %s \\"
    table = '"' + name.replace('"', '""') + '"'
    ranker = db.installed(f"""
        CREATE TABLE seat (hall uuid, day date, code {blob}, big bigint, name text, PRIMARY KEY (hall, day, code, big));
        CREATE TABLE {table} ("it's" text, "rank" integer, name text, PRIMARY KEY ("it's", "rank"));
        CREATE TABLE {"t" * 63} (id integer PRIMARY KEY); CREATE TABLE {"t" * 62}u (id integer PRIMARY KEY);
        INSERT INTO seat VALUES ('{uuid.uuid4()}', '2020-02-29', {one}, {2**53 + 1}, 'front');
        INSERT INTO {table} VALUES ('a"''\\', 7, 'front')""")
    assert ranker.cache.add(query) == 2
    joined = f"SELECT query, name FROM {db.ours('ranked_seat')} JOIN seat USING (hall, day, code, big)"
    assert db.query(joined) == [(query, "front")]
    view = db.ours(f"ranked_{name}").replace(":", r"\:")
    assert db.query(f"""SELECT "it's", key_rank FROM {view}""") == [("a\"'\\", 7)]
    db.run(f"UPDATE {table} SET name = 'back'; UPDATE seat SET name = 'back'")
    assert (ranker.refresh().changes, len(ranker.search("back"))) == (2, 2)


def test_mapped_keys_are_cached_as_the_database_has_them(db):
    ranker = populate(db).ranker(Base)
    ranker.install()
    ranker.cache.add("soil", 1, tables=Tag)
    assert db.query(f"SELECT name FROM {db.ours('ranked_tag')} JOIN tag USING (id)") == [("soil",)]


@pytest.mark.parametrize("triggers", [True, False])
def test_stale_follows_the_weights_and_the_snapshot(db, cli, triggers):
    ranker = db.installed(triggers=triggers)
    ranker.cache.add("polly")
    ranker.refresh()
    assert stale(db) == {"polly": False} and "No problems" in cli.ok("doctor", "--db", db.url)
    ranker.weights.set("playlist_track", 0.1)
    ranker.cache.add("tommy")
    assert stale(db) == {"polly": True, "tommy": False}
    doctor = cli("doctor", "--db", db.url)
    assert doctor.status == 1 and "Run `tuplerank cache refresh`" in doctor.out
    assert (ranker.cache.refresh(), stale(db)) == (1, {"polly": False, "tommy": False})
    db.run("INSERT INTO artist VALUES (9, 'Polly Harvey')")
    ranker.refresh()
    assert stale(db) == {"polly": True, "tommy": True}
    assert cli.json("status", "--db", db.url)["stale_rankings"] == 2
    assert cli.json("cache", "refresh", "--db", db.url) == {"rankings": 2}
    assert cached(db, "polly") == expected(ranker.search("polly", 100))


def test_a_ranking_that_cannot_be_computed_again_holds_up_no_other(db, caplog):
    ranker = db.installed()
    ranker.cache.add_related("dumb", ("track", 8))
    ranker.cache.add("polly")
    db.run("DELETE FROM track WHERE id = 8")
    ranker.refresh()
    assert (ranker.cache.refresh(), stale(db)) == (2, {"polly": False})
    assert "'dumb' is now empty" in caplog.text


def test_search_and_request(postgresql):
    ranker = postgresql.installed()
    with pytest.raises(sa.exc.DBAPIError, match=r"(?s)No ranking is cached for 'the who'.*HINT.*request"):
        postgresql.query("SELECT * FROM tuplerank.search('The Who')")
    assert postgresql.query("SELECT tuplerank.request('The  Who'), tuplerank.request('qqqq')") == [("queued",) * 2]
    assert ranker.cache.refresh() == 2
    found = postgresql.query("SELECT table_name, (key ->> 'id')::int FROM tuplerank.search(' THE who', 3)")
    assert found == rows_of(ranker.search("the who", 3))
    assert postgresql.query("SELECT * FROM tuplerank.search('qqqq')") == []
    assert postgresql.query("SELECT tuplerank.request('the who')") == [("cached",)]
    postgresql.query("SELECT tuplerank.request('q' || n) FROM generate_series(1, 1000) n")
    with pytest.raises(sa.exc.DBAPIError, match="already holds 1000"):
        postgresql.query("SELECT tuplerank.request('one more')")


def test_readers_never_see_a_mix(db):
    ranker, seen, done = db.installed(), set(), threading.Event()
    ranker.cache.add("polly", 3)

    def read():
        while not done.is_set():
            seen.update(db.query(f"SELECT count(*), count(DISTINCT computed_at) FROM {db.ours('rankings')}"))

    reader = threading.Thread(target=read)
    reader.start()
    for k in [9, 3] * 10:
        ranker.cache.add("polly", k)
    done.set()
    reader.join()
    assert seen <= {(3, 1), (9, 1)} and seen


def test_the_views_block_no_migration(postgresql):
    ranker = postgresql.installed("""CREATE TYPE mood AS ENUM ('calm'); CREATE DOMAIN code AS integer NOT NULL;
        CREATE TABLE t (a mood, b code, name text, PRIMARY KEY (a, b)); INSERT INTO t VALUES ('calm', 1, 'sea')""")
    ranker.cache.add("sea")
    assert postgresql.query("SELECT a, b FROM tuplerank.ranked_t") == [("calm", 1)]
    postgresql.run("ALTER TABLE t ALTER b TYPE bigint; DROP TABLE t; DROP TYPE mood; DROP DOMAIN code")


def test_the_keyword_index_uses_processes_and_resumes(db, monkeypatch):
    ranker = db.installed()
    monkeypatch.setattr(words, "WORDS_AT_ONCE", 4)
    ranker.cache.add("polly", 2)

    def interrupt(what, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ranker.cache.words(k=5, progress=interrupt)
    kept, computed = len(ranker.cache.list()), ranker.cache.words(k=5)
    listed = ranker.cache.list()
    assert kept > 1 and kept + computed == len(listed) == len(ranker._service.snapshot().text.base.words)
    assert ranker.cache.words(k=5) == 0 and len(cached(db, "polly")) == 2
    for word in {each.query for each in listed} - {"polly"}:
        assert cached(db, word) == expected(ranker.search(word, 5, ranking="objectrank"))


def test_the_most_frequent_words_down_to_a_threshold(sqlite, cli):
    ranker = sqlite.installed()
    assert cli.json("cache", "words", "--top", 2, "--threshold", 0.03, "--db", sqlite.url) == {"words": 2}
    assert set(stale(sqlite)) == {"a", "in"}
    exact = ranker.search("in", 100, ranking="objectrank", precision=1e-9)
    assert [row[:2] for row in cached(sqlite, "in")] == [(h.table, h.key) for h in exact if h.score >= 0.03]
    ranker.weights.set("playlist_track", 0)
    assert (ranker.cache.refresh(), set(stale(sqlite).values())) == (2, {False})
    with pytest.raises(TupleRankError, match="threshold"):
        ranker.cache.words(threshold=-1)


def test_a_ranking_of_another_formula_is_stale_but_readable(sqlite, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(formula, "VERSION", 1)
        sqlite.installed().cache.add("nirvana")
    ranker = sqlite.ranker()
    ranker.refresh()
    assert [each.stale for each in ranker.cache.list()] == [True]
    assert sqlite.query("SELECT count(*) FROM tuplerank_rankings") != [(0,)]
