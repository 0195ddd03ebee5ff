"""Graph libraries on the same matrix. Each solver returns its seconds, having checked its scores against SciPy's.

They pass on all of a row's authority, so what the matrix loses goes to a sink that keeps it.
"""

import multiprocessing

import igraph
import numpy as np
from scipy import sparse
from sknetwork.ranking import PageRank

from benchmarks.common import power_iteration, timed

AGREEMENT = 1e-7
PATIENCE_SECONDS = 12


def igraph_solver(matrix):
    edges = _with_sink(matrix).tocoo()
    graph = igraph.Graph(edges.shape[0], np.column_stack([edges.row, edges.col]), directed=True)
    graph.es["weight"] = edges.data.tolist()
    return _checked(
        matrix, lambda start: graph.personalized_pagerank(damping=0.85, reset=start, weights="weight"), list
    )


def sknetwork_solver(matrix):
    adjacency, pagerank = _with_sink(matrix), PageRank(0.85, "piteration", n_iter=1000, tol=1e-9)
    return _checked(matrix, lambda start: pagerank.fit_predict(adjacency, start), np.asarray)


def _with_sink(matrix):
    lost = np.maximum(1 - matrix.sum(axis=0), 0).reshape(-1, 1)
    return sparse.csr_matrix(sparse.block_array([[matrix.T, lost], [None, np.ones((1, 1))]]))


def _checked(matrix, solve, as_argument):
    def run(restart, pipe):
        taken, scores = timed(solve, as_argument(np.append(restart, 0)))
        pipe.send((taken, np.array(scores[:-1])))

    def seconds(restarts):
        """Of the first query that ends in time. On some, igraph runs for minutes."""
        for restart in restarts:
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.get_context("fork").Process(target=run, args=(restart, theirs))
            process.start()
            result = ours.recv() if ours.poll(PATIENCE_SECONDS) else None
            process.kill()
            if result is None:
                continue
            if (error := np.abs(result[1] - power_iteration(matrix, restart)).sum()) > AGREEMENT:
                raise SystemExit(f"A peer's scores differ from SciPy's by {error:g}.")
            return result[0]
        return np.nan

    return seconds
