"""Installing, upgrading and uninstalling."""

import sys
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command as alembic_command
from alembic.autogenerate import compare_metadata
from alembic.config import Config as AlembicConfig
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from tests.support import MUSIC, Db, command, labels
from tuplerank import TupleRankError, migrations
from tuplerank.store import install
from tuplerank.store.scripts import resource
from tuplerank.store.store import REVISIONS

ENV = """
from alembic import context
with context.config.attributes["engine"].connect() as connection:
    context.configure(connection)
    with context.begin_transaction():
        context.run_migrations()
"""
REVISION = """
import sqlalchemy as sa
from alembic import op
from tuplerank import migrations
revision, down_revision = "app1", None
def upgrade():
    migrations.install(op.get_bind())
    op.create_table("later", sa.Column("id", sa.Integer, primary_key=True))
def downgrade():
    op.drop_table("later")
    migrations.uninstall(op.get_bind())
"""


def test_twice_is_harmless_and_uninstall_leaves_the_schema_as_it_was(db, cli):
    before = db.run(MUSIC).dump()
    cli.ok("install", "--db", db.url)
    once = db.dump()
    cli.ok("install", "--db", db.url)
    cli.ok("upgrade", "--db", db.url)
    assert db.dump() == once != before
    cli.ok("cache", "add", "polly", "--db", db.url)
    assert "--yes" in cli.fails("uninstall", "--db", db.url)
    cli.ok("uninstall", "--yes", "--db", db.url)
    assert db.dump() == before
    assert "Nothing was installed" in cli.ok("uninstall", "--yes", "--db", db.url)
    assert "tuplerank install" in cli.fails("upgrade", "--db", db.url)
    assert "Polly" in cli.ok("search", "polly", "--db", db.url)


def test_two_processes_at_once(db):
    db.run(MUSIC)
    with command("install", "--db", db.url) as one, command("install", "--db", db.url) as other:
        assert [(each.wait(120), each.stderr.read()) for each in (one, other)] == [(0, "")] * 2
    assert db.query(f"SELECT count(*) FROM {db.ours('state')}") == [(1,)]


def test_the_printed_script_equals_an_install(db, cli):
    before = db.run(f'{MUSIC} CREATE TABLE "a\x1b\\b :c %s $$" (id integer PRIMARY KEY)').dump()
    script = cli.ok("install", "--sql", "--db", db.url)
    assert db.dump() == before
    db.run(script) if db.is_sqlite else db.psql(script)
    by_script = db.dump("-s")
    db.ranker().uninstall()
    db.ranker().install()
    assert db.dump("-s") == by_script


def test_migrations_go_down_and_up_and_equal_a_fresh_install(db):
    ranker = db.installed(triggers=False)
    assert (
        tuple(each.revision for each in ScriptDirectory(str(resource("alembic"))).walk_revisions()) == REVISIONS[::-1]
    )
    ranker.weights.set("playlist_track", forward=0.25)
    ranker.cache.add("polly")
    fresh = db.dump("-s")
    with db.engine.begin() as connection:
        install.migrate(ranker._service.store, connection, REVISIONS[-1], REVISIONS[0])
    assert db.dump("-s") != fresh and ranker.search("polly")
    assert [problem.command for problem in ranker.status().problems] == ["tuplerank upgrade"]
    with pytest.raises(TupleRankError, match="tuplerank upgrade"):
        ranker.cache.add("nirvana")
    ranker.upgrade()
    assert db.dump("-s") == fresh
    assert (ranker.weights.list()["playlist_track"].forward, ranker.cache.list()[0].query) == (0.25, "polly")


def test_an_application_installs_from_its_own_migration(db):
    metadata = sa.MetaData()
    metadata.reflect(db.run(MUSIC).engine)
    sa.Table("later", metadata, sa.Column("id", sa.Integer, primary_key=True))
    Path("app/versions").mkdir(parents=True)
    Path("app/env.py").write_text(ENV)
    Path("app/versions/app1.py").write_text(REVISION)
    config = AlembicConfig(attributes={"engine": db.engine})
    config.set_main_option("script_location", "app")
    alembic_command.upgrade(config, "head")
    assert db.ranker().status().revision == REVISIONS[-1]
    with db.engine.connect() as connection:
        for options, clean in ({}, False), ({"include_name": migrations.include_name}, True):
            context = MigrationContext.configure(connection, opts={"include_schemas": True, **options})
            assert (compare_metadata(context, metadata) == []) == clean
    alembic_command.downgrade(config, "base")
    assert not db.ranker().status().installed


def test_a_newer_release_is_refused(db, cli):
    db.installed()
    db.run(f"UPDATE {db.ours('version')} SET version_num = '9999'")
    for arguments in ["install"], ["upgrade"], ["search", "x"], ["uninstall", "--yes"], ["weights", "list"], ["status"]:
        assert "newer release" in cli.fails(*arguments, "--db", db.url)


def test_the_configuration_is_stored_for_every_process(db, cli):
    running = db.run(MUSIC).ranker()
    assert labels(running.search("battery", 1)) == ["Battery"]
    Path("mine.toml").write_text("[tables.track]\nlabel = 'notes'")
    cli.ok("install", "--db", db.url, "--config", "mine.toml")
    cli.ok("install", "--db", db.url)
    assert labels(running.search("battery", 1)) == ["acoustic opening"]
    assert labels(db.ranker(language="none").search("battery", 1)) == ["Battery"]


def test_no_superuser_is_needed_and_nothing_is_public(postgresql):
    (owner, url), (reader, reader_url), (other, other_url) = (postgresql.new_role() for _ in range(3))
    postgresql.run(f"ALTER DATABASE {postgresql.path} OWNER TO {owner}")
    postgresql.run(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {reader}, {other}; {MUSIC}", url)
    ranker = postgresql.ranker(url=url)
    ranker.install(grant=reader)
    ranker.cache.add("polly")
    postgresql.run("CREATE TABLE later (id integer PRIMARY KEY)", url)
    ranker.refresh()
    for source in "rankings", "ranked_track", "ranked_later", "search('polly')", "request('who')":
        postgresql.query(f"SELECT * FROM tuplerank.{source}", reader_url)
    for source in "snapshot_parts", "changes", "batches":
        with pytest.raises(sa.exc.ProgrammingError, match="permission denied"):
            postgresql.query(f"SELECT * FROM tuplerank.{source}", reader_url)
    rights = f"""SELECT has_table_privilege('{other}', oid, 'SELECT') FROM pg_class WHERE relnamespace = {{0}}
        AND relkind IN ('r', 'v') UNION SELECT has_function_privilege('{other}', oid, 'EXECUTE') FROM pg_proc
        WHERE pronamespace = {{0}}"""
    assert postgresql.query(rights.format("'tuplerank'::regnamespace")) == [(False,)]
    assert postgresql.ranker(url=other_url).search("polly")
    with pytest.raises(TupleRankError, match="Unknown role"):
        ranker.install(grant="public")


def test_pg_dump_and_restore_keep_everything(postgresql, server):
    ranker = postgresql.installed()
    ranker.weights.set("playlist_track", forward=0.25)
    ranker.cache.add("polly")
    postgresql.query("SELECT tuplerank.request('tommy')")
    with Db(server.url(server.new_database()), server) as restored:
        restored.psql("\n".join(postgresql.dump()))
        everything = "SELECT * FROM tuplerank.rankings ORDER BY rank"
        assert restored.query(everything) == postgresql.query(everything)
        copy = restored.ranker()
        assert copy.weights.history() == ranker.weights.history()
        assert copy.cache.refresh() == 1
        restored.run("INSERT INTO artist VALUES (9, 'Pixies')")
        assert (copy.refresh().changes, labels(copy.search("pixies"))) == (1, ["Pixies"])


def test_a_script_on_a_terminal_holds_no_control_code(db, cli, monkeypatch):
    db.run('CREATE TABLE "a\x1b[2J\r" ("b\x07" integer PRIMARY KEY, name text)')
    piped = cli.ok("install", "--sql", "--db", db.url)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert cli.ok("install", "--sql", "--db", db.url).replace("\n", "").isprintable()
    db.run(piped) if db.is_sqlite else db.psql(piped)
    db.ranker().build()
    assert not db.ranker().status().problems
