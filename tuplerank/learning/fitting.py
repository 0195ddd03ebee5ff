"""Fitting the rates in rounds. Each walks the whole graph once for every query, and then climbs in the vicinities."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.layers import Graph
from tuplerank.hashing import digest
from tuplerank.learning.examples import Example, Judged
from tuplerank.learning.objective import Objective
from tuplerank.learning.reports import Learned
from tuplerank.learning.space import RateSpace
from tuplerank.learning.trial import Trial, best_gain
from tuplerank.learning.vicinity import Vicinity, find_vicinity

HELD_OUT = 4  # one query in so many; fewer would make the report mere noise
MOST_TRAINING = 500  # queries; each takes half a megabyte, and a few dozen rates need no more
SOFTNESS = 0.3, 0.2, 0.1, 0.05, 0.03  # by round: soft ranks see distant rows, and sharp ones follow the true order
STRIDE = 1.0  # the most by which a round changes a logarithm, since a vicinity is true only near its rates
PULL = 0.05  # toward the present rates: the nDCG, summed over the queries, that a factor of e must earn, times two
MOST_CLIMBS = 25  # evaluations in one round; the next round goes on from there


class _Survey(NamedTuple):
    """The training queries under the rates of one point."""

    ndcg: float
    vicinities: list[Vicinity]
    graph: Graph
    rates: Array


def learn_rates(trial: Trial, examples: Iterable[Example]) -> Learned:
    training, held_out = _split(trial.read(examples))
    with trial.service.context(trial.options) as context:
        space = RateSpace(context.rows.schema, context.rates_with(frozenset()).values)
    if not len(space.origin):
        raise TupleRankError("No relation has a rate above 0, so there is nothing to learn. See `tuplerank schema`.")
    trial.steps = len(training) * (len(SOFTNESS) + 1) + 2 * len(held_out)
    before = trial.evaluate(held_out, None)
    point, tried = space.origin, []
    for number, softness in enumerate(SOFTNESS, 1):
        survey = _survey(trial, training, space, point, f"round {number} of {len(SOFTNESS)}")
        tried.append((survey.ndcg, point))
        if survey.vicinities:
            point = compute(_climb, survey, space, point, softness)
    tried.append((trial.evaluate(training, space.weights(point)).ndcg, point))
    _, best = max(tried, key=lambda each: each[0] * len(training) - PULL / 2 * each[1] @ each[1])
    learned = Learned(space.weights(best), before, trial.evaluate(held_out, space.weights(best)), len(training))
    return learned if learned.improved else Learned(space.weights(space.origin), before, learned.after, len(training))


def _split(queries: Sequence[Judged]) -> tuple[list[Judged], list[Judged]]:
    """By a hash, so the order of the examples does not matter. Queries that differ only in case stay together."""
    alike: dict[str, list[Judged]] = {}
    for each in sorted(queries, key=lambda each: each.query):
        alike.setdefault(digest(each.query.casefold().split()), []).append(each)
    if len(alike) < 2:
        raise TupleRankError("Learning needs examples of two queries at least, so that one can be held out. Add more.")
    groups, count = [alike[key] for key in sorted(alike)], max(len(alike) // HELD_OUT, 1)
    training, held_out = ([each for group in part for each in group] for part in (groups[count:], groups[:count]))
    return training[:MOST_TRAINING], held_out


def _survey(trial: Trial, queries: Sequence[Judged], space: RateSpace, point: Array, what: str) -> _Survey:
    scores, vicinities = [], []
    for judged, options in trial.run(queries, space.weights(point), what):
        with trial.service.context(options) as context:
            if [each.name for each in context.rows.schema.rated] != space.names:
                raise TupleRankError("The schema changed while the rates were being learned. Learn again.")
            plan, answer = trial.prepare(judged, context)
            scores.append(trial.score(judged, context, answer).ndcg)
            best, rates = best_gain(judged, options.k), context.rates.values
            grades = {row: grade / best for row, grade in judged.by_row(context.rows).items()}
        if plan.has_a_start and (vicinity := compute(find_vicinity, plan, answer, grades, options.k)):
            vicinities.append(vicinity)
    return _Survey(fmean(scores), vicinities, plan.walker.graph, rates.ravel())


def _climb(survey: _Survey, space: RateSpace, start: Array, softness: float) -> Array:
    from scipy.optimize import minimize

    objective, anchor = Objective(survey.vicinities, softness), space.rates(start)
    steps, places, slopes = _slopes(survey)
    size = len(survey.graph.flows) + 1

    def loss(point: Array) -> tuple[float, Array]:
        gain, by_factor = objective(1 + np.bincount(steps, slopes * (space.rates(point) - anchor)[places], size))
        by_rate = np.bincount(places, slopes * by_factor[steps], len(anchor))
        return PULL / 2 * float(point @ point) - gain, PULL * point - space.gradient(point, by_rate)

    box = np.column_stack([np.maximum(start - STRIDE, space.lowest), np.minimum(start + STRIDE, space.highest)])
    found: Array = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=box, options={"maxfun": MOST_CLIMBS}).x
    return found


def _slopes(survey: _Survey) -> tuple[Array, Array, Array]:
    """Steps, the rates that they carry, and how fast the step's factor rises with that rate."""
    found = [
        (step, place, 1 / total)
        for step, flow in zip(survey.graph.links.relation_steps.flat, survey.graph.flows, strict=True)
        if flow and (total := survey.rates[list(flow.rates)].sum())
        for place in flow.rates
    ]
    steps, places, slopes = map(np.array, zip(*found, strict=True))
    return steps, places, slopes
