"""The kinds of query, each of which makes a plan."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from tuplerank.db.offload import compute
from tuplerank.schema.rates import Rates
from tuplerank.search import relevance
from tuplerank.search.filters import Restrictions
from tuplerank.search.options import RANKINGS, Options, check_choice, check_query
from tuplerank.search.plan import OBJECTRANK_DAMPING, Plan, objectrank_plan, single_walk
from tuplerank.search.prepared import Prepared
from tuplerank.search.rows import Rows
from tuplerank.search.start import starting_rows
from tuplerank.search.terms import TermFinder, Terms
from tuplerank.walk.score import NO_ROWS
from tuplerank.walk.transition import Transition


class Context(NamedTuple):
    """What one query runs against."""

    prepared: Prepared
    rows: Rows
    rates: Rates
    options: Options
    restrictions: Restrictions
    version: tuple[str, int]  # of the snapshot with the configured rates, and of the stored rates

    def with_options(self, options: Options) -> "Context":
        return self._replace(options=options, restrictions=Restrictions(self.rows, options))

    def transition(self, usual_damping: float) -> Transition:
        options = self.options
        damping = usual_damping if options.damping is None else options.damping
        standing = options.weights is None and options.damping is None
        return compute(self.prepared.transition, self.rates.values, damping, standing=standing)


class Query(Protocol):
    def plan(self, context: Context) -> Plan: ...


@dataclass(frozen=True)
class Keywords:
    text: str
    ranking: str = "relevance"
    prefix: bool = False

    def __post_init__(self) -> None:
        check_query(self.text)
        check_choice("ranking", self.ranking, RANKINGS)

    def terms(self, context: Context) -> Terms:
        scope = context.restrictions.scope
        finder = TermFinder(
            context.prepared.snapshot,
            context.prepared.names,
            literal=self.ranking == "objectrank",
            in_scope=scope.passing if scope else None,
            any_visible=context.rows.any_visible,
        )
        return finder.find(self.text, self.prefix)

    def plan(self, context: Context) -> Plan:
        terms = self.terms(context)
        if self.ranking == "objectrank":
            return compute(objectrank_plan, context.transition(OBJECTRANK_DAMPING), terms)
        prepared, transition = context.prepared, context.transition(relevance.DAMPING)
        return compute(relevance.relevance_plan, prepared.snapshot, compute(prepared.traits), transition, terms)


@dataclass(frozen=True)
class Related:
    start: Any
    include_start: bool = False

    def plan(self, context: Context) -> Plan:
        rows, weights = starting_rows(context.rows, self.start)
        barred, restarts = NO_ROWS if self.include_start else rows, weights > 0
        if scope := context.restrictions.scope:
            restarts &= scope.passing(rows)
        return single_walk(context.transition(OBJECTRANK_DAMPING), rows[restarts], weights[restarts], "start", barred)
