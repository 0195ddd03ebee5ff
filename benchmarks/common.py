"""What the benchmarks share: generated databases, timing, the peer that speeds are measured against, and tables."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tools.samples import generate_bibliography

DATA = Path(os.environ.get("TUPLERANK_BENCHMARK_DIR") or Path(tempfile.gettempdir()) / "tuplerank-benchmarks")


def bibliography(size):
    """The generated SQLite file, which is kept between runs."""
    path = DATA / f"{size}.sqlite"
    if not path.exists():
        DATA.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.unlink(missing_ok=True)
        generate_bibliography(size, partial).rename(path)
    return path


def timed(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


def command_cost(arguments, cache):
    """The seconds and the peak resident megabytes of a tuplerank command."""
    return process_cost(["-m", "tuplerank", *arguments], os.environ | {"TUPLERANK_CACHE_DIR": str(cache)})


def process_cost(arguments, environment=None):
    # A child's peak starts at its parent's size, so a small process stands between.
    measure = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    line = [sys.executable, "-c", measure, sys.executable, *map(str, arguments)]
    return tuple(map(float, subprocess.check_output(line, env=environment).split()))


def power_iteration(matrix, restart, damping=0.85):
    """With SciPy, to an L1 change of 1e-9."""
    base = (1 - damping) * restart
    scores = restart
    while True:
        following = matrix @ scores
        following *= damping
        following += base
        if np.abs(following - scores).sum() < 1e-9:
            return following
        scores = following


def print_table(headers, rows):
    """As Markdown, each row as soon as it is known."""
    print(f"| {' | '.join(headers)} |\n|{'---|' * len(headers)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
