"""Inbound queries beside SciPy power iteration on the transposed matrix, and a returning relation's memory.

python -m benchmarks.inbound
"""

import random
import tempfile

import numpy as np

from benchmarks.common import bibliography, command_cost, power_iteration, print_table, timed
from tools.samples import BIBLIOGRAPHY_RATES
from tuplerank import Config, TupleRank

QUERIES = 40
PEER_QUERIES = 10


def inbound_speeds(path, cache):
    for rates, config in ("skewed", Config.load(BIBLIOGRAPHY_RATES)), ("automatic", Config()):
        ranker = TupleRank(path, None, config, cache)
        matrix, rows = ranker.to_scipy()
        transposed, numbers = matrix.T.tocsr(), random.Random(0).sample(range(len(rows)), QUERIES)
        restarts = (np.eye(1, len(rows), number)[0] for number in numbers[:PEER_QUERIES])
        scipy = np.median([timed(power_iteration, transposed, restart)[0] for restart in restarts])
        for method in "ripple", "squeeze":
            ranker.related(rows[numbers[-1]], 20, "inbound", method=method)
            ours = [timed(ranker.related, rows[number], 20, "inbound", method=method)[0] for number in numbers]
            median, slow = np.percentile(ours, [50, 95])
            yield [
                method,
                rates,
                f"{scipy * 1000:.0f}",
                f"{median * 1000:.1f}",
                f"{scipy / median:.1f}",
                f"{scipy / slow:.1f}",
            ]


def returning_costs(path, cache):
    arguments = ["related", "author", 7, "-k", 20, "--returning", "author/paper/venue", "--db", path]
    for name in "The first command, which builds the extended graph", "A later command":
        seconds, megabytes = command_cost(arguments, cache)
        yield [name, f"{seconds:.1f}", f"{megabytes:.0f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        headers = ["Method", "Rates", "SciPy, ms", "Median, ms", "Times as fast", "95th percentile"]
        print_table(headers, inbound_speeds(bibliography("medium"), folder))
        print_table(["Returning relation", "Seconds", "Peak MB"], returning_costs(bibliography("medium"), folder))
