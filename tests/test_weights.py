"""Stored rates."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import MUSIC, rows_of

SAVED = '# Café\r\n[weights]\r\n"track.album_id" = { forward = 0.5 }\r\n'


@pytest.fixture
def weights(db, cli, monkeypatch):
    """Runs a `weights` command, and gives the rates that are not automatic."""
    db.installed()
    monkeypatch.setenv("TUPLERANK_DB", db.url)

    def run(*arguments):
        listed = cli.json("weights", *arguments)["weights"]
        return {name: rates["forward"] for name, rates in listed.items() if rates["source"].startswith("set")}

    return run


@pytest.mark.parametrize("triggers", [True, False])
def test_a_change_reaches_a_running_process_without_a_rebuild(db, cli, triggers):
    running = db.installed(triggers=triggers)
    before = running.search("nirvana")
    cli.ok("weights", "set", "album.artist_id", "--backward", 0, "--db", db.url)
    after = running.search("nirvana")
    assert (len(before), rows_of(after), after.as_of) == (10, [("artist", 1)], before.as_of)
    assert len(running.search("nirvana", weights={"album.artist_id": {"backward": 1}})) == 10


def test_sources_and_their_precedence(sqlite):
    sqlite.installed().weights.set("playlist_track", 0.1, 0.2)
    configured = {"playlist_track": {"forward": 0.9}, "album.artist_id": {"forward": 0.3}}
    listed = sqlite.ranker(weights=configured).weights.list()
    assert [rate.source for rate in listed.values()][:3] == ["configuration/automatic", "set", "automatic"]
    assert listed["playlist_track"].forward == 0.1


def test_history_rollback_and_reset(weights, cli):
    assert weights("set", "playlist_track", "--forward", 0.1) == {"playlist_track": 0.1}
    assert weights("set", "track.album_id", "--forward", 0.2) == {"playlist_track": 0.1, "track.album_id": 0.2}
    assert weights("reset", "playlist_track") == {"track.album_id": 0.2}
    assert weights("rollback") == {"playlist_track": 0.1, "track.album_id": 0.2}
    assert weights("rollback") == {"playlist_track": 0.1}
    assert weights("rollback") == {}
    assert "no change left" in cli.fails("weights", "rollback")
    assert weights("rollback", 3) == {"track.album_id": 0.2}
    assert weights("reset") == {}
    history = cli.json("weights", "history")["history"]
    assert [each["number"] for each in history] == list(range(1, 9))
    assert all(each["changed_by"] and each["changed_at"] for each in history)
    assert "set playlist_track forward 0.1" in cli.ok("weights", "history")


def test_a_bad_change_stores_nothing(weights, cli):
    weights("set", "track.album_id", "--forward", 0.6)
    assert "add up to 1.1" in cli.fails("weights", "set", "playlist_track", "--backward", 0.5)
    assert "from 0 to 1" in cli.fails("weights", "set", "playlist_track", "--forward", "nan")
    assert "did you mean 'playlist_track'" in cli.fails("weights", "set", "playlist", "--forward", 0.5)
    assert "No rate" in cli.fails("weights", "set", "playlist_track")
    assert "no change 7" in cli.fails("weights", "rollback", 7)
    for text, message in ("", "no [weights]"), ("[weight]", "did you mean"), ("[weights]\nx.forward = 1", "Unknown"):
        Path("bad.toml").write_text(text)
        assert message in cli.fails("weights", "import", "bad.toml")
    assert len(cli.json("weights", "history")["history"]) == 1


def test_export_and_import(weights, cli):
    stored = weights("set", "track.album_id", "--forward", 1 / 3)
    Path("out.toml").write_text(cli.ok("weights", "export"))
    weights("set", "playlist_track", "--forward", 0.1)
    assert weights("import", "out.toml") == stored
    assert "File exists" in cli.fails("weights", "export", "out.toml")
    for encoding in "utf-8-sig", "utf-16":
        weights("reset")
        Path("in.toml").write_bytes(SAVED.encode(encoding))
        assert weights("import", "in.toml") == {"track.album_id": 0.5}


def test_preview_shows_both_rankings_and_saves_nothing(sqlite, cli):
    before = sqlite.run(MUSIC).dump()
    arguments = "weights", "preview", "nirvana", "album.artist_id", "--backward", 0, "--db", sqlite.url
    shown = cli.json(*arguments)
    assert (len(shown["before"]["hits"]), len(shown["after"]["hits"])) == (10, 1)
    assert cli.ok(*arguments).splitlines()[1].count("artist: Nirvana") == 2
    assert sqlite.dump() == before
    assert "tuplerank install" in cli.fails("weights", "set", "playlist_track", "--forward", 0, "--db", sqlite.url)


def test_changes_at_once_lose_none(db):
    ranker, names = db.installed(), ["album.artist_id", "playlist_track", "track.album_id"]
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda name: ranker.weights.set(name, 0.125, 0.125), names))
    assert sorted(ranker.weights.history()[-1].weights) == names


def test_a_rate_whose_relation_is_gone_is_passed_over_and_reported(db):
    ranker = db.installed()
    ranker.weights.set("playlist_track", 0.1)
    db.run("DROP TABLE playlist_track")
    ranker.refresh()
    assert ranker.search("polly")
    assert [problem.command for problem in ranker.status().problems] == ["tuplerank weights reset 'playlist_track'"]
    ranker.weights.reset("playlist_track")
    assert not ranker.status().problems
