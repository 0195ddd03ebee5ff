"""One row of a commuting matrix, as walk probabilities, path counts or PathSim (Sun and others, 2011)."""

from collections.abc import Mapping

import numpy as np

from tuplerank.arrays import NO_ROWS, Array
from tuplerank.errors import TupleRankError
from tuplerank.paths.stepper import Stepper
from tuplerank.schema.routes import Route, reverse
from tuplerank.walk.constrained import frontier_at

MEASURES = ("walk", "count", "pathsim")


def similarities(stepper: Stepper, row: int, weights: Mapping[Route, float], measure: str) -> tuple[Array, Array]:
    """The rows that any path reaches, ascending, and the weighted sum of their values."""
    if measure == "pathsim":
        weights = {route: weight for route, weight in weights.items() if route == reverse(route)}
        if not weights:
            raise TupleRankError("PathSim needs a path whose second half retraces its first; use another measure.")
    rows, values = [NO_ROWS], [np.zeros(0)]
    for (route, weight), reached in zip(
        weights.items(), stepper.walk(row, list(weights), spread=measure == "walk"), strict=True
    ):
        rows.append(reached.rows)
        if measure == "pathsim" and len(reached.rows):
            loops = _loops(stepper, reached.rows, route[: len(route) // 2])
            values.append(weight * 2 * reached.values / (loops + loops[reached.rows == row]))
        else:
            values.append(weight * reached.values)
    distinct, places = np.unique(np.concatenate(rows), return_inverse=True)
    return distinct, np.bincount(places, np.concatenate(values))


def _loops(stepper: Stepper, rows: Array, half: Route) -> Array:
    """The diagonal of the commuting matrix, for these rows alone."""
    parts = []
    for starts, _, counts in stepper.count_from(frontier_at(rows), half):
        parts.append(np.bincount(np.repeat(np.arange(len(starts) - 1), np.diff(starts)), counts**2, len(starts) - 1))
    return np.concatenate(parts)
