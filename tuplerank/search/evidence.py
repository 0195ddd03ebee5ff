"""What each row has of each term of a query: in its own text, from the rows that describe it, or from the schema."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import Array
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.lending import Evidence, Gathered, gather
from tuplerank.search.names import Steering
from tuplerank.search.owners import Owners
from tuplerank.search.priors import Priors
from tuplerank.search.terms import Term, Terms
from tuplerank.text.matches import NOT_LOOSE, FieldRules, Held, match_rows
from tuplerank.walk.jit import brief_kernel, unsigned
from tuplerank.walk.links import table_of
from tuplerank.walk.roworder import ranks_of


class Findings(NamedTuple):
    """The arrays that are not by term are by gathered row."""

    rows: Array
    is_match: Array  # the others only repeat one lender, or have no word but a table's name
    weights: Array  # by term; they add up to 1
    evidence: list[Evidence]  # by term
    text_scores: Array  # the weighted mean of the evidence
    weakest: Array  # the least evidence of a term that is needed
    is_joined: Array  # it has every term, or lends one to a row that does
    is_loose: Array  # it has some word only by a loose match
    named_tables: frozenset[int]


def find_evidence(
    snapshot: Snapshot,
    priors: Priors,
    flow: Array,
    terms: Terms,
    owners: Owners,
    asked: Collection[int],
    *,
    traced: bool = False,
) -> Findings:
    """`asked` has the tables whose rows keep the words that they lend to their owners."""
    own = _own_text(snapshot, priors, terms)
    held, weights = owners.lend(own, asked), _weights(snapshot, terms.terms, own)
    steering, stays = _steering(snapshot, terms.terms, held, weights)
    if not (plain := [n for n, each in enumerate(held) if len(each.rows) and not terms.terms[n].steering.tables]):
        held = [_with_named_rows(snapshot, *each) for each in zip(held, steering, strict=True)]
    if len(snapshot.order.rows) and len(held) > 1:  # of two equal lenders, the first counts
        held = [each.take(np.argsort(ranks_of(snapshot.order, each.rows), kind="stable")) for each in held]
    gathered, evidence = gather(snapshot, flow, held, steering, traced=traced)

    count = len(gathered.rows)
    counts = np.zeros((2, count), np.int8)
    totals = _Totals(np.zeros(count), np.ones(count), counts[0], counts[1], np.full(count, not plain))
    is_loose, needed = np.zeros(count, np.bool_), 0
    for term, each in enumerate(steering):
        if each:
            totals.has_a_word[evidence[term].places] |= term in plain
            tables = table_of(snapshot.links, gathered.rows)
            evidence[term] = _steered(evidence[term], each, term, gathered, tables, is_text=bool(len(own[term].rows)))
        elif held[term].marks.min(initial=NOT_LOOSE) < NOT_LOOSE:
            (places, _, lenders, _), loose = evidence[term], held[term].marks < NOT_LOOSE
            is_lender = np.zeros(count, np.bool_)
            is_lender[places[: len(loose)][loose]] = True
            is_loose[places[is_lender[lenders]]] = True
        # One stop word may happen to be some row's name, so no row needs it.
        is_needed = not terms.terms[term].is_stop_word or len(terms.terms[term].atoms[0].words) > 1
        needed += is_needed
        _add(evidence[term].places, evidence[term].values, weights[term], is_needed, term in plain and not each, totals)

    if len(terms.excluded):
        totals.has_a_word[np.isin(gathered.rows, terms.excluded)] = False
    is_joined = _judge(gathered.own_counts, gathered.lender_counts, needed, stays, totals)
    for places, _, lenders, _ in evidence if len(evidence) > 1 else ():
        _join_lenders(places, lenders, totals.weakest, is_joined)
    named = frozenset[int]().union(*(each.tables for each in steering))
    text_scores, weakest, _, _, is_match = totals
    return Findings(gathered.rows, is_match, weights, evidence, text_scores, weakest, is_joined, is_loose, named)


class _Totals(NamedTuple):
    """By gathered row, over the terms."""

    text_scores: Array
    weakest: Array
    counts: Array
    needed_counts: Array
    has_a_word: Array


@brief_kernel
def _add(places: Array, values: Array, weight: float, is_needed: bool, is_a_word: bool, totals: _Totals) -> None:
    text_scores, weakest, counts, needed_counts, has_a_word = totals
    for index in range(len(places)):
        place = unsigned(places[index])
        text_scores[place] += weight * values[index]
        counts[place] += 1
        has_a_word[place] |= is_a_word
        if is_needed:
            weakest[place] = min(weakest[place], values[index])
            needed_counts[place] += 1


@brief_kernel
def _judge(own_counts: Array, lender_counts: Array, needed: int, stays: bool, totals: _Totals) -> Array:
    """Leaves `has_a_word` for the matches alone, and `weakest` for those that have every term, which it returns."""
    _, weakest, counts, needed_counts, is_match = totals
    is_joined = np.empty(len(counts), np.bool_)
    for place in range(len(counts)):
        is_match[place] &= (own_counts[place] > 0) | ((counts[place] > lender_counts[place]) & (not stays))
        weakest[place] *= is_match[place] & (needed_counts[place] == needed)
        is_joined[place] = weakest[place] > 0
    return is_joined


@brief_kernel
def _join_lenders(places: Array, lenders: Array, weakest: Array, is_joined: Array) -> None:
    for index in range(len(places)):
        if weakest[unsigned(places[index])] > 0:
            is_joined[lenders[index]] = True


def _own_text(snapshot: Snapshot, priors: Priors, terms: Terms) -> list[Held]:
    found = [term.found for term in terms.terms]
    if len(terms.excluded):
        found = [each.take(~np.isin(each.rows, terms.excluded)) for each in found]
    rules = FieldRules(
        priors.column_weights,
        priors.average_lengths,
        formula.LENGTH_SHARE,
        float(formula.OTHER_FORM_EDITS),
        formula.DOUBTFUL,
        formula.LONGEST_NAME,
    )
    return match_rows(found, terms.stop_words, terms.neighbours, snapshot.links.first_row, rules)


def _weights(snapshot: Snapshot, terms: Sequence[Term], own: Sequence[Held]) -> Array:
    """BM25's idf, as if the largest table that has any of the words were all there is. Other tables say nothing."""
    if len(terms) == 1:
        return np.ones(1)
    edges = np.array([each.rows.searchsorted(snapshot.links.first_row) for each in own]).sum(axis=0)
    size, rarities = int(snapshot.sizes[edges[1:] > edges[:-1]].max(initial=0)), dict[int, float]()
    for number, (term, count) in enumerate(zip(terms, (len(each.rows) for each in own), strict=True)):
        if count and not term.steering.tables:
            rarities[number] = math.log1p((max(count, size) - count + 0.5) / (count + 0.5)) * term.repeats
    weights = [rarities.get(number, 1.0) for number in range(len(terms))]
    if plain := [rarity for number, rarity in rarities.items() if not terms[number].is_stop_word]:
        mean, least = sum(plain) / len(plain), min(plain) * formula.DOUBTFUL
        weights = [least if term.is_stop_word else rarities.get(number, mean) for number, term in enumerate(terms)]
    elif any(term.is_stop_word for term in terms):
        weights = [1.0] * len(terms)
    return np.array([weight / sum(weights) for weight in weights])


def _steering(
    snapshot: Snapshot, terms: Sequence[Term], held: Sequence[Held], weights: Array
) -> tuple[list[Steering], bool]:
    """A column of the row that the other words name leads nowhere else. Also says whether that holds for them all."""
    steering = [term.steering for term in terms]
    plain = [term for term, each in enumerate(steering) if not each]
    best: set[int] = set()
    if plain and any(each.attributes for each in steering):
        rows, places, counts = np.unique(
            np.concatenate([held[term].rows for term in plain]), return_inverse=True, return_counts=True
        )
        scores = np.bincount(places, np.concatenate([held[term].values * weights[term] for term in plain]))
        is_best = (counts == len(plain)) & (scores >= scores.max(initial=0) * (1 - 1e-9))
        best = set(table_of(snapshot.links, rows[is_best]).tolist())
    stays = [not best.isdisjoint(each.attributes) for each in steering]
    steering = [
        Steering(attributes=each.attributes) if stay else Steering(each.tables) if each.tables else each
        for each, stay in zip(steering, stays, strict=True)
    ]
    return steering, bool(best) and sum(stays) == len(terms) - len(plain)


def _with_named_rows(snapshot: Snapshot, held: Held, steering: Steering) -> Held:
    """A query that has no words but names asks for all the rows of their tables."""
    schema = snapshot.schema
    ends = {schema.ends(schema.relations[each])[0] for each in steering.relations}
    tables = np.array(sorted(steering.tables or steering.attributes or ends), np.int64)
    rows = np.union1d(held.rows, snapshot.rows_of(*tables))
    every = Held(rows, np.full(len(rows), formula.DOUBTFUL), np.full(len(rows), NOT_LOOSE, np.uint8))
    every.values[np.searchsorted(rows, held.rows)] = np.maximum(
        held.values, formula.DOUBTFUL * np.isin(table_of(snapshot.links, held.rows), tables)
    )
    return every


def _steered(
    evidence: Evidence, steering: Steering, term: int, gathered: Gathered, tables: Array, *, is_text: bool
) -> Evidence:
    """A word that is also in the text may not be meant as a column or a link. Text adds to what a name gives."""
    named = np.isin(tables, list(steering.tables or steering.attributes)) | (gathered.opened >> term & 1 > 0)
    values = named * (formula.DOUBTFUL if is_text and not steering.tables else 1.0)
    # A table's name in the text of another table's row is likely to be there by chance, unless it is typed in a name.
    values[evidence.places] += (1 - values[evidence.places]) * evidence.values ** (2 if steering.tables else 1)
    lenders, routes = np.arange(len(values)), np.full((len(values) if len(evidence.routes) else 0, 3), -1)
    lent = ~named[evidence.places]
    lenders[evidence.places[lent]] = evidence.lenders[lent]
    if len(routes):
        routes[evidence.places[lent]] = evidence.routes[lent]
    places = np.flatnonzero(values)
    return Evidence(places, values[places], lenders[places], routes[places] if len(routes) else routes)
