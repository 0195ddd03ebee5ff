"""Running the examples' queries under some rates, and scoring what they return."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from tuplerank.aliases import Progress
from tuplerank.config import Weights
from tuplerank.learning.examples import Example, Judged, checked_examples, group_by_query
from tuplerank.learning.reports import Evaluation, QueryScore
from tuplerank.search.answers import WalkedAnswer
from tuplerank.search.options import Options
from tuplerank.search.pages import top_rows
from tuplerank.search.plan import Plan
from tuplerank.search.queries import Context, Keywords
from tuplerank.service import Service


@dataclass
class Trial:
    """Each query takes a connection of its own, so a long trial holds nothing that the application waits for."""

    service: Service
    ranking: str
    options: Options
    progress: Progress
    steps: int = 0  # queries to run, over all passes
    done: int = 0

    def read(self, examples: Iterable[Example]) -> list[Judged]:
        Keywords("", self.ranking)  # checks the name
        given = checked_examples(examples)
        with self.service.context(self.options) as context:
            return group_by_query(given, context.rows)

    def run(self, queries: Sequence[Judged], weights: Weights | None, what: str) -> Iterator[tuple[Judged, Options]]:
        for each in queries:
            self.progress(what, self.done, self.steps)
            yield each, replace(self.options, weights=weights)
            self.done += 1

    def evaluate(self, queries: Sequence[Judged], weights: Weights | None) -> Evaluation:
        scores = {}
        for judged, options in self.run(queries, weights, "scoring"):
            with self.service.context(options) as context:
                scores[judged.query] = self.score(judged, context, self.prepare(judged, context)[1])
        ndcg, mrr = fmean(each.ndcg for each in scores.values()), fmean(each.mrr for each in scores.values())
        return Evaluation(ndcg, mrr, self.options.k, scores)

    def prepare(self, judged: Judged, context: Context) -> tuple[Plan, WalkedAnswer]:
        plan = Keywords(judged.query, self.ranking).plan(context)
        return plan, WalkedAnswer(plan, context.rows, context.restrictions, context.options)

    def score(self, judged: Judged, context: Context, answer: WalkedAnswer) -> QueryScore:
        grades = judged.by_row(context.rows)
        gains = [grades.get(row, 0.0) for row in top_rows(context, answer)]
        first = next((rank for rank, gain in enumerate(gains, 1) if gain), math.inf)
        return QueryScore(_discounted(gains) / best_gain(judged, self.options.k), 1 / first)

    def finish(self) -> None:
        self.progress("done", self.steps, self.steps)


def best_gain(judged: Judged, k: int) -> float:
    return _discounted(sorted(judged.grades.values(), reverse=True)[:k])


def _discounted(gains: Sequence[float]) -> float:
    return sum(gain / math.log2(rank + 1) for rank, gain in enumerate(gains, 1))
