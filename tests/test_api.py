"""The explorer's JSON API and its guards, on a real server."""

import json
import os
import re
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx2
import pytest
from starlette.testclient import TestClient

from tests.serving import HOSTILE, LISTENERS, SECRET, serving
from tests.support import MUSIC
from tests.test_learning import HIDDEN, WORDS, library
from tuplerank.web.app import create_app
from tuplerank.web.explorer import Explorer
from tuplerank.web.server import Address

TOKEN = "a-token-that-is-long-enough"
RATES = {"track.album_id": {"forward": 0.9}}


@contextmanager
def client_of(ranker, token=None, *, allow_weights=False, is_loopback=True, timeout=60):
    explorer = Explorer(ranker, timeout, allow_weights=allow_weights)
    explorer.is_warm.set()
    with TestClient(create_app(explorer, token, is_loopback=is_loopback), "http://localhost:8765") as client:
        client.app_routes = create_app(explorer, token, is_loopback=is_loopback)._app.routes
        yield client


def test_the_command_serves_any_database_and_writes_nothing(db):
    before = db.run(MUSIC).dump()
    with serving(db.url) as address, httpx2.Client(base_url=address, trust_env=False, timeout=120) as client:
        assert address.startswith("http://127.0.0.1:") and "<title>" in client.get("/").text
        expected = db.ranker().search("nirvana polly", 3).to_dict()
        assert client.get("/api/search?q=nirvana+polly&k=3").json() | {"as_of": 0} == expected | {"as_of": 0}
        assert client.get("/api/search", params={"q": "é" * 10_001}).status_code == 400
        assert client.post("/api/weights", json={"weights": RATES}).status_code == 403
    assert db.dump() == before


def test_the_command_says_what_it_needs(sqlite, cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in cli.fails("serve", "--db", sqlite.url, "--port", taken.getsockname()[1])
    monkeypatch.setenv("TUPLERANK_TOKEN", "short")
    assert "TUPLERANK_TOKEN" in cli.fails("serve", "--db", sqlite.url)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install 'tuplerank[web]'" in cli.fails("serve", "--db", sqlite.url)


def test_an_address_beyond_this_machine_gets_a_token(sqlite):
    with Address("0.0.0.0", 0, None) as shared, Address("localhost", 0, None) as own:
        assert shared.url.endswith(f"/?token={shared.token}") and len(shared.token) >= 32 and own.token is None
    environment = os.environ | {"TUPLERANK_TOKEN": TOKEN}
    with (
        serving(sqlite.run(MUSIC).url, env=environment) as address,
        httpx2.Client(trust_env=False, timeout=120) as client,
    ):
        schema = address.partition("?")[0] + "api/schema"
        assert client.get(schema).status_code == 401
        assert client.get(address).headers["location"] == "/" and client.get(schema).status_code == 200


def test_every_address_needs_the_token(sqlite):
    with client_of(sqlite.run(MUSIC).ranker(), TOKEN, is_loopback=False) as client:
        for route in client.app_routes:
            for method in route.methods:
                assert client.request(method, route.path, params={"token": "é"}).status_code == 401
        assert client.get("/api/schema", headers={"Authorization": f"Bearer {TOKEN}x"}).status_code == 401
        assert client.get("/api/schema", headers={"Authorization": f"Bearer {TOKEN}", "Host": "db:1"}).is_success


def test_other_sites_are_refused(sqlite):
    with client_of(ranker := sqlite.installed(), allow_weights=True) as client:
        for host in "other.example", "localhost.other.example", "a@localhost", "localhost/a", "localhost:x", "":
            assert client.get("/", headers={"Host": host}).status_code == 403
        for host in "localhost", "127.0.0.1:9", "[::1]:8765":
            assert "script-src 'self';" in client.get("/", headers={"Host": host}).headers["content-security-policy"]
        for headers in {"Origin": "http://localhost:9"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}:
            assert client.post("/api/weights", json={"weights": RATES}, headers=headers).status_code == 403
        assert client.post("/api/weights", content=json.dumps({"weights": RATES})).status_code == 415
        assert client.get("/api/search?q=a", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
        assert not ranker.weights.history()
        saved = client.post("/api/weights", json={"weights": RATES}, headers={"Origin": "http://localhost:8765"})
        assert saved.json()["weights"]["track.album_id"]["forward"] == 0.9
        assert (
            client.post("/api/weights/rollback", json={}).json()["weights"]["track.album_id"]["source"] == "automatic"
        )


def test_a_row_shows_its_fields_but_no_secret(db):
    with client_of(db.run(MUSIC + LISTENERS).ranker()) as client:
        hit = client.get("/api/search?q=leaked").json()["hits"][0]
        row = {"table": "listener", "key": json.dumps(hit["key"])}
        answers = [client.get(f"/api/{name}", params=row | {"q": "leaked"}) for name in ("row", "related", "explain")]
        assert {each["name"]: each["value"] for each in answers[0].json()["fields"]} == {
            "id": "9007199254740993",
            "name": HOSTILE,
            "bio": "Leaked ••• once",
            "age": "41",
            "artist_id": "1",
        }
        assert answers[0].json()["near"] == ["artist", "album", "listener"]
        assert answers[1].json()["hits"][0]["label"] == "Nirvana"
        assert answers[2].json()["explanation"][0]["chains"][0]["rows"][0]["label"] == HOSTILE
        answers += [client.get("/api/schema"), client.get("/api/search?q=hunter2+swordfish+kim")]
        assert not any(re.search(f"{SECRET[8:20]}|letmein", each.text) for each in answers)
        assert "listener.password" in [each["name"] for each in answers[3].json()["skipped"]]


@pytest.mark.parametrize(
    ("address", "status", "cause"),
    [
        ("search", 400, "'q' is missing"),
        ("search?q=a&k=101", 400, "0 to 100"),
        ("search?q=a&k=%C2%B2", 400, "whole number"),
        ("search?q=a&offset=-1", 400, "whole number"),
        ("search?q=a&prefix=maybe", 400, "true or false"),
        ("search?q=a&ranking=best", 400, "Unknown ranking"),
        ("search?q=a&in=trak", 400, "did you mean 'track'"),
        ("search?q=a&weights=[", 400, "not valid JSON"),
        ("search?q=a&weights=" + "[" * 5000, 400, "not valid JSON"),
        ("search?q=a&weights=7", 400, "weights"),
        ('search?q=a&weights={"track.album_id":{"forward":NaN}}', 400, "from 0 to 1"),
        ("row?table=track&key=99", 404, "no row"),
        ("row?table=track&key=%00", 404, "no row"),
        ("row?table=track&key=1&key=2", 400, "one value for each column"),
        ('row?table=track&key={"id":[1]}', 400, "holds a list"),
        ('row?table=track&key={"id":1e999}', 404, "no row"),
        ('row?table=track&key={"id":"\\ud800"}', 404, "no row"),
        ("related?table=nothing&key=1", 400, "Unknown table"),
        ("nothing", 404, "Not Found"),
        ("weights/rollback", 405, "Not Allowed"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_its_cause(sqlite, address, status, cause):
    with client_of(sqlite.run(MUSIC).ranker()) as client:
        answer = client.get(f"/api/{address}")
    assert answer.status_code == status and cause in answer.json()["error"]


def test_a_bad_body_or_a_slow_query_gets_its_cause(sqlite):
    example = {"query": "a", "table": "track", "key": 1}
    with client_of(sqlite.run(MUSIC).ranker(), allow_weights=True) as client:
        for body in (
            [],
            {},
            {"examples": [1]},
            {"examples": [example | {"grade": "x"}]},
            {"examples": [example], "ranking": []},
        ):
            assert client.post("/api/learn", json=body).status_code == 400
        assert client.post("/api/learn", json={"examples": [example] * 50_000}).status_code == 413
        assert "tuplerank install" in client.post("/api/weights", json={"weights": RATES}).json()["error"]
    with client_of(sqlite.ranker(), timeout=0) as client:
        assert client.get("/api/search?q=polly").status_code == 422


def test_marked_hits_are_learned_from_and_exported(sqlite):
    with client_of(ranker := library(sqlite).ranker()) as client:
        examples = [
            {"query": query, "table": hit["table"], "key": hit["key"]}
            for query in [*WORDS[:11], f"={WORDS[11]}"]
            for hit in client.get("/api/search", params={"q": query, "weights": json.dumps(HIDDEN)}).json()["hits"]
        ]
        learned = client.post("/api/learn", json={"examples": examples}).json()
        Path("examples.csv").write_bytes(client.post("/api/examples.csv", json={"examples": examples}).content)
    assert f"\n'={WORDS[11]}," in Path("examples.csv").read_text()
    assert (
        learned["improved"]
        and learned == ranker.weights.learn(ranker.weights.read_examples(csv="examples.csv")).to_dict()
    )


def test_every_address_is_documented(sqlite):
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    with client_of(sqlite.ranker()) as client:
        served = {f"{min(each.methods)} {each.path}" for each in client.app_routes if each.path.startswith("/api")}
    assert served == set(re.findall(r"`((?:GET|POST) /api/[\w./]+)`", manual))


def test_a_row_lists_its_own_links_and_no_others(db):
    with client_of(db.run(MUSIC).ranker()) as client:
        album = {"table": "album", "key": "1"}
        links = {each["step"]: each for each in client.get("/api/row", params=album).json()["links"]}
        tracks = client.get("/api/linked", params=album | {"step": "track.album_id:back", "offset": 1}).json()["rows"]
        assert client.get("/api/linked", params=album | {"step": "nothing"}).status_code == 400
        assert client.get("/api/linked", params=album | {"step": "track.album_id"}).json() == {"rows": []}
    with db.engine.connect() as connection:
        own = connection.exec_driver_sql("SELECT id FROM track WHERE album_id = 1 ORDER BY id").scalars().all()
    assert sorted(links) == ["album.artist_id", "track.album_id:back"] and len(own) > 1
    assert links["track.album_id:back"]["count"] == len(own) and [each["key"]["id"] for each in tracks] == own[1:]


def test_marks_made_while_typing_and_odd_keys_survive_an_export(sqlite):
    codes = "CREATE TABLE code (code text PRIMARY KEY, name text); INSERT INTO code VALUES (' x ', 'Zebra');"
    ranker = sqlite.run(MUSIC + codes).ranker()
    marks = [
        {"query": query, "prefix": True, "table": hit.table, "key": hit.key}
        for query in ("nir pol", "nirvana pol", "zeb")
        for hit in ranker.search(query, 1, prefix=True)
    ]
    with client_of(ranker) as client:
        Path("examples.csv").write_bytes(client.post("/api/examples.csv", json={"examples": marks}).content)
        assert client.post("/api/learn", json={"examples": marks, "in": [5]}).status_code == 400
    scored = ranker.weights.evaluate(ranker.weights.read_examples(csv="examples.csv"))
    assert list(scored.by_query) == ["nir* pol*", "nirvana pol*", "zeb*"] and scored.ndcg == 1
