"""Near negatives: the rows that the paths lead to most from an example's first row, but that are not its partners.

They are the rows that `predict` must tell a partner from. Against random rows, any path that stays near looks good.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tuplerank.arrays import Array
from tuplerank.paths.examples import Examples
from tuplerank.paths.stepper import Stepper
from tuplerank.schema.routes import Route

NEAR_ROWS = 50  # for each first row; these are the contenders for a top ten
MOST_WALKERS = 200  # each is one `predict`, and their 10,000 rows are plenty for a few dozen weights


def near_negatives(
    stepper: Stepper, examples: Examples, routes: Sequence[Route], most_work: int, checkpoint: Callable[[], None]
) -> Array:
    """Each one's value for every path."""
    found, (starts, seconds, weights) = [np.zeros((0, len(routes)))], examples.pairs
    for walker in np.random.default_rng(0).permutation(len(examples.sources))[:MOST_WALKERS].tolist():
        if stepper.work > most_work:
            break
        checkpoint()
        source, own = int(examples.sources[walker]), slice(starts[walker], starts[walker + 1])
        reached = stepper.walk(source, routes)
        nearness = np.zeros(stepper.snapshot.capacity)
        for each in reached:
            nearness[each.rows] += each.values
        nearness[source] = nearness[seconds[own][weights[own] > 0]] = 0
        nearness[stepper.linked_as_hidden(source, examples.tables)] = 0
        rows = np.flatnonzero(nearness)
        rows = rows[np.argsort(-nearness[rows], kind="stable")[:NEAR_ROWS]]
        columns, values = [], np.zeros(len(nearness))
        for each in reached:
            values[each.rows] = each.values
            columns.append(values[rows])
            values[each.rows] = 0
        found.append(np.column_stack(columns))
    return np.concatenate(found)
