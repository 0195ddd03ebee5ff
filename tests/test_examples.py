"""Every program in examples/ runs."""

import runpy
import sys
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from tests.support import Db
from tools.samples import load_postgresql

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        names = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        if hasattr(names.get("engine"), "connect") and "app" not in names:
            names["engine"].dispose()
        return capsys.readouterr().out, names

    return run_example


def test_orm_search(run):
    printed, _ = run("orm_search.py")
    assert "PageRank" in printed.splitlines()[0] and "Yasuhiro Fujiwara >" in printed


def test_fastapi_app(run):
    with TestClient(run("fastapi_app.py")[1]["app"]) as client:
        pages = [client.get(f"/search?q=pagernk&table=paper&since=2010&page={n}").json() for n in (1, 2)]
        assert [hit["rank"] for page in pages for hit in page["hits"]] == list(range(1, 11))
        assert "<mark>PageRank</mark>" in pages[0]["hits"][0]["html"] and pages[0]["counts"]["paper"] > 5
        assert client.get("/search?q=x&table=nope").status_code == 422


def test_rerank_fulltext(run, sample):
    url = sample("pagila", "postgresql").replace("postgresql:", "postgresql+psycopg:")
    lines = run("rerank_fulltext.py", url, "dinosaur")[0].splitlines()
    assert len(lines) == 8 and all("DINOSAUR" in line for line in lines[1:4])


def test_psql_walkthrough(shared, server, cli):
    with Db(load_postgresql("pagila", server), server) as db:
        cli.ok("install", "--db", db.url)
        cli.ok("cache", "add", "dinosaur documentary", "--db", db.url)
        printed = db.psql((EXAMPLES / "walkthrough.sql").read_text())
        assert "DINOSAUR" in printed and "queued" in printed
        assert cli.json("cache", "refresh", "--db", db.url) == {"rankings": 1}


def test_recommend_tracks(run, sample):
    lines = run("recommend_tracks.py", sample("chinook"))[0].splitlines()
    assert len(lines) == 12 and "Helena Holý >" in lines[-1]
    assert not set(lines[1:4]) & set(lines[5:8])


def test_similar_venues(run, sample):
    printed, _ = run("similar_venues.py", sample("aan"))
    assert "From venue, back along paper.venue_id to paper" in printed
    assert "Computational Linguistics" in printed.partition("Like ACL:")[2]
