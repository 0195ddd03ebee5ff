"""Record what a release offers and what it stores, for tests/test_releases.py to hold every later commit to.

Run it on the released commit: python -m tools.record_release tests/releases/COMMIT
"""

import gzip
import json
import os
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.support import MUSIC, Db, rows_of
from tools import surface
from tools.postgres_server import Server

CONFIG = {
    "exclude": ["scratch*"],
    "tables": {"track": {"text": {"name": 1.0, "notes": 0.5}}},
    "partitions": {"year": {"column": "album.year"}},
    "weights": {"album.artist_id": {"forward": 0.2}},
}
# Between them, the tables need every kind of trigger.
MORE = """
CREATE TABLE scratch (id integer PRIMARY KEY, name text);
CREATE TABLE memo (body text, track_id integer REFERENCES track (id));
CREATE TABLE credit (id integer PRIMARY KEY, track_id integer REFERENCES track, artist_id integer REFERENCES artist);
INSERT INTO memo VALUES ('remaster', 2); INSERT INTO credit VALUES (1, 3, 1);
"""


def fill(db, folder):
    """Returns what a later release must still read."""
    ranker = db.run(MUSIC + MORE).ranker(**CONFIG)
    ranker.install()
    ranker.build()
    ranker.weights.set("playlist_track", forward=0.25)
    ranker.weights.set("track.album_id", 0.3, 0.4)
    ranker.weights.set("credit", 0.05)
    ranker.weights.rollback()
    db.run("INSERT INTO artist VALUES (8, 'Slowdive')")
    ranker.refresh()
    ranker.cache.add("nirvana polly", 5)
    ranker.cache.add_related("like nevermind", ("album", 1), 3, tables="track")
    ranker.cache.words(top=3, k=4)
    model = ranker.paths.discover([(("track", 1), ("track", 2)), (("track", 3), ("track", 6))])
    model.save(folder / "model.json")
    (folder / "weights.toml").write_text(ranker.weights.export())
    expected = {
        "rates": {name: vars(rate) for name, rate in ranker.weights.list().items() if "set" in rate.source},
        "history": [vars(change) for change in ranker.weights.history()],
        "cached": [[each.query, each.source, each.k] for each in ranker.cache.list()],
        "rankings": db.query(f"SELECT * FROM {db.ours('rankings')} ORDER BY 1, 2"),
        "ranked_track": db.query(f"SELECT * FROM {db.ours('ranked_track')} ORDER BY 1, 2"),
        "predicted": rows_of(model.predict(("track", 5))),
    }
    db.run("INSERT INTO artist VALUES (9, 'Pixies'); DELETE FROM credit; UPDATE memo SET body = 'outtake'")
    if not db.is_sqlite:
        db.query("SELECT tuplerank.request('tommy')")
    return expected


def record(db, folder, cache):
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["TUPLERANK_CACHE_DIR"] = str(cache)
    write_json(folder / "expected.json", fill(db, folder))
    if db.is_sqlite:
        with closing(sqlite3.connect(db.path)) as connection:
            script = "\n".join(connection.iterdump())
    else:
        script = "\n".join(line for line in db.dump("--no-owner") if not line.startswith("-- Dumped"))
    (folder / "database.sql.gz").write_bytes(gzip.compress(script.encode(), mtime=0))
    shutil.copyfile(next(cache.glob("*/snapshot-*")), folder / "snapshot")


def write_json(path, named):
    """One line for each entry, so that it reads well in a diff."""
    lines = [f"{json.dumps(name)}: {json.dumps(value, default=str)}" for name, value in named.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    os.environ["LOGNAME"] = "admin"
    with tempfile.TemporaryDirectory() as scratch, Server() as server:
        with Db(server.url(server.new_database()), server) as postgresql:
            record(postgresql, target / "postgresql", Path(scratch, "postgresql"))
        with Db(f"sqlite:///{scratch}/music.sqlite") as sqlite:
            record(sqlite, target / "sqlite", Path(scratch, "sqlite"))
            write_json(target / "calls.json", surface.calls(sqlite.url))
            write_json(target / "flags.json", surface.flags())
            write_json(target / "shapes.json", surface.json_shapes(sqlite.url))
