"""What a write costs on disk, and merges: behind the queries, killed, out of room, and beside mapped files."""

import gc
import itertools
import resource
import threading

import pytest

from tests.faults import in_a_process, killed_at
from tests.support import assert_as_fresh, eventually, labels
from tuplerank import TupleRank, TupleRankError
from tuplerank.snapshots import merger

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
NOTES = """CREATE TABLE note (id integer PRIMARY KEY, body text);
    WITH RECURSIVE s (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s WHERE n < 4999)
    INSERT INTO note SELECT n, 'note' || n FROM s;"""


def outgrow_the_base(db, word):
    db.run(f"UPDATE note SET body = '{word}' WHERE id < 2500")


def bases(tmp_path):
    return {path.name for path in tmp_path.glob("cache/*/snapshot-*")}


def test_a_small_refresh_writes_little(db, tmp_path):
    def files():
        return {(path, path.stat().st_mtime_ns, path.stat().st_size) for path in tmp_path.glob("cache/*/*")}

    ranker, parts = db.installed(NOTES), f"SELECT * FROM {db.ours('snapshot_parts')}"
    before, published = files(), db.query(parts)
    db.run("INSERT INTO note VALUES (-1, 'Pixies')")
    assert ranker.search("pixies") and files() == before
    assert not ranker.refresh().rebuilt
    assert sum(size for *_, size in files() - before) < 2000 < max(size for *_, size in before) / 50
    assert db.query(parts) == published and db.ranker().search("pixies")


def test_queries_go_on_and_catch_up_during_a_merge(db, tmp_path, monkeypatch):
    ranker, gate, merge = db.installed(NOTES), threading.Event(), merger.merge
    monkeypatch.setattr(merger, "merge", lambda snapshot: gate.wait(45) and merge(snapshot))
    first = bases(tmp_path)
    outgrow_the_base(db, "walrus")
    try:
        assert ranker.facets("walrus") == {"note": 2500}
        db.run("INSERT INTO note VALUES (-1, 'Pixies')")
        assert labels(ranker.search("pixies")) == ["Pixies"] and bases(tmp_path) == first
    finally:
        gate.set()
    eventually(lambda: ranker.search("pixies") and ranker._service.snapshot().edited_rows.size == 1)
    assert_as_fresh(db, ranker)
    ranker.close()
    assert len(bases(tmp_path) - first) == 1


def test_a_file_stays_for_as_long_as_it_is_mapped(sqlite, tmp_path):
    ranker, other = sqlite.installed(NOTES), sqlite.ranker()
    assert other.search("note7")
    mapped = {path: path.stat().st_ino for kind in ("snapshot", "prepared") for path in tmp_path.glob(f"*/*/{kind}-*")}
    old = other._service.snapshot()
    outgrow_the_base(sqlite, "walrus")
    ranker.refresh()
    ranker.build()
    assert all(path.stat().st_ino == inode for path, inode in mapped.items() if path.name.startswith("snapshot"))
    assert other.search("walrus") and old.row_count == 5000
    del old
    other.close()
    gc.collect()
    ranker.build()
    ranker.close()
    assert not any(path.exists() for path in mapped) and len(bases(tmp_path)) == 1


@pytest.mark.parametrize("behind", [False, True], ids=["in a refresh", "behind a query"])
def test_a_kill_during_a_merge_loses_nothing(db, behind, tmp_path):
    def work(own):
        own.search("note4000") if behind else own.refresh()
        own.close()

    db.installed(NOTES).close()
    for point in itertools.count():
        outgrow_the_base(db, f"walrus{point}")
        killed = killed_at(point, db.url, work)
        ranker, steps = db.watched()
        assert ranker.facets(f"walrus{point}") == {"note": 2500} and not steps
        ranker.close()
        if not killed:
            break
    assert point > 8 and len(bases(tmp_path)) == 1 and not list(tmp_path.glob("*/*/*.partial"))


def test_a_full_disk_during_a_merge_keeps_the_old_base_and_every_change(postgresql, tmp_path, caplog):
    ranker = postgresql.installed(NOTES)
    first = bases(tmp_path)
    outgrow_the_base(postgresql, "walrus")

    def with_no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        with pytest.raises(TupleRankError, match="Free some space"):
            ranker.refresh()
        postgresql.run("INSERT INTO note VALUES (-1, 'Pixies')")
        assert ranker.facets("walrus pixies") == {"note": 2501}
        eventually(lambda: "kept in memory" in caplog.text)
        assert ranker.facets("walrus pixies") == {"note": 2501}
        assert TupleRank(postgresql.url, cache_dir=tmp_path / "new").search("pixies")

    assert in_a_process(with_no_room) == 0
    assert bases(tmp_path) == first and not list(tmp_path.glob("*/*/*.partial"))
    assert not ranker.refresh().rebuilt and ranker.facets("walrus pixies") == {"note": 2501}


@pytest.mark.parametrize("kind", ["snapshot-*", "prepared-*", "origin", "refreshed"])
def test_damage_to_a_merged_base_loses_nothing(db, kind, tmp_path):
    with db.installed(NOTES) as ranker:
        outgrow_the_base(db, "walrus")
        ranker.refresh()
    db.run("INSERT INTO note VALUES (-1, 'Pixies')")
    damaged = list(tmp_path.glob(f"cache/*/{kind}"))
    for path in damaged:
        path.write_bytes(path.read_bytes()[:-20] + bytes(20))
    ranker, steps = db.watched()
    assert damaged and ranker.facets("walrus pixies") == {"note": 2501} and ranker.search("pixies")
    assert not ranker.refresh().rebuilt and not steps
