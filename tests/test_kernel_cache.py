"""Compiled kernels that are stale or damaged are compiled again."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tuplerank

KERNEL = """
from tuplerank.walk.jit import kernel
from tuplerank.walk.setting import STEP

@kernel
def stepped(value):
    return value + STEP
"""
PROGRAM = "from tuplerank.trial import stepped; print(stepped(1), len(stepped.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "site" / "tuplerank"
    shutil.copytree(Path(tuplerank.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "trial.py").write_text(KERNEL)
    (copy / "walk" / "setting.py").write_text("STEP = 1")
    return copy


def run(package):
    """The kernel's result, and whether it came from the cache."""
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(package.parent / "numba")}
    value, hits = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], env=environment).split()
    return int(value), hits != b"0"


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
