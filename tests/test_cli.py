"""The commands that read, and how they refuse bad input."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import MUSIC

CONFIG = '# Café\n[tables.track]\nlabel = "notes"\n'


def test_demo(cli):
    assert "Fast ObjectRank for Large Knowledge Databases" in cli.ok("demo")
    assert cli.json("demo", "simrank")["hits"][0]["table"] == "paper"


def test_search_and_related(db, cli, monkeypatch):
    monkeypatch.setenv("TUPLERANK_DB", db.run(MUSIC).url)
    found = cli.json("search", "nirvana polly", "-k", 2, "--table", "track")
    assert found["exact"] and found["as_of"]
    assert found["hits"][0].keys() >= {"rank", "table", "key", "score", "bounds", "label"}
    assert [(hit["rank"], hit["table"]) for hit in found["hits"]] == [(1, "track"), (2, "track")]
    assert "└── Nirvana > Nevermind > Polly" in cli.ok("search", "nirvana polly", "--explain", "-k", 1).replace(
        "├", "└"
    )
    assert "Searched for 'metallica' instead of 'metalica'" in cli.ok("search", "metalica")
    assert "No results" in cli.ok("search", "qqqq")
    assert "Tommy" in cli.ok("related", "artist", 2, "-k", 1)
    assert cli.json("build")["rows"] == 19
    assert "no row of 'artist'" in cli.fails("related", "artist", "nine")
    assert "did you mean 'artist'" in cli.fails("related", "artists", 1)
    assert cli("search").status == 2


def test_schema_as_a_table_json_and_a_diagram(sqlite, cli):
    sqlite.run(f'{MUSIC} CREATE VIEW v AS SELECT 1; CREATE TABLE "<b>""]" (id integer PRIMARY KEY)')
    assert "a view; give it a key" in cli.ok("schema", "--db", sqlite.path)
    report = cli.json("schema", "--db", sqlite.path)
    assert (
        report["tables"][-1].items()
        >= {"name": "track", "role": "entity", "rows": 8, "text": ["name", "notes"]}.items()
    )
    assert report["relations"][0].items() >= {"name": "album.artist_id", "from": "album", "to": "artist"}.items()
    assert report["skipped"][0]["name"] == "v"
    diagram = cli.ok("schema", "--db", sqlite.path, "--mermaid")
    assert diagram.startswith("flowchart") and "#60;b#62;#34;#93;" in diagram


def test_stored_text_is_not_obeyed_by_the_terminal(sqlite, cli):
    sqlite.run("CREATE TABLE note (id text PRIMARY KEY, title text)")
    sqlite.insert("note", [{"id": "\x1b[1m[/x]", "title": "[red]alert\x1b]0;x\x07 :smile:"}])
    printed = cli.ok("search", "alert", "--db", sqlite.path, "--explain")
    assert "[red]alert" in printed and ":smile:" in printed and "\x1b" not in printed


def test_files_that_are_no_database(cli):
    assert "no SQLite file" in cli.fails("search", "x", "--db", "missing.sqlite")
    assert "no SQLite file" in cli.fails("search", "x", "--db", "sqlite:///missing.sqlite")
    assert not Path("missing.sqlite").exists()
    Path("notes.txt").write_text("just some words\n" * 100)
    assert "not a database" in cli.fails("search", "x", "--db", "notes.txt")
    assert "not supported" in cli.fails("search", "x", "--db", "mysql://localhost/x")


def test_a_server_that_is_down(cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        message = cli.fails("build", "--db", f"postgresql://me:sesame@127.0.0.1:{unused.getsockname()[1]}/x")
    assert "server is running" in message and "sesame" not in message


def test_a_password_is_neither_echoed_nor_stored(postgresql, cli, tmp_path):
    role, url = postgresql.run(MUSIC).new_role()
    rules = postgresql.server.folder / "data" / "pg_hba.conf"
    rules.write_text(f"host all {role} 127.0.0.1/32 scram-sha-256\n{rules.read_text()}")
    postgresql.run(f"SELECT pg_reload_conf(); ALTER ROLE {role} PASSWORD 'sesame'; GRANT SELECT ON artist TO {role}")
    assert "Nirvana" in cli.ok("search", "nirvana", "--db", url.replace("@", ":sesame@"))
    assert not any(b"sesame" in bytes(path) + path.read_bytes() for path in (tmp_path / "cache").glob("*/*"))
    message = cli.fails("search", "x", "--db", url.replace("@", ":barley@"))
    assert "password" in message and "barley" not in message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_configuration_reads_alike_however_it_was_saved(sqlite, cli, encoding):
    Path("tuplerank.toml").write_bytes(CONFIG.replace("\n", "\r\n").encode(encoding))
    assert cli.json("search", "battery", "--db", sqlite.run(MUSIC).path)["hits"][0]["label"] == "acoustic opening"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"langauge = 'english'", "did you mean 'language'"),
        (b"language = ", "not valid TOML"),
        (CONFIG.encode("cp1252"), "line 1, is not UTF-8"),
        (b"[weights]\nplaylist_track = { forward = 1.5 }", "from 0 to 1"),
        (b"[weights]\ntrack.album_id = { forward = 0.5 }", "needs quotes"),
        (b"[weights]\nplaylist_track.backward = 0.5\n'track.album_id'.forward = 0.6", "add up to 1.1"),
    ],
)
def test_bad_configurations(sqlite, cli, content, message):
    Path("bad.toml").write_bytes(content)
    assert message in cli.fails("search", "x", "--db", sqlite.run(MUSIC).path, "--config", "bad.toml")


def test_help_imports_neither_numba_nor_sqlalchemy():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tuplerank", "--help"], capture_output=True, text=True
    )
    assert "search" in ran.stdout and "typer" in ran.stderr
    assert "numba" not in ran.stderr and "sqlalchemy" not in ran.stderr


def test_a_hit_shows_its_label_and_no_field_twice(sqlite, cli):
    sqlite.run("""CREATE TABLE person (id integer PRIMARY KEY, first_name text, last_name text, town text, born text);
        INSERT INTO person VALUES (1, 'Ada', 'North', 'Leeds', 'Leeds')""")
    assert cli.ok("search", "ada north", "--db", sqlite.path).splitlines()[1].endswith("  Ada North")
    assert cli.ok("search", "north leeds", "--db", sqlite.path).splitlines()[1].endswith("  Ada North — Leeds")
