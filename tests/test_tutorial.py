"""The tutorial's files are saved and its commands run, and they print what it shows."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import httpx2

from tests.serving import serving

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


def test_the_tutorial_does_what_it_says():
    environment, ran = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}, 0
    for before, kind, block in re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", TUTORIAL.read_text(), re.DOTALL):
        if kind not in ("console", "sh"):
            Path(re.search(r"as `([\w.]+)`", before)[1]).write_text(block)
        elif block.startswith("tuplerank serve"):
            with serving(shlex.split(block)[-1]) as address:
                assert "<title>" in httpx2.get(address, trust_env=False).text
        for line, expected in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
            printed = subprocess.run(shlex.split(line), env=environment, capture_output=True, text=True, check=True)
            pattern = ".*".join(map(re.escape, expected.split("...\n")))
            assert re.fullmatch(pattern, printed.stdout, re.DOTALL), printed.stdout
            ran += 1
    assert ran == TUTORIAL.read_text().count("\n$ ") > 5
