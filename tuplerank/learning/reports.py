"""What `weights.evaluate` and `weights.learn` return."""

import math
from dataclasses import asdict, dataclass
from statistics import fmean, stdev

from tuplerank.aliases import Json

LEAST_GAIN = 0.0005  # of nDCG; a smaller one does not show in the three digits that are printed
SURE_ERRORS = 2  # standard errors; chance gives a larger gain about once in 40 times


@dataclass(frozen=True)
class QueryScore:
    ndcg: float
    mrr: float


@dataclass(frozen=True)
class Evaluation:
    """nDCG and the reciprocal rank of the first right row, within the top k. Both run from 0 to 1, which is perfect."""

    ndcg: float
    mrr: float
    k: int
    by_query: dict[str, QueryScore]

    def to_dict(self) -> dict[str, Json]:
        """What `weights evaluate --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        return f"On {_queries(len(self.by_query))}, nDCG at {self.k} is {self.ndcg:.3f} and MRR is {self.mrr:.3f}."


@dataclass(frozen=True)
class Learned:
    """`before` and `after` score queries that the fit never saw. With no gain, `weights` are the present ones."""

    weights: dict[str, dict[str, float]]
    before: Evaluation
    after: Evaluation
    trained_on: int  # queries

    @property
    def improved(self) -> bool:
        return self.after.ndcg >= self.before.ndcg + LEAST_GAIN

    def to_dict(self) -> dict[str, Json]:
        """What `weights learn --json` prints."""
        return asdict(self) | {"improved": self.improved, "summary": str(self)}

    def __str__(self) -> str:
        before, after = self.before, self.after
        gains = [after.by_query[query].ndcg - each.ndcg for query, each in before.by_query.items()]
        scores = (
            f"Learned from {_queries(self.trained_on)}. On {len(gains):,} held out, nDCG at {before.k} went from "
            f"{before.ndcg:.3f} to {after.ndcg:.3f}, and MRR from {before.mrr:.3f} to {after.mrr:.3f}."
        )
        if not self.improved:
            return f"{scores} That is no gain, so the rates stay as they are."
        if len(gains) > 1 and fmean(gains) > SURE_ERRORS * stdev(gains) / math.sqrt(len(gains)):
            return scores
        return f"{scores} With so few queries, a gain of this size may be chance; more examples would tell."


def _queries(count: int) -> str:
    return f"{count:,} {'query' if count == 1 else 'queries'}"
