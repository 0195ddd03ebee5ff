"""The two promises: programs written for a release keep working, and what it stored opens whole."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from tests.support import assert_as_fresh, labels, rows_of
from tools import surface

RELEASES = Path(__file__).parent / "releases"


@pytest.fixture(params=sorted(each.name for each in RELEASES.iterdir()))
def release(request):
    return RELEASES / request.param


def read(path):
    return json.loads(path.read_text())


def plain(value):
    return json.loads(json.dumps(value, default=str))


def restore(db, release):
    """Load the release's database, and return the folder of what was recorded with it."""
    folder = release / ("sqlite" if db.is_sqlite else "postgresql")
    script = gzip.decompress((folder / "database.sql.gz").read_bytes()).decode()
    db.run(script) if db.is_sqlite else db.psql(script)
    return folder


@pytest.fixture(params=["as it is", "upgraded"])
def stored(request, db, release):
    folder = restore(db, release)
    if request.param == "upgraded":
        db.ranker().upgrade()
    return folder


def test_every_call_and_field_is_still_there(sqlite, release):
    restore(sqlite, release)
    present = surface.calls(sqlite.url)
    for name, before in read(release / "calls.json").items():
        now = present[name]
        assert (now is None) == (before is None), name
        if before is not None:
            by_place = [each for each in before if each[1] != "KEYWORD_ONLY"]
            assert now[: len(by_place)] == by_place, name
            defaults = {parameter: default for parameter, _, default in now}
            assert [defaults.pop(parameter) for parameter, _, _ in before] == [each[2] for each in before], name
            assert None not in defaults.values(), f"{name} has a new parameter with no default"


def test_every_command_and_flag_is_still_there(release):
    present = surface.flags()
    for command, before in read(release / "flags.json").items():
        now = present[command]
        assert {name: now[name][1:] for name in before} == {name: each[1:] for name, each in before.items()}, command
        assert all(before[name][0] for name, each in now.items() if each[0]), f"{command} requires more"


def test_json_loses_no_field(sqlite, release):
    restore(sqlite, release)
    sqlite.ranker().refresh()
    present = surface.json_shapes(sqlite.url)
    for command, before in read(release / "shapes.json").items():
        # Which tables a query's hits come from is up to the ranking.
        assert {each for each in before if ".key." not in each} <= set(present[command]), command


def test_weights_rankings_and_configuration_read_as_they_were_stored(db, stored):
    ranker, expected = db.ranker(), read(stored / "expected.json")
    assert plain([vars(change) for change in ranker.weights.history()]) == expected["history"]
    assert [[each.query, each.source, each.k] for each in ranker.cache.list()] == expected["cached"]
    for view in "rankings", "ranked_track":
        rows = db.query(f"SELECT * FROM {db.ours(view)} ORDER BY 1, 2")
        assert [row[:-1] for row in plain(rows)] == [row[:-1] for row in expected[view]]  # all but `stale`
    if not db.is_sqlite:
        assert len(db.query("SELECT * FROM tuplerank.search('Nirvana Polly', 3)")) == 3
        assert db.query("SELECT tuplerank.request('nirvana polly'), tuplerank.request('x')") == [("cached", "queued")]
    rates = ranker.weights.list()
    assert {name: rates[name].forward for name in expected["rates"]} == {
        name: rate["forward"] for name, rate in expected["rates"].items()
    }
    assert (rates["album.artist_id"].forward, rates["track.album_id"].backward) == (0.2, 0.4)
    tables = {table.name: table for table in ranker.schema.tables}
    assert tables["track"].text["notes"] == 0.5 and "year" in tables and "scratch" in ranker.schema.skipped


def test_work_goes_on_from_where_the_release_left_it(db, stored):
    ranker, expected = db.ranker(), read(stored / "expected.json")
    assert labels(ranker.search("pixies", 1)) == ["Pixies"] and ranker.search("outtake")
    ranker.refresh()
    db.run("UPDATE artist SET name = 'Breeders' WHERE id = 9; INSERT INTO credit VALUES (2, 1, 9); DELETE FROM memo")
    assert not ranker.refresh().rebuilt and labels(ranker.search("breeders", 2)) == ["Breeders", "Polly"]
    assert_as_fresh(db, ranker)

    ranker.weights.rollback()
    assert ranker.weights.list()["track.album_id"].source == "automatic"
    ranker.weights.load(stored / "weights.toml")
    assert ranker.weights.list()["track.album_id"].forward == 0.3
    assert ranker.cache.refresh() == len(expected["cached"]) + (not db.is_sqlite)  # and the waiting request
    assert ranker.cache.add("breeders", 2) == 2 and ranker.cache.words(top=4, k=4)
    assert not any(each.stale for each in ranker.cache.list())
    assert ranker.uninstall() and "tuplerank" not in str(db.dump())


def test_an_upgrade_keeps_what_analysts_built_and_hides_the_words_that_they_may_not_read(postgresql, release):
    restore(postgresql, release)
    (role, url), ranker = postgresql.new_role(), postgresql.ranker()
    postgresql.run(f"""CREATE VIEW best AS SELECT * FROM tuplerank.ranked_track WHERE rank = 1;
                       GRANT USAGE ON SCHEMA tuplerank TO {role}; GRANT SELECT ON tuplerank.rankings TO {role}""")
    best, shown = postgresql.query("SELECT query, id FROM best"), "SELECT DISTINCT query FROM tuplerank.rankings"
    words = {(each.query,) for each in ranker.cache.list() if each.source == "words"}
    before = set(postgresql.query(shown, url))
    ranker.upgrade()
    assert best and sorted(postgresql.query("SELECT query, id FROM best")) == sorted(best)
    assert words and set(postgresql.query(shown, url)) == before - words
    postgresql.run(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}")
    assert set(postgresql.query(shown, url)) == before


def test_a_path_model_opens(db, stored):
    model, saved = db.ranker().paths.load(stored / "model.json"), read(stored / "model.json")
    assert [(list(p.steps), p.weight) for p in model.paths] == [(p["steps"], p["weight"]) for p in saved["paths"]]
    assert plain(rows_of(model.predict(("track", 5)))) == read(stored / "expected.json")["predicted"]
    assert ("track", 2) not in rows_of(model.predict(("track", 1), exclude_known=True))


def test_a_snapshot_is_read_or_rebuilt_unasked(db, stored, tmp_path):
    expected = labels(db.ranker().search("nirvana polly"))
    (folder,) = (each.parent for each in (tmp_path / "cache").glob("*/snapshot-*"))
    for each in folder.iterdir():
        each.unlink()
    shutil.copy(stored / "snapshot", folder)
    assert labels(db.ranker().search("nirvana polly")) == expected
