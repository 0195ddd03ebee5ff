"""The default ranking: one walk for each word, multiplied together. docs/ranking.md gives the formula."""

import numpy as np

from tuplerank.graph.snapshot import Snapshot
from tuplerank.search.ancestors import inherited_shares
from tuplerank.search.joins import LONGEST_NAME, with_joining_rows
from tuplerank.search.owners import Owners
from tuplerank.search.plan import Plan, Walker
from tuplerank.search.terms import Terms
from tuplerank.search.traits import RowTraits
from tuplerank.text.matches import FieldRules, Matches, match_rows
from tuplerank.walk.jit import Array
from tuplerank.walk.score import NO_ROWS, NO_VALUES, Scoring
from tuplerank.walk.walks import BaseSet

DAMPING = 0.4
FLOOR = 1e-6
MOST_WALKS = 8
FIELD_RULES = FieldRules(coverage=0.5, partial=0.9, scattered=0.5, inexact=0.2)
IDF_EXPONENT = 0.3
NAME_IDF = 0.5  # a word that names a table or column weighs at most this much of the other words' mean
HELD_EXPONENT = 5.0
# Logarithms of factors on the score.
NAMED_TABLE = 4.5
NAMED_TABLE_AND_TEXT = 3.5
MATCH = 1.0
HELD = 1.75
ALL_HELD = 1.5
QUALITY = 0.6


def relevance_plan(
    snapshot: Snapshot, traits: RowTraits, walker: Walker, terms: Terms, owners: Owners, asked: frozenset[int]
) -> Plan:
    """`asked` has the tables that the caller has named, whose rows keep the words that they lend."""
    named = terms.shown_tables(owners)
    plan = _plan(snapshot, traits, walker, terms, owners, asked | named)
    plan.named, plan.folding = named, owners.parts
    return plan


def _plan(
    snapshot: Snapshot, traits: RowTraits, walker: Walker, terms: Terms, owners: Owners, keeping: frozenset[int]
) -> Plan:
    first_row, tables = snapshot.links.first_row, len(snapshot.schema.entities)
    table_boosts = walker.table_boosts()
    barred = terms.excluded, np.full(len(terms.excluded), -np.inf)
    if not terms.terms:
        return Plan(walker, [], Scoring(NO_VALUES, FLOOR, table_boosts, NO_VALUES, *barred), [], terms)

    found = [term.found for term in terms.terms]
    if len(terms.excluded):
        found = [each.take(~np.isin(each.rows, terms.excluded)) for each in found]
    own = match_rows(found, terms.neighbours, first_row, traits.column_weights, FIELD_RULES)
    matches = owners.lend(own, keeping)
    named = np.zeros((len(found), tables), np.bool_)
    for number, term in enumerate(terms.terms):
        named[number, list(term.named_tables)] = True
        table_boosts[list(term.named_tables)] += NAMED_TABLE_AND_TEXT if len(term.found.rows) else NAMED_TABLE
    is_name = np.array([bool(term.named_tables) for term in terms.terms])
    idf, walked = _idf(snapshot, own, is_name), _walked_terms(own, is_name)
    if not walked:
        return _table_plan(snapshot, traits, walker, terms, np.flatnonzero(named.any(axis=0)), barred)

    weights, lenders = idf / idf.sum(), dict[tuple[int, int], tuple[int, int]]()
    held, quality, complete = _row_shares(snapshot, matches, named, weights, is_name)
    if len(walked) > 1 and not complete.any():
        naming = [owners.families(each.rows[each.lengths <= LONGEST_NAME]) for each in found]
        # Other graphs number their steps afresh, so the flows are found by relation.
        flow = np.zeros(len(snapshot.links.opposite))
        flow[snapshot.links.relation_steps] = walker.transition.flow[
            walker.graph.links.relation_steps[: len(flow) // 2]
        ]
        matches, lenders = with_joining_rows(
            snapshot, flow, matches, naming, walked, np.where(is_name.any(), named.any(axis=0), True)
        )
        if lenders:
            held, quality, complete = _row_shares(snapshot, matches, named, weights, is_name)
    strength = held**HELD_EXPONENT * traits.restart[matches.rows]
    base_sets, seeded = [], np.zeros(len(held), np.bool_)
    for number in walked:
        places = matches.places[number]
        base_sets.append(BaseSet(matches.rows[places], matches.qualities[number] * strength[places]))
        seeded[places] = True
    boosts = MATCH + HELD * held + ALL_HELD * complete + QUALITY * quality
    listed = matches.rows[seeded], boosts[seeded]
    if len(terms.excluded):
        rows, values = (np.concatenate(pair) for pair in zip(listed, barred, strict=True))
        listed = np.sort(rows), values[np.argsort(rows)]
    exponents = idf[walked] ** IDF_EXPONENT
    scoring = Scoring(exponents / exponents.sum(), FLOOR, table_boosts, traits.boosts, *listed)
    by_walk = {(walked.index(term), row): lender for (term, row), lender in lenders.items()}
    return Plan(walker, base_sets, scoring, [terms.terms[number].text for number in walked], terms, lenders=by_walk)


def _idf(snapshot: Snapshot, matches: Matches, is_name: Array) -> Array:
    """The words of one name, as in Iron Maiden, share the weight of one word."""
    counts = np.array([len(places) for places in matches.places])
    rows = max(snapshot.rows_with_words, counts.max())
    idf: Array = np.log1p((rows - counts + 0.5) / (counts + 0.5)) / matches.name_lengths
    if not is_name.all():
        idf[is_name] = np.minimum(idf[is_name], NAME_IDF * idf[~is_name].mean())
    return idf


def _walked_terms(matches: Matches, is_name: Array) -> list[int]:
    """The rarest, in the query's order. Names of tables and columns are walked only if nothing else is."""
    present = [term for term, places in enumerate(matches.places) if len(places)]
    plain = [term for term in present if not is_name[term]] or present
    return sorted(sorted(plain, key=lambda term: len(matches.places[term]))[:MOST_WALKS])


def _row_shares(
    snapshot: Snapshot, matches: Matches, named: Array, weights: Array, is_name: Array
) -> tuple[Array, Array, Array]:
    """For each matching row: the share of the query that it holds, how well, and whether it inherits all the rest."""
    held, quality = (weights @ named)[matches.tables], np.zeros(len(matches.rows))
    for term, (places, qualities) in enumerate(zip(matches.places, matches.qualities, strict=True)):
        held[places] += weights[term] * ~named[term, matches.tables[places]] if named[term].any() else weights[term]
        quality[places] += weights[term] * qualities
    return held, quality, held + inherited_shares(snapshot, matches, ~is_name * weights) > 1 - 1e-9


def _table_plan(
    snapshot: Snapshot,
    traits: RowTraits,
    walker: Walker,
    terms: Terms,
    tables: Array,
    barred: tuple[Array, Array],
) -> Plan:
    """A query that only names tables gets their rows, the best linked first."""
    first_row = snapshot.links.first_row
    rows = np.concatenate([NO_ROWS, *(np.arange(first_row[table], first_row[table + 1]) for table in tables)])
    rows = rows[~np.isin(rows, terms.excluded)]
    boosts = np.where(np.isin(np.arange(len(walker.table_boosts())), tables), 0.0, -np.inf)
    base_sets = [BaseSet(rows, traits.restart[rows].astype(np.float64))] if len(rows) else []
    name = " ".join(term.text for term in terms.terms)
    return Plan(walker, base_sets, Scoring(np.ones(1), FLOOR, boosts, NO_VALUES, *barred), [name], terms)
