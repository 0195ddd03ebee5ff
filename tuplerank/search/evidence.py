"""What each row has of each term of a query: in its own text, from the rows that describe it, or from the schema."""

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
    if len(snapshot.order.rows):  # of two equal lenders, the first counts
        held = [each.take(np.argsort(ranks_of(snapshot.order, each.rows), kind="stable")) for each in held]
    gathered, evidence = gather(snapshot, flow, held, steering, traced=traced)

    count, tables = len(gathered.rows), table_of(snapshot.links, gathered.rows)
    has_a_word, is_loose = np.full(count, not plain), np.zeros(count, np.bool_)
    for term in plain:
        has_a_word[evidence[term].places] = True
    counts, text_scores = np.zeros(count, np.int8), np.zeros(count)
    for term, each in enumerate(steering):
        if each:
            evidence[term] = _steered(evidence[term], each, term, gathered, tables, is_text=bool(len(own[term].rows)))
        elif (loose := held[term].marks & NOT_LOOSE == 0).any():
            places, _, lenders, _ = evidence[term]
            is_loose[places[np.isin(lenders, places[: len(loose)][loose])]] = True
        text_scores[evidence[term].places] += weights[term] * evidence[term].values
        counts[evidence[term].places] += 1

    is_match = has_a_word & ((gathered.own_counts > 0) | ((counts > gathered.lender_counts) & (not stays)))
    if len(terms.excluded):
        is_match &= ~np.isin(gathered.rows, terms.excluded)
    # One stop word may happen to be some row's name, so no row needs it.
    needed = [n for n, term in enumerate(terms.terms) if not term.is_stop_word or len(term.atoms[0].words) > 1]
    weakest = _weakest([evidence[term] for term in needed], count) * is_match
    is_joined = weakest > 0
    for places, _, lenders, _ in evidence:
        is_joined[lenders[weakest[places] > 0]] = True
    named = frozenset[int]().union(*(each.tables for each in steering))
    return Findings(gathered.rows, is_match, weights, evidence, text_scores, weakest, is_joined, is_loose, named)


def _weakest(evidence: Sequence[Evidence], count: int) -> Array:
    weakest, present = np.ones(count), np.zeros(count, np.int8)
    for places, values, _, _ in evidence:
        weakest[places] = np.minimum(weakest[places], values)
        present[places] += 1
    return np.where(present == len(evidence), weakest, 0)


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
    first_row, weights = snapshot.links.first_row, np.ones(len(terms))
    matched = np.any([np.diff(np.searchsorted(each.rows, first_row)) for each in own], axis=0)
    size = snapshot.sizes[matched].max(initial=0)
    is_a_name = np.array(
        [bool(term.steering.tables) or not len(each.rows) for term, each in zip(terms, own, strict=True)]
    )
    is_stop_word = np.array([term.is_stop_word for term in terms])
    for term in np.flatnonzero(~is_a_name).tolist():
        count = len(own[term].rows)
        rows = max(count, size)
        weights[term] = np.log1p((rows - count + 0.5) / (count + 0.5)) * terms[term].repeats
    if (is_plain := ~is_a_name & ~is_stop_word).any():
        weights[is_a_name] = weights[is_plain].mean()
        weights[is_stop_word] = weights[is_plain].min() * formula.DOUBTFUL
    elif is_stop_word.any():
        weights[:] = 1
    total: Array = weights / weights.sum()
    return total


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
