"""Several hosts, replicas, poolers and watchers, with real processes."""

import signal

from tests.support import Db, assert_as_fresh, command, eventually, labels
from tools.postgres_server import Server


def read_until(process, text):
    assert any(text in line for line in process.stdout), process.stderr.read()


def test_a_new_host_loads_the_published_snapshot_and_follows(db, tmp_path):
    first = db.installed()
    db.run("INSERT INTO artist VALUES (9, 'Pixies')")
    first.refresh()
    second, built = db.watched(cache_dir=tmp_path / "second")
    assert second.search("pixies")
    for change, update in ("SET name = 'Breeders'", first.refresh), ("SET name = 'Belly'", first.build):
        db.run(f"UPDATE artist {change} WHERE id = 9")
        update()
        assert labels(second.search(change, 1)) == [change.split("'")[1]]
    assert not built
    assert_as_fresh(db, second)
    assert db.query(f"SELECT count(*) FROM {db.ours('snapshots')}") == [(1,)]
    second.close()
    assert len(list((tmp_path / "second").glob("*/*"))) <= 6


def test_with_no_triggers_hosts_share_each_build(postgresql, tmp_path):
    first = postgresql.installed(triggers=False)
    second, built = postgresql.watched(cache_dir=tmp_path / "second")
    assert second.search("polly")
    postgresql.run("INSERT INTO artist VALUES (9, 'Pixies')")
    first.refresh()
    assert second.search("pixies") and not built


def test_a_damaged_published_snapshot_is_rebuilt(db, tmp_path):
    db.installed()
    db.run(f"UPDATE {db.ours('snapshot_parts')} SET data = substr(data, 1, 500)")
    second, built = db.watched(cache_dir=tmp_path / "second")
    assert second.search("polly") and built


def test_only_a_granted_role_loads_the_snapshot(postgresql, tmp_path):
    (trusted, trusted_url), (reader, reader_url) = postgresql.new_role(), postgresql.new_role()
    postgresql.installed(grant=reader, grant_snapshot=trusted)
    postgresql.run(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {trusted}, {reader}")
    postgresql.ranker().build()
    for url, builds in (trusted_url, False), (reader_url, True):
        ranker, built = postgresql.watched(url, tmp_path / "other")
        assert ranker.search("polly") and bool(built) == builds


def test_a_read_only_replica(postgresql, server, tmp_path):
    primary = postgresql.installed()
    with Server(copy_of=server) as standby, Db(standby.url(postgresql.path), standby) as replica:
        ranker, built = replica.watched(cache_dir=tmp_path / "replica")
        assert ranker.search("polly")
        postgresql.run("INSERT INTO artist VALUES (9, 'Pixies')")
        eventually(lambda: ranker.search("pixies"))
        postgresql.run("INSERT INTO artist VALUES (10, 'Breeders')")
        primary.refresh()
        eventually(lambda: ranker.search("breeders"))
        assert not built


def test_everything_works_through_pgbouncer(postgresql, pooler):
    postgresql.installed().uninstall()
    ranker = postgresql.ranker(url=pooler)
    ranker.install()
    with command("watch", "--db", pooler, "--interval", 0.05) as watcher:
        read_until(watcher, "Watching")
        for number in range(10, 20):
            postgresql.run(f"INSERT INTO artist VALUES ({number}, 'band{number}')", pooler)
            eventually(lambda: ranker.search(f"band{number}"))  # noqa: B023
        ranker.weights.set("playlist_track", 0.1)
        postgresql.query("SELECT tuplerank.request('polly')")
        eventually(lambda: postgresql.query("SELECT 1 FROM tuplerank.rankings"))
        watcher.terminate()
        assert watcher.wait(60) == 0 and "Trying again" not in watcher.stdout.read()


def test_of_two_watchers_one_works_and_the_other_takes_over(db):
    ranker = db.installed()
    ranker.cache.add("pixies")
    ranked = f"SELECT 1 FROM {db.ours('rankings')} WHERE NOT stale"
    with command("watch", "--db", db.url, "--interval", 0.05) as first:
        read_until(first, "Watching")
        with command("watch", "--db", db.url, "--interval", 0.05) as second:
            read_until(second, "Waiting")
            db.run("INSERT INTO artist VALUES (9, 'Pixies')")
            read_until(first, "Rankings computed: 1")
            assert len(db.query(ranked)) == 1
            first.kill()
            assert "Watching" in second.stdout.readline()
            db.run("INSERT INTO artist VALUES (10, 'Pixies Again')")
            eventually(lambda: len(db.query(ranked)) == 2)
            second.send_signal(signal.SIGTERM)
            assert second.wait(60) == 0 and second.stderr.read() == ""


def test_a_watcher_and_a_ranker_outlive_a_restart():
    with Server() as own, Db(own.url(own.new_database()), own) as db:
        ranker = db.installed()
        with command("watch", "--db", db.url, "--interval", 0.05) as watcher:
            read_until(watcher, "Watching")
            own.restart()
            read_until(watcher, "Trying again")
            db.run("INSERT INTO artist VALUES (9, 'Pixies'); SELECT tuplerank.request('pixies')")
            eventually(lambda: db.query("SELECT 1 FROM tuplerank.rankings"))
            assert ranker.search("pixies")
