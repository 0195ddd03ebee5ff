"""Changes that leave little trace are still found, and DDL on what is not searched costs no build."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import MUSIC, Db, assert_as_fresh, labels
from tuplerank.db import sqlitefile

BAND = "CREATE TABLE band (id integer PRIMARY KEY, name text); INSERT INTO band VALUES (1, 'Nirvana');"
ORDERS = """CREATE TABLE sale (id integer PRIMARY KEY, name text) PARTITION BY RANGE (id);
    CREATE TABLE old_sale (id integer PRIMARY KEY, name text) PARTITION BY RANGE (id);
    CREATE TABLE first PARTITION OF sale FOR VALUES FROM (0) TO (5); INSERT INTO sale VALUES (1, 'walrus');"""
PETS = """CREATE TABLE animal (id integer PRIMARY KEY, name text);
    CREATE TABLE friend (id integer PRIMARY KEY, name text);
    CREATE TABLE pet (PRIMARY KEY (id)) INHERITS (animal, friend); INSERT INTO pet VALUES (1, 'walrus');"""
KINDS = """CREATE TYPE kind AS ENUM ('seal'); CREATE DOMAIN sort AS kind;
    CREATE TABLE animal (id integer PRIMARY KEY, name text, kind {}); INSERT INTO animal VALUES (1, 'Wally', {});"""


def found(ranker, word):
    return sorted(hit.table for hit in ranker.search(word) if not ranker.search(word).corrections)


@pytest.mark.parametrize(
    ("script", "change"),
    [
        (ORDERS, "ALTER TABLE sale DETACH PARTITION first; ALTER TABLE old_sale ATTACH PARTITION first DEFAULT"),
        (ORDERS, "CREATE TABLE next PARTITION OF sale DEFAULT; INSERT INTO sale VALUES (7, 'walrus')"),
        (ORDERS, "DROP TABLE first"),
        (PETS, "ALTER TABLE pet NO INHERIT animal"),
        (PETS, "UPDATE friend SET name = 'otter'"),
        (KINDS.format("kind", "'seal'"), "ALTER TYPE kind RENAME VALUE 'seal' TO 'walrus'"),
        (KINDS.format("sort[]", "'{seal}'"), "ALTER TYPE kind RENAME VALUE 'seal' TO 'walrus'"),
        (BAND, "ALTER TABLE band ALTER name TYPE text USING 'walrus'"),
        (BAND, "ALTER TABLE band DROP name, ADD name text DEFAULT 'walrus'"),
    ],
)
def test_rows_that_change_with_no_write(postgresql, script, change):
    ranker = postgresql.installed(script)
    before = found(ranker, "walrus")
    postgresql.run(change)
    assert found(ranker, "walrus") != before
    assert_as_fresh(postgresql, ranker)


@pytest.mark.parametrize(
    "change",
    [
        "ALTER POLICY narrow ON band USING (true)",
        "ALTER POLICY wide ON band TO {role}",
        "GRANT {group} TO {role}",
        "ALTER ROLE {role} BYPASSRLS",
        "ALTER TABLE band OWNER TO {role}",
        "ALTER TABLE band DISABLE ROW LEVEL SECURITY",
    ],
)
def test_rows_that_a_policy_no_longer_hides(postgresql, change):
    (role, url), (group, _) = postgresql.new_role(), postgresql.new_role()
    postgresql.run(f"""{BAND} ALTER TABLE band ENABLE ROW LEVEL SECURITY; GRANT SELECT, TRIGGER ON band TO {role};
        CREATE POLICY narrow ON band USING (id > 1); CREATE POLICY wide ON band TO {group} USING (true);
        GRANT CREATE ON DATABASE {postgresql.path} TO {role}""")
    ranker = postgresql.ranker(url=url)
    ranker.install()
    assert not ranker.search("nirvana")
    postgresql.run(change.format(role=role, group=group))
    assert ranker.search("nirvana")


@pytest.mark.parametrize("change", ["GRANT {group} TO {role}", "GRANT pg_read_all_data TO {role}"])
def test_a_table_that_a_membership_opens_or_closes(postgresql, change):
    (role, url), (group, _) = postgresql.new_role(), postgresql.new_role()
    postgresql.run(f"{MUSIC} {BAND} GRANT SELECT ON track TO {role}; GRANT SELECT ON band TO {group}")
    ranker, change = postgresql.ranker(url=url), change.format(role=role, group=group)
    assert "band" not in found(ranker, "nirvana")
    postgresql.run(change)
    assert "band" in found(ranker, "nirvana")
    postgresql.run(change.replace("GRANT", "REVOKE").replace(" TO ", " FROM "))
    assert ranker.search("nirvana").ignored == ["nirvana"]


@pytest.mark.parametrize("installed", [False, True])
def test_ddl_on_what_is_not_searched_causes_no_build(db, installed):
    if db.is_sqlite and not installed:
        pytest.skip("with no triggers, a changed file may have any change")
    ranker, steps = db.run(MUSIC).watched(exclude=["etl_*"])
    if installed:
        ranker.install()
    ranker.build()
    steps.clear()
    for change in (
        "CREATE TABLE etl_load (id integer PRIMARY KEY, body text)",
        "ALTER TABLE etl_load ADD COLUMN more text",
        "CREATE INDEX by_title ON album (title)",
        "DROP TABLE etl_load",
    ):
        db.run(change)
        assert ranker.search("polly") and not steps, change
    assert not installed or not ranker.refresh().rebuilt


@pytest.mark.parametrize("put_back", [shutil.copyfile, os.replace], ids=["copied over", "renamed"])
@pytest.mark.parametrize("sealed", [False, True])
def test_a_backup_that_is_restored_and_written_again(sqlite, put_back, sealed):
    ranker = sqlite.installed(BAND)
    shutil.copy(sqlite.path, "backup")
    sqlite.run("INSERT INTO band VALUES (2, 'Pixies')")
    assert ranker.refresh() if sealed else ranker.search("pixies")
    with Db("sqlite:///backup") as backup:
        backup.run("INSERT INTO band VALUES (3, 'Breeders')")
    put_back("backup", sqlite.path)
    for each in ranker, sqlite.ranker():
        assert each.search("breeders pixies").ignored == ["pixies"]


def test_a_file_that_is_replaced_by_its_twin(sqlite):
    with Db("sqlite:///twin") as twin:
        twin.installed(BAND.replace("Nirvana", "Rancids"))
    ranker = sqlite.installed(BAND)
    assert ranker.search("nirvana")
    shutil.copyfile("twin", sqlite.path)
    assert ranker.search("rancids nirvana").ignored == ["nirvana"]


@pytest.mark.parametrize("journal", ["delete", "wal"])
@pytest.mark.parametrize("installed", [False, True])
def test_every_commit_is_found_while_file_times_stand_still(sqlite, journal, installed, monkeypatch):
    sqlite.run(f"PRAGMA journal_mode = {journal}")
    ranker, times = sqlite.installed(BAND) if installed else sqlite.run(BAND).ranker(), sqlitefile._times
    monkeypatch.setattr(sqlitefile, "_times", lambda path: times(path) and (Path(path).stat().st_ino, 1, 10**9, 10**9))
    with closing(sqlite3.connect(sqlite.path, isolation_level=None)) as writer:
        for number, name in enumerate(["Pixies", "Breeders", "Belly", "Throwing"]):
            writer.execute("UPDATE band SET name = ?", [name])
            assert labels(ranker.search(name)) == [name]
            if number == 1:
                writer.execute("PRAGMA wal_checkpoint(RESTART)")


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("(id integer PRIMARY KEY, name text, code text UNIQUE)", "2, 'Pixies', 'a'"),
        ("(id integer PRIMARY KEY, name text, code text COLLATE NOCASE UNIQUE)", "2, 'Pixies', 'A'"),
        ("(id integer, name text, code text COLLATE NOCASE PRIMARY KEY)", "2, 'Pixies', 'A'"),
        ("(id integer, name text, code text, PRIMARY KEY (code COLLATE RTRIM)) WITHOUT ROWID", "2, 'Pixies', 'a '"),
        ("(id integer PRIMARY KEY, name text, code text); CREATE UNIQUE INDEX u ON band (upper(code))", "2, '', 'A'"),
        ("(id integer, name text, code text UNIQUE)", "2, 'Pixies', 'a'"),
    ],
)
def test_a_row_that_replace_deletes(sqlite, table, row):
    ranker = sqlite.installed(f"CREATE TABLE band {table}; INSERT INTO band VALUES (1, 'Nirvana', 'a')")
    assert ranker.search("nirvana")
    sqlite.run(f"REPLACE INTO band VALUES ({row})")
    assert ranker.search("nirvana").ignored == ["nirvana"]
    assert_as_fresh(sqlite, ranker)
