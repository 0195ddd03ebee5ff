"""From an answer to one page of the rows that pass the filters and that the caller may see."""

from functools import partial
from typing import Any

import numpy as np

from tuplerank.arrays import Array
from tuplerank.results import Hit, Results
from tuplerank.search.answers import Answer, Ranker, ScoredAnswer, WalkedAnswer
from tuplerank.search.excerpts import snippet_texts
from tuplerank.search.filters import Restrictions
from tuplerank.search.listing import listings
from tuplerank.search.queries import Context, Query
from tuplerank.search.rows import Found, Rows
from tuplerank.search.shortlist import Shortlist
from tuplerank.search.showing import Showing
from tuplerank.search.tally import Tally
from tuplerank.text.snippet import Highlighter

SHORT_LIST = 1000  # rows that pass a filter; so few are quicker to rank alone than to find among all
DEEPENING = 4  # so that all the earlier tries cost a third of the last

Page = list[tuple[Found, float, float]]


def run_in(context: Context, query: Query) -> Results:
    rows, options, plan = context.rows, context.options, query.plan(context)
    answer, terms = WalkedAnswer(plan, rows, context.restrictions, options), plan.terms
    if page := _page(answer, rows, context.restrictions, options.k, options.offset):
        texts = snippet_texts([row for row, _, _ in page], terms.terms, rows, folding=bool(plan.folding))
        page = [(row._replace(texts=own), lower, upper) for (row, lower, upper), own in zip(page, texts, strict=True)]
    highlighter = Highlighter([term.atoms for term in terms.terms], rows.snapshot.text.languages)
    hits = as_hits(page, options.offset, highlighter, (query, options))
    return _results(context, answer, page, hits, terms.ignored, terms.corrections)


def top_rows(context: Context, answer: Answer) -> list[int]:
    """The numbers of the rows that `run_in` would return."""
    rows, options = context.rows, context.options
    return [found.row for found, _, _ in _page(answer, rows, context.restrictions, options.k, options.offset)]


def page_of_scores(ranked: Array, values: Array, shown: Array, context: Context) -> Results:
    """For scores that are all known already. Rows go by `values`, and hits show `shown`."""
    rows, options = context.rows, context.options
    answer = ScoredAnswer(ranked, values, shown, rows, context.restrictions)
    page = _page(answer, rows, context.restrictions, options.k, options.offset)
    return _results(context, answer, page, as_hits(page, options.offset, Highlighter()), [], {})


def _results(
    context: Context, answer: Answer, page: Page, hits: tuple[Hit, ...], ignored: list[str], corrections: dict[str, str]
) -> Results:
    rows, options = context.rows, context.options
    end, is_last = options.offset + options.k, len(page) < options.k and bool(page or not options.offset)
    goes_on, revisit = partial(_has_a_row, answer, end), partial(context.revisit, options)
    tally = Tally(answer, end, goes_on, revisit, options.offset + len(page) if is_last else None)
    exact, mapped = not options.method.threshold, rows.mapped([row for row, _, _ in page])
    return Results(
        hits, exact, context.freshness.as_of, ignored, corrections, mapped, tally, stale=context.freshness.stale
    )


def _has_a_row(answer: Answer, offset: int, rows: Rows, restrictions: Restrictions) -> bool:
    return bool(_page(answer, rows, restrictions, 1, offset))


def _page(answer: Answer, rows: Rows, restrictions: Restrictions, k: int, offset: int) -> Page:
    if not k or not answer.showing.tables:
        return []
    if restrictions.column:
        return _sorted_page(answer, rows, restrictions, k, offset)
    with answer.ranker() as rank:
        return fill_page(rank, rows, restrictions, answer.showing, k, offset)


def _sorted_page(answer: Answer, rows: Rows, restrictions: Restrictions, k: int, offset: int) -> Page:
    """The database picks the rows, and the walk gives them their scores."""
    assert restrictions.column
    table, field, descending = restrictions.column
    listing = listings(rows, restrictions, answer.listed()).get(table)
    if not listing or not len(chosen := listing.in_order(field, descending, k, offset)):
        return []
    among = answer.showing.ranked_for(np.sort(chosen))
    assert among is not None
    with answer.ranker() as rank:
        top = rank.best(len(among), among)
    scored = zip(answer.showing.shown_for(top.rows).tolist(), top.lower.tolist(), top.upper.tolist(), strict=True)
    bounds = {row: (lower, upper) for row, lower, upper in reversed(list(scored))}
    return [(row, *bounds.get(row.row, (0.0, 0.0))) for row in rows.read(chosen) if row]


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
    shortlist, among = Shortlist(rank, rows, restrictions, showing), None
    if restrictions.filters and (among := shortlist.for_the_best(depth)) is None:
        among = showing.ranked_for(restrictions.few_rows(max(SHORT_LIST, depth), or_visible=False))
    while True:
        top = rank.best(depth, among)
        shown = showing.shown_for(top.rows)
        # Of the rows that stand for one result, the best gives it its score.
        places = np.sort(np.unique(shown, return_index=True)[1]) if showing.folded else np.arange(len(shown))
        places = (
            places[(shown[places] >= 0) & ~np.isin(shown[places], judged)] if len(judged) or showing.folded else places
        )
        judged = np.concatenate([judged, shown[places]])
        places = places[shortlist.passing(shown[places])] if restrictions.filters else places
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
        if depth == k + offset and rows.may_hide and not restrictions.filters:
            among = shortlist.for_the_best(depth)
        depth = max(depth * DEEPENING, 32)
        if among is None and depth > SHORT_LIST // DEEPENING:
            among = showing.ranked_for(restrictions.few_rows(depth * DEEPENING, or_visible=True))
