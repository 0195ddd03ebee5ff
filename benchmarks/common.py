"""What the benchmarks share: generated databases, timing, the peer that speeds are measured against, and tables."""

import os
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
