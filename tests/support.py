"""Real databases to test on, and the command line."""

import json
import sqlite3
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import numpy as np
import psycopg
import pytest
import sqlalchemy as sa

from tuplerank import Config, TupleRank
from tuplerank.cli import main
from tuplerank.snapshots import updating
from tuplerank.snapshots.apply.merge import merge
from tuplerank.snapshots.keep.encoding import encode
from tuplerank.snapshots.read.reader import Reader

MUSIC = """
CREATE TABLE artist (id integer PRIMARY KEY, name text NOT NULL);
CREATE TABLE album (id integer PRIMARY KEY, title text, year integer, artist_id integer REFERENCES artist (id));
CREATE TABLE track (id integer PRIMARY KEY, name text NOT NULL, notes text, album_id integer REFERENCES album (id));
CREATE TABLE playlist (id integer PRIMARY KEY, name text NOT NULL);
CREATE TABLE playlist_track (playlist_id integer REFERENCES playlist (id), track_id integer REFERENCES track (id),
    position integer, PRIMARY KEY (playlist_id, track_id));
INSERT INTO artist VALUES (1, 'Nirvana'), (2, 'The Who'), (3, 'Metallica'), (4, 'AC/DC');
INSERT INTO album VALUES (1, 'Nevermind', 1991, 1), (2, 'Tommy', 1969, 2), (3, 'Master of Puppets', 1986, 3),
    (4, 'Back in Black', 1980, 4), (5, 'In Utero', 1993, 1);
INSERT INTO track VALUES (1, 'Polly', 'acoustic', 1), (2, 'Lithium', NULL, 1), (3, 'Pinball Wizard', 'a single', 2),
    (4, 'Battery', 'acoustic opening', 3), (5, 'Hells Bells', NULL, 4), (6, 'Polly', 'a cover', 2),
    (7, 'Dumb', NULL, 5), (8, 'Back in Black', 'a single', 4);
INSERT INTO playlist VALUES (1, 'Grunge'), (2, 'Loud Guitars');
INSERT INTO playlist_track VALUES (1, 1, 1), (1, 2, 2), (1, 7, 3), (2, 2, 1), (2, 4, 2), (2, 5, 3);
"""


class Db(ExitStack):
    def __init__(self, url, server=None):
        super().__init__()
        self.url, self.server, self.is_sqlite = url, server, url.startswith("sqlite")
        self.path = sa.make_url(url).database
        self.engine = self.new_engine()

    def new_engine(self, url=None, **options):
        engine = sa.create_engine((url or self.url).replace("postgresql:", "postgresql+psycopg:"), **options)
        self.callback(engine.dispose)
        return engine

    def run(self, script, url=None):
        if self.is_sqlite:
            with closing(sqlite3.connect(self.path)) as connection:
                connection.executescript(f"PRAGMA synchronous = OFF; {script}")
        else:
            with psycopg.connect(url or self.url, autocommit=True) as connection:
                connection.execute(script)
        return self

    def insert(self, table, rows):
        target = sa.table(table, *map(sa.column, rows[0]))
        with self.engine.begin() as connection:
            connection.execute(target.insert(), rows)

    def query(self, statement, url=None, **parameters):
        with (self.new_engine(url) if url else self.engine).begin() as connection:
            return [tuple(row) for row in connection.execute(sa.text(statement), parameters)]

    def ours(self, name):
        """The SQL name of one of tuplerank's objects."""
        return (
            '"tuplerank_{}"'.format(name.replace('"', '""'))
            if self.is_sqlite
            else 'tuplerank."{}"'.format(name.replace('"', '""'))
        )

    def dump(self, *options):
        if self.is_sqlite:
            return sorted((name, str(sql).split()) for name, sql in self.query("SELECT name, sql FROM sqlite_master"))
        dumped = subprocess.run([self.server.binaries / "pg_dump", *options, self.url], capture_output=True, check=True)
        return [line for line in dumped.stdout.decode().splitlines() if "restrict " not in line]

    def psql(self, script, url=None):
        line = [self.server.binaries / "psql", "-qX", "-v", "ON_ERROR_STOP=1", url or self.url]
        ran = subprocess.run(line, input=script, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    def installed(self, script=MUSIC, **options):
        """A ranker on the database, once it is filled, installed and built."""
        ranker = self.run(script).ranker()
        ranker.install(**options)
        ranker.build()
        return ranker

    def ranker(self, models=None, url=None, cache_dir=None, **config):
        return self.enter_context(TupleRank(url or self.url, models, Config(**config) if config else None, cache_dir))

    def watched(self, url=None, cache_dir=None, **config):
        """A ranker, and the list of the steps of any build that it makes."""
        steps, config = [], Config(**config) if config else None
        ranker = TupleRank(url or self.url, None, config, cache_dir, progress=lambda *step: steps.append(step))
        return self.enter_context(ranker), steps

    def new_role(self):
        """The name of a role with no rights, and a URL that logs in as it."""
        name = f"role_{uuid.uuid4().hex[:8]}"
        self.run(f"CREATE ROLE {name} LOGIN")
        return name, self.server.url(self.path, name)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


class Cli:
    def __init__(self, capsys, monkeypatch):
        self._capsys, self._monkeypatch = capsys, monkeypatch

    def __call__(self, *arguments):
        self._monkeypatch.setattr(sys, "argv", ["tuplerank", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return Outcome(exit_.value.code or 0, *self._capsys.readouterr())

    def ok(self, *arguments):
        outcome = self(*arguments)
        assert outcome.status == 0, outcome.err
        return outcome.out

    def json(self, *arguments):
        return json.loads(self.ok(*arguments, "--json"))

    def fails(self, *arguments):
        """The one line of a command that is refused."""
        outcome = self(*arguments)
        assert (outcome.status, outcome.out, outcome.err.count("\n")) == (1, "", 1), outcome
        return outcome.err


@contextmanager
def command(*arguments, **options):
    """The command in a process of its own, which is killed at the end if it still runs."""
    line = [sys.executable, "-m", "tuplerank", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(condition, seconds=45):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def assert_as_fresh(db, ranker):
    """The ranker's snapshot holds what a build from nothing would."""
    manager = ranker._service.manager(ranker._service.state())
    ours = merge(manager.newest().view.snapshot).snapshot
    with db.engine.connect() as connection:
        reader = Reader(manager.store, manager.settings, connection, 5, borrowed=False)
        fresh = updating.build(reader, None, updating.FORCED, lambda *_: None).version.view.snapshot
    assert ours.schema.as_indexed() == fresh.schema.as_indexed()
    assert ours.shapes == fresh.shapes, (ours.shapes, fresh.shapes)
    assert ours.content == fresh.content
    keys = [[key for _, key in each.named(each.rows_of(*range(len(each.keys))))] for each in (ours, fresh)]
    assert keys[0] == keys[1]
    for name, array in encode(fresh)[1].items():
        if not name.startswith(("keys", "ledger")):
            np.testing.assert_array_equal(encode(ours)[1][name], array, name)


def rows_of(results):
    return [(hit.table, *hit.key.values()) for hit in results]


def labels(results):
    return [hit.label for hit in results]


def dense_walk(ranker, start, damping=0.85, **options):
    """The score of every row that a walk from some rows reaches. `start` maps (table, key...) to a mass."""
    matrix, rows = ranker.to_scipy(**options)
    names = [(table, *key.values()) for table, key in rows]
    restart = np.array([start.get(name, 0.0) for name in names])
    scores = np.linalg.solve(np.eye(len(names)) - damping * matrix.toarray(), (1 - damping) * restart)
    return {name: score for name, score in zip(names, scores, strict=True) if score > 1e-12}


def assert_exact(results, truth, k=None, tolerance=1e-9):
    """`truth` holds the true score of every row that may be returned."""
    assert len(results) == min(len(truth), len(truth) if k is None else k)
    left = dict(truth)
    for hit, row in zip(results, rows_of(results), strict=True):
        best, score = max(left.values()), left.pop(row)
        assert best <= score * (1 + 1e-6 + tolerance) + 1e-14
        assert hit.bounds[0] * (1 - tolerance) - 1e-14 <= score <= hit.bounds[1] * (1 + tolerance) + 1e-14
