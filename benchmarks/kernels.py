"""A sweep's bytes per second beside the memory's bandwidth, and the look-ahead's precision against its time.

python -m benchmarks.kernels
"""

import tempfile
from statistics import mean, median

import numpy as np

from benchmarks.common import bibliography, power_iteration, print_table, timed
from benchmarks.speed import Workload
from tools.samples import BIBLIOGRAPHY_RATES
from tuplerank import Config, TupleRank
from tuplerank.search.options import Options
from tuplerank.walk.partner import both
from tuplerank.walk.sweep import sweep

K = 100


def quickest(function):
    return min(timed(function)[0] for _ in range(9))


def bandwidths(ranker, matrix):
    with ranker._service.context(Options()) as context:
        transition = context.walker(0.85).transition
    links, rows = transition.links, transition.rows
    x, p, spare = np.zeros(rows), np.ones(rows), np.zeros(rows)
    vector = np.ones(matrix.shape[0])  # the matrix has no spare rows
    # Each row's x and p are read and written, and so is the p of each link's target.
    moved = 32 * rows + links.starts.nbytes + (4 + 16) * len(links.targets)
    one, other = np.ones(2**26), np.ones(2**26)
    for name, size, work in (
        ("Scaling an array in place, one core", 2 * one.nbytes, lambda: one.__imul__(1.0)),
        ("The same, two cores", 4 * one.nbytes, lambda: both(lambda: one.__imul__(1.0), lambda: other.__imul__(1.0))),
        ("A sweep, one core", moved, lambda: sweep(links, transition.flow, x, p, p)),
        ("A sweep, two cores", moved, lambda: sweep(links, transition.flow, x, p, p, spare)),
        ("SciPy's product with a vector", 12 * len(vector) + 20 * matrix.nnz, lambda: matrix @ vector),
    ):
        seconds = quickest(work)
        yield [name, f"{seconds * 1000:.0f}", f"{size / seconds / 1e9:.1f}"]


def look_ahead(ranker, matrix, rows, load):
    words, restart = load.words(50, 1000), np.zeros(len(rows))
    start = [rows.index(row) for row in load.holding(words[0])]
    restart[start] = 1 / len(start)
    scipy = median(timed(power_iteration, matrix, restart)[0] for _ in range(3))

    def top(word, **how):
        return {(hit.table, *hit.key.values()) for hit in ranker.search(word, K, ranking="objectrank", **how)}

    exact = [top(word) for word in words]
    top(words[0], method="lookahead")
    for s, threshold in (2, 0), (4, 1e-4), (20, 1e-4), (20, 1e-2), (60, 1e-2):
        runs = [timed(top, word, method="lookahead", s=s, threshold=threshold) for word in words]
        precision = mean(len(found & truth) / K for (_, found), truth in zip(runs, exact, strict=True))
        seconds = median(seconds for seconds, _ in runs)
        yield [s, f"{threshold:g}", f"{precision:.3f}", f"{seconds * 1000:.0f}", f"{scipy / seconds:.1f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        medium = TupleRank(bibliography("medium"), None, Config.load(BIBLIOGRAPHY_RATES), cache)
        graph = medium.to_scipy()
        print_table(["Work", "ms", "GB/s"], bandwidths(medium, graph[0]))
        headers = ["s", "Threshold", f"Precision at {K}", "Median, ms", "Times as fast as SciPy"]
        print_table(headers, look_ahead(medium, *graph, Workload(bibliography("medium"), 9)))
