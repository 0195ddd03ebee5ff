"""The wheel, and the manual."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import filelock
import typer.main

from tests.support import MUSIC
from tuplerank.cli import app

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_outside_the_checkout(sqlite, tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert "tuplerank/py.typed" in wheel.namelist()
        assets = {path.relative_to(ROOT).as_posix() for path in (ROOT / "tuplerank" / "web" / "static").iterdir()}
        assert assets <= set(wheel.namelist())

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)

    assert run("-c", "import tuplerank; print(tuplerank.__file__)").startswith(str(tmp_path))
    # With this lock held, the commands start no compiler that would outlive the test.
    with filelock.FileLock(tmp_path / "site" / "tuplerank" / "walk" / "__pycache__" / "compiling.lock"):
        assert "Installed" in run("-m", "tuplerank", "install", "--db", sqlite.run(MUSIC).path)
        assert "ObjectRank" in run("-m", "tuplerank", "demo")


def test_every_command_and_flag_is_documented():
    manual = (ROOT / "docs" / "cli.md").read_text()

    def check(name, command):
        for child, each in getattr(command, "commands", {}).items():
            check(f"{name} {child}".strip(), each)
            assert hasattr(each, "commands") or f"`{name} {child}".replace("` ", "`") in manual
        for parameter in command.params:
            assert not parameter.opts[0].startswith("-") or parameter.opts[0] in manual

    check("", typer.main.get_command(app))


def test_the_manual_links_to_pages_that_exist():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
