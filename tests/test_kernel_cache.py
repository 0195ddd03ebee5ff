"""Compiled kernels: made ahead, used from a read-only folder, and made again when stale or damaged."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tuplerank
from tests.support import MUSIC, eventually

KERNEL = """
from tuplerank.walk.jit import kernel
from tuplerank.walk.setting import STEP

@kernel
def stepped(value):
    return value + STEP
"""
PROGRAM = "from tuplerank.trial import stepped; print(stepped(1), len(stepped.stats.cache_hits))"
WAITING = "from tuplerank.walk import firstuse; firstuse.wait_for_kernels()"
COMPILING = f"""
import os, time
from tuplerank.walk import kernelcache

def compile_kernels():
    open(__file__ + ".began", "w").close()
    while not os.path.exists(__file__ + ".go"):
        time.sleep(0.05)
    {WAITING}; {PROGRAM}
    kernelcache.mark_as_complete()
"""
USUAL_WORK = """
import gc, sys, numba, sqlalchemy as sa, tuplerank

def kernels():
    found = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
    return {(each.__name__, str(kind)) for each in found for kind in each.signatures if "tuplerank" in each.__module__}

tuplerank.compile_kernels()
before, ranker, track = kernels(), tuplerank.TupleRank(sys.argv[1]), sa.table("track", sa.column("id"))
ranker.install()
for number in range(20, 23):
    for query in "nirvana polly", "the who", "polly -cover", "albums 1991", "acdc", "lithum", "track 3", "back in b*":
        for options in {}, {"match": "all"}, {"ranking": "objectrank"}, {"within": sa.select(track).limit(5)}:
            [(hit.snippet, ranker.explain(hit)) for hit in ranker.search(query, **options)]
    ranker.related(("artist", 1)).total
    with sa.create_engine(sys.argv[1].replace("postgresql:", "postgresql+psycopg:")).begin() as connection:
        connection.exec_driver_sql(f"INSERT INTO track VALUES ({number}, 'Polly again', NULL, 1)")
        connection.exec_driver_sql(f"DELETE FROM playlist_track WHERE position = {number - 19}")
ranker.related(("artist", 1), direction="inbound")
ranker.search("polly", method="lookahead")
ranker.refresh()
print(sorted(kernels() - before))
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "site" / "tuplerank"
    shutil.copytree(Path(tuplerank.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "trial.py").write_text(KERNEL)
    (copy / "walk" / "setting.py").write_text("STEP = 1")
    return copy


def python(package, program):
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package.parent / "numba")}
    line = [sys.executable, "-B", "-c", program]
    return subprocess.run(line, env=environment, capture_output=True, text=True, check=True)


def run(package, before=""):
    """The kernel's result, and whether it came from the cache."""
    value, hits = python(package, f"{WAITING}\n{before}\n{PROGRAM}").stdout.split()
    return int(value), hits != "0"


def test_small_work_is_interpreted_while_one_process_compiles(package):
    (package / "compiling.py").write_text(COMPILING)
    program = f"{PROGRAM}; print(len(stepped.signatures))"
    try:
        first, second = python(package, program), python(package, program)
    finally:
        (package / "compiling.py.go").touch()
    assert first.stdout.split() == second.stdout.split() == ["2", "0", "0"]
    assert "in a process of its own" in first.stderr and not second.stderr
    eventually(lambda: list(package.parent.rglob("kernels-*")))
    later = python(package, program)
    assert later.stdout.split() == ["2", "1", "1"] and not later.stderr


def test_the_compiler_stops_when_its_folder_is_deleted(package):
    (package / "compiling.py").write_text(COMPILING)
    line, lock = [sys.executable, "-m", "tuplerank.background"], package / "compiling.lock"
    with subprocess.Popen([*line, lock], cwd=package.parent) as compiler:
        try:
            eventually((package / "compiling.py.began").exists)
            lock.unlink()
            assert compiler.wait(60) == 0
        finally:
            compiler.kill()


@pytest.mark.parametrize(
    ("before", "given"),
    [("", "numpy.ones(10**6)"), ("sys.executable = '/usr/sbin/uwsgi'", "1"), ("sys.executable = '/no/python'", "1")],
)
def test_work_that_must_wait_says_why_once(package, before, given):
    program = f"import sys, numpy; from tuplerank.trial import stepped\n{before}\nstepped({given})"
    assert "which takes up to a minute" in python(package, f"{program}; assert stepped.signatures").stderr
    assert python(package, program).stderr == ""


def test_a_folder_that_was_filled_ahead_need_not_be_writable(package):
    # Modes do not bind root, so the probe by which numba tries a folder is made to fail.
    read_only = "import tempfile; tempfile.TemporaryFile = lambda **_: open('/', 'w')"
    assert [run(package), run(package, read_only)] == [(2, False), (2, False)]
    python(
        package, f"{WAITING}; {PROGRAM}; from tuplerank.walk import kernelcache; assert kernelcache.mark_as_complete()"
    )
    assert run(package, read_only) == (2, True)


def test_kernels_for_another_processor_do_not_count_as_compiled(package):
    python(package, f"{WAITING}; {PROGRAM}; from tuplerank.walk import kernelcache; kernelcache.mark_as_complete()")
    elsewhere = "import os, sys; os.environ['NUMBA_CPU_NAME'], sys.executable = 'generic', ''"
    assert "Compiling the search kernels" in python(package, f"{elsewhere}; {PROGRAM}").stderr


def test_after_compile_no_usual_work_needs_another_kernel(db):
    db.run(MUSIC)
    assert subprocess.check_output([sys.executable, "-c", USUAL_WORK, db.url], text=True) == "[]\n"


def test_a_change_in_another_file_is_noticed(package):
    assert [run(package), run(package)] == [(2, False), (2, True)]
    (package / "walk" / "setting.py").write_text("STEP = 5")
    assert run(package) == (6, False)


def test_damage_is_noticed_and_mended(package):
    def flip(data):
        return data[: len(data) // 2] + b"\xcc" * 16 + data[len(data) // 2 + 16 :]

    run(package)
    for pattern, damage in ("*.nbi", lambda data: data[:40]), ("*.nbc", lambda data: b""), ("*.nbc", flip):
        (file,) = package.parent.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert run(package) == (2, False)
    assert run(package) == (2, True)
