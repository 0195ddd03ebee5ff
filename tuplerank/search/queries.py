"""What a query runs against, and the keyword query."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from tuplerank.arrays import Array
from tuplerank.config import Config
from tuplerank.db.offload import compute
from tuplerank.schema.rates import Rates
from tuplerank.search import formula
from tuplerank.search.filters import Restrictions
from tuplerank.search.listing import Listing
from tuplerank.search.lookup import Lookup
from tuplerank.search.matching import StrictMatcher
from tuplerank.search.options import MATCHES, RANKINGS, Options, check_choice, check_query
from tuplerank.search.plan import OBJECTRANK_DAMPING, Plan, Walker, objectrank_plan
from tuplerank.search.relevance import Relevance
from tuplerank.search.rows import Rows
from tuplerank.search.showing import Showing
from tuplerank.search.terms import TermFinder, Terms, literal_terms
from tuplerank.search.view import Shape, View
from tuplerank.text.phrasing import Phrasing


class Freshness(NamedTuple):
    as_of: datetime
    stale: str | None  # see Results
    generation: int  # of an installed database, when the snapshot was found current
    weights_version: int


class Context(NamedTuple):
    """What one query runs against."""

    view: View
    rows: Rows
    rates_with: Callable[[frozenset[int]], Rates]  # given the dormant tables that are awake
    options: Options
    restrictions: Restrictions
    freshness: Freshness
    config: Config
    phrasing: Phrasing
    revisit: Callable[[Options, Callable[[Rows, Restrictions], Any]], Any]  # for work that is done after the query

    @property
    def rates(self) -> Rates:
        return self.rates_with(self.restrictions.awake)

    def with_options(self, options: Options) -> "Context":
        return self._replace(options=options, restrictions=Restrictions(self.rows, options))

    def walker(
        self,
        usual_damping: float,
        shape: Shape | None = None,
        *,
        inbound: bool = False,
        waking: frozenset[int] = frozenset(),
    ) -> Walker:
        options = self.options
        damping = usual_damping if options.damping is None else options.damping
        standing = options.weights is None and options.damping is None
        rates = self.rates_with(self.restrictions.awake | waking)
        return compute(self.view.walker, rates.values, damping, shape, standing=standing, inbound=inbound)


class Query(Protocol):
    @property
    def needs_a_base(self) -> bool: ...

    def plan(self, context: Context) -> Plan: ...


@dataclass(frozen=True)
class Keywords:
    text: str
    ranking: str = "relevance"
    prefix: bool = False
    match: str = "near"
    needs_a_base = False

    def __post_init__(self) -> None:
        check_query(self.text)
        check_choice("ranking", self.ranking, RANKINGS)
        check_choice("match", self.match, MATCHES)

    def terms(self, context: Context) -> Terms:
        restrictions, owners = context.restrictions, context.rows.owners
        asleep = context.rows.schema.dormant - restrictions.awake
        in_scope = restrictions.in_scope if restrictions.scope else None
        lookup = Lookup(context.rows, context.view.parts.names, asleep, in_scope)
        if self.ranking == "objectrank":
            return literal_terms(self.text, self.prefix, lookup, context.phrasing)
        terms = TermFinder(lookup, context.phrasing).find(self.text, self.prefix)
        if owners.parts and len(terms.excluded):
            terms.excluded = np.union1d(terms.excluded, owners.with_parts(owners.of(terms.excluded), owners.parts))
        return terms

    def plan(self, context: Context) -> Plan:
        terms = self.terms(context)
        if self.ranking == "objectrank":
            plan = compute(objectrank_plan, context.walker(OBJECTRANK_DAMPING), terms)
        else:
            view, walker = context.view, context.walker(formula.DAMPING)
            owners, priors = context.rows.owners, compute(view.priors)
            plan = compute(Relevance(view.snapshot, priors, walker, terms, owners, context.restrictions.asked).plan)
        plan.matches = strict_matches(context, terms) if self.match == "all" else None
        return plan


def strict_matches(context: Context, terms: Terms) -> Array:
    """Before any filter. A detail or a subtype is among them only if it is asked for, since its owner stands for it."""
    rows, restrictions = context.rows, context.restrictions
    showing = Showing(rows, restrictions, terms.shown_tables(rows.owners), rows.owners.parts)
    matcher = partial(StrictMatcher, rows, showing.tables - showing.folded, restrictions.awake | terms.qualifying)
    if rows.may_hide:  # a hidden row lends no word, or a count would tell what it holds
        return matcher(lambda table, own: Listing(rows, table, own).present()).matches(terms)
    return compute(matcher(lambda _, own: own).matches, terms)
