"""From a plan to one page of the rows that pass the filters and that the caller may see."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from tuplerank.db.deadline import checkpoint
from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.results import Hit, Results
from tuplerank.search.excerpts import snippet_texts
from tuplerank.search.filters import Restrictions
from tuplerank.search.options import Options
from tuplerank.search.plan import Plan
from tuplerank.search.rows import Found, Rows
from tuplerank.search.showing import Showing
from tuplerank.text.snippet import Highlighter
from tuplerank.walk.contenders import Top
from tuplerank.walk.jit import Array
from tuplerank.walk.links import table_of
from tuplerank.walk.lookahead import top_k_lookahead
from tuplerank.walk.order import standings
from tuplerank.walk.score import NO_ROWS, Scoring
from tuplerank.walk.topk import top_k
from tuplerank.walk.walk import Method

SHORT_LIST = 1000
DEEPENING = 4

Ranker = Callable[[int, Array | None], Top]  # the best rows, of all or of those listed
Page = list[tuple[Found, float, float]]


def run_plan(plan: Plan, rows: Rows, restrictions: Restrictions, options: Options, origin: Any) -> Results:
    page: Page = []
    listed, is_barred = plan.scoring.listed_rows, plan.scoring.listed_boosts == -np.inf
    barred, matching = (listed[is_barred], listed[~is_barred]) if plan.folding else (NO_ROWS, NO_ROWS)
    showing = Showing(rows, restrictions, plan.named, plan.folding, barred, matching)
    if plan.has_a_start and options.k and showing.tables:
        allowed = np.array([table in showing.ranked for table in range(len(plan.scoring.table_boosts))])
        scoring = plan.scoring._replace(table_boosts=np.where(allowed, plan.scoring.table_boosts, -np.inf))
        settings: dict[str, Any] = {"precision": options.precision, "checkpoint": checkpoint}
        with _ranker(plan, scoring, options.method, settings) as rank:
            page = fill_page(rank, rows, restrictions, showing, options.k, options.offset)
        texts = snippet_texts([row for row, _, _ in page], plan.terms.terms, rows, folding=bool(plan.folding))
        page = [(row._replace(texts=own), lower, upper) for (row, lower, upper), own in zip(page, texts, strict=True)]

    terms = plan.terms
    highlighter = Highlighter([term.atoms for term in terms.terms], rows.snapshot.text.languages)
    hits = as_hits(page, options.offset, highlighter, origin)
    exact, mapped = not options.method.threshold, rows.mapped([row for row, _, _ in page])
    return Results(hits, exact, rows.snapshot.origin.as_of, terms.ignored, terms.corrections, mapped)


@contextmanager
def _ranker(plan: Plan, scoring: Scoring, method: Method, settings: dict[str, Any]) -> Iterator[Ranker]:
    if method.name != "lookahead":
        with plan.walk(method) as walk:
            yield lambda depth, among: compute(top_k, walk, scoring, depth, among=among, **settings)
    elif plan.walker.graph.hops > 1:
        raise TupleRankError("The look-ahead bounds do not cover returning relations or walk; use another method.")
    else:
        solve = partial(top_k_lookahead, plan.walker.transition, plan.base_set, scoring, **settings)
        yield lambda depth, among: compute(solve, depth, method.s, method.threshold, among=among)


def page_of_scores(
    ranked: Array, values: Array, shown: Array, rows: Rows, restrictions: Restrictions, options: Options
) -> Results:
    """For scores that are all known already. Rows go by `values`, and hits show `shown`."""
    order = np.argsort(-standings(np.log(values), ranked))
    order = order[np.isin(table_of(rows.snapshot.links, ranked[order]), list(restrictions.allowed))]
    showing = Showing(rows, restrictions, restrictions.allowed)

    def rank(depth: int, among: Array | None) -> Top:
        best = (order if among is None else order[np.isin(ranked[order], among)])[:depth]
        return Top(ranked[best], shown[best], shown[best])

    page = fill_page(rank, rows, restrictions, showing, options.k, options.offset) if options.k else []
    hits = as_hits(page, options.offset, Highlighter())
    return Results(hits, True, rows.snapshot.origin.as_of, _mapped=rows.mapped([row for row, _, _ in page]))


def as_hits(page: Page, offset: int, highlighter: Highlighter, origin: Any = None) -> tuple[Hit, ...]:
    hits = []
    for rank, (row, lower, upper) in enumerate(page, offset + 1):
        snippet: Any = partial(highlighter.snippet, row.texts, row.label)
        bounds = lower, upper
        hits.append(Hit(rank, row.table, row.key, lower, bounds, row.label, row.object, snippet, origin, row.short_key))
    return tuple(hits)


def fill_page(rank: Ranker, rows: Rows, restrictions: Restrictions, showing: Showing, k: int, offset: int = 0) -> Page:
    """Rank ever deeper until the page is full, or until listing what passes is the cheaper way."""
    page: Page = []
    judged, to_skip, depth = np.zeros(0, np.int64), offset, k + offset
    among = showing.ranked_for(restrictions.few_rows(max(SHORT_LIST, depth), or_visible=False))
    while True:
        top = rank(depth, among)
        shown = showing.shown_for(top.rows)
        # Of the rows that stand for one result, the best gives it its score.
        places = np.sort(np.unique(shown, return_index=True)[1]) if showing.folded else np.arange(len(shown))
        places = (
            places[(shown[places] >= 0) & ~np.isin(shown[places], judged)] if len(judged) or showing.folded else places
        )
        judged = np.concatenate([judged, shown[places]])
        places = places[restrictions.passing(shown[places])]
        if to_skip or len(places) > 2 * k:
            places = places[rows.visible(shown[places])]
            places, to_skip = places[to_skip:], max(to_skip - len(places), 0)
        while len(places) and len(page) < k:
            wanted, places = places[: k - len(page)], places[k - len(page) :]
            found = zip(rows.read(shown[wanted]), top.lower[wanted].tolist(), top.upper[wanted].tolist(), strict=True)
            for row, lower, upper in found:
                if row:
                    page.append((row, min(lower, page[-1][1]) if page else lower, upper))
        if len(page) == k or len(top.rows) < depth:
            return page
        depth = max(depth * DEEPENING, 32)
        if among is None and depth > SHORT_LIST // DEEPENING:
            among = showing.ranked_for(restrictions.few_rows(depth * DEEPENING, or_visible=True))
