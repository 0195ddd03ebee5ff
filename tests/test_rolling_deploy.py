"""A process of the first release beside this one, on one database and one cache folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import MUSIC, assert_as_fresh, labels

RELEASE = "c52a595"
SERVE = """
import json, sys
from tuplerank import TupleRank, TupleRankError
ranker = TupleRank(sys.argv[1])
for line in sys.stdin:
    try:
        print(json.dumps(eval(line), default=str), flush=True)
    except TupleRankError as error:
        print(json.dumps({"refused": str(error)}), flush=True)
"""


@pytest.fixture(scope="module")
def released_code(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


@pytest.fixture
def released(db, released_code):
    """Evaluates an expression about `ranker` in a lasting process of the release."""
    environment = os.environ | {"PYTHONPATH": str(released_code)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVE, db.url], env=environment, **pipes) as process:

        def ask(expression):
            print(expression, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        assert ask("sys.modules['tuplerank'].__file__").startswith(str(released_code))
        yield ask


def test_both_answer_rightly_until_the_upgrade_and_then_the_release_says_why_not(db, released):
    ranker = db.run(MUSIC).ranker()
    assert released("[ranker.install(), ranker.build(), ranker.cache.add('polly', 2)]")[-1] == 2
    steps = [ranker.refresh, ranker.build, lambda: released("ranker.refresh()"), lambda: released("ranker.build()")]
    for number, step in enumerate([*steps, *steps[::-1]]):
        db.run(f"UPDATE artist SET name = 'band{number}' WHERE id = 1")
        assert labels(ranker.search(f"band{number}", 1)) == [f"band{number}"]
        db.run(f"INSERT INTO artist VALUES ({number + 10}, 'group{number}')")
        step()
        query = f"band{number} group{number}"
        assert sorted(labels(ranker.search(query, 2))) == query.split()
        assert sorted(released(f"[hit.label for hit in ranker.search({query!r}, 2, tables='artist')]")) == query.split()
    assert_as_fresh(db, ranker)

    ranker.upgrade()
    db.run("INSERT INTO artist VALUES (9, 'Pixies')")
    assert ranker.search("pixies")
    for call in "search('pixies')", "refresh()":
        assert "newer" in released(f"ranker.{call}")["refused"]
