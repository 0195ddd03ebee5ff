"""Every program in examples/ runs."""

import html
import importlib
import re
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
        assert pages[0]["has_more"] is True
        assert client.get("/search?q=x&table=nope").status_code == 422


def test_shop(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(EXAMPLES / "shop")
    monkeypatch.delitem(sys.modules, "app", raising=False)
    shop = importlib.import_module("app")
    client = shop.app.test_client()

    def every_page(address):
        text = client.get(address).text
        following = re.search(r'rel="next" href="(.*?)"', text)
        found = [(int(n),) for n in re.findall(r'id="product-(\d+)"', text)]
        return found + (every_page(html.unescape(following[1])) if following else [])

    with Db(f"sqlite:///{tmp_path / 'instance' / 'shop.sqlite'}") as db, shop.app.app_context():
        db.callback(shop.db.engine.dispose)
        lamps = "FROM product WHERE name LIKE '%lamp' AND deleted_at IS NULL"
        assert every_page("/?q=lamps&sort=dearest") == db.query(f"SELECT id {lamps} ORDER BY price DESC, id")
        best = db.query(f"SELECT id {lamps} AND brand_id = 2 ORDER BY name LIKE '%desk%', times_sold DESC")
        assert every_page("/?q=old+mill+lamp") == best and len(best) == 6
        text = client.get("/?q=lamp&colour=green").text
        ((green,),) = db.query(f"SELECT count(*) {lamps} AND colour = 'green'")
        assert f"Products found: {green}." in text and "Fjord &amp; Fell" in text
        for colour, count in db.query(f"SELECT colour, count(*) {lamps} GROUP BY 1"):
            assert f">{colour}</a> ({count})" in text
        assert not every_page("/?q=bamboo") and "<script>" not in client.get("/?q=<script>&page=x&brand=y").text
        assert client.get("/").status_code == 200 and client.get("/?q=lamp&page=99999").status_code == 400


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
