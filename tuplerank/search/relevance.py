"""The default ranking: one walk, from rows in proportion to how well they match. docs/ranking.md gives the formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tuplerank.arrays import NO_ROWS, NO_VALUES, Array
from tuplerank.graph.snapshot import Snapshot
from tuplerank.search import formula
from tuplerank.search.boosting import walk_caps
from tuplerank.search.evidence import Findings, find_evidence
from tuplerank.search.lending import Evidence
from tuplerank.search.owners import Owners
from tuplerank.search.plan import Part, Plan, Route, Walker
from tuplerank.search.priors import Priors
from tuplerank.search.terms import Terms
from tuplerank.walk.links import link_places, table_of, targets_at
from tuplerank.walk.roworder import ranks_of
from tuplerank.walk.score import Scoring
from tuplerank.walk.walk import BaseSet

MOST_VOTERS = 200  # the best matches; the rest would add only the popularity that the prior has already
LEAST_MASS = 1e-9  # well above what a walk counts as zero, so that every match is a result


class Votes(NamedTuple):
    """One for each link of a relation table within one table, such as a citation, that leaves a good match."""

    voters: Array  # as places among the findings' rows
    rows: Array
    steps: Array


@dataclass
class Relevance:
    """`asked` has the tables that the caller has named, whose rows keep the words that they lend."""

    snapshot: Snapshot
    priors: Priors
    walker: Walker
    terms: Terms
    owners: Owners
    asked: frozenset[int]

    def __post_init__(self) -> None:
        # Other graphs number their steps afresh, so the flows are found by relation.
        steps, own_steps = self.snapshot.links.relation_steps, self.walker.graph.links.relation_steps
        self._flow = np.zeros(steps.size)
        self._flow[steps] = self.walker.transition.flow[own_steps[: len(steps)]]
        self._shown = self.terms.shown_tables(self.owners)

    def plan(self) -> Plan:
        base_set, rows, boosts, table_boosts = (
            BaseSet(NO_ROWS, NO_VALUES),
            NO_ROWS,
            NO_VALUES,
            self.walker.table_boosts(),
        )
        caps = NO_ROWS, NO_VALUES
        if self.terms.terms and (found := self._find()).is_match.any():
            masses, matches = _masses(found), np.flatnonzero(found.is_match)
            base_set = self._base_set(found, masses, self._votes(found, masses))
            matches = matches[np.argsort(found.rows[matches], kind="stable")]
            rows, boosts = found.rows[matches], self._boosts(found, masses)[matches]
            if len(self.snapshot.values.boosts.base):
                own = BaseSet(rows, masses[matches])
                caps = walk_caps(self.snapshot, self._flow, self.walker.transition.damping, base_set, own, boosts)
            if not any(len(term.found.rows) for term in self.terms.terms):  # a list of some tables' rows was asked for
                table_boosts[~np.isin(np.arange(len(table_boosts)), table_of(self.snapshot.links, rows))] = -np.inf
            elif found.named_tables and _names_a_row_but_not_of_its_table(found, self.terms):
                table_boosts[list(found.named_tables)] += 2 * formula.COMPLETENESS
        if len(barred := self.terms.excluded):
            places = np.searchsorted(rows, barred)
            rows, boosts = np.insert(rows, places, barred), np.insert(boosts, places, -np.inf)
        (own_boosts, edits), highest = self.priors.boosts, self.priors.highest_boost
        scoring = Scoring(table_boosts - 2 * formula.COMPLETENESS, own_boosts, rows, boosts, *caps, edits, highest)
        return Plan(self.walker, base_set, scoring, self._parts, self.terms, self._shown, self.owners.parts)

    def _find(self, *, traced: bool = False) -> Findings:
        keeping = self.asked | self._shown
        return find_evidence(self.snapshot, self.priors, self._flow, self.terms, self.owners, keeping, traced=traced)

    def _votes(self, found: Findings, masses: Array) -> Votes:
        schema, links, votes = self.snapshot.schema, self.snapshot.links, [Votes(NO_ROWS, NO_ROWS, NO_ROWS)]
        citing = [
            (step, slice(*links.first_row[schema.ends(relation)[0] :][:2]))
            for relation, step in zip(schema.relations, links.relation_steps[:, 0].tolist(), strict=True)
            if relation.is_table and relation.start.entity == relation.end.entity and self._flow[step]
        ]
        if citing:
            least = np.partition(masses, -MOST_VOTERS)[-MOST_VOTERS] if len(masses) > MOST_VOTERS else 0
            best = np.flatnonzero(masses >= max(least, LEAST_MASS))
            best = best[np.lexsort((ranks_of(self.snapshot.order, found.rows[best]), -masses[best]))[:MOST_VOTERS]]
            for step, table in citing:
                voters = best[(found.rows[best] >= table.start) & (found.rows[best] < table.stop)]
                counts, places = link_places(links, step, found.rows[voters])
                votes.append(Votes(np.repeat(voters, counts), targets_at(links, places), np.full(len(places), step)))
        return Votes(*map(np.concatenate, zip(*votes, strict=True)))

    def _base_set(self, found: Findings, masses: Array, votes: Votes) -> BaseSet:
        """A vote is the link's whole flow, however many links its row has."""
        voted = masses[votes.voters] * self._flow[votes.steps]
        rows, summed = BaseSet.summed([(found.rows, masses), (votes.rows, voted)])
        return BaseSet(rows, summed * self.priors.restart.take(rows))

    def _boosts(self, found: Findings, masses: Array) -> Array:
        boosts: Array = formula.COMPLETENESS * (found.is_joined + found.weakest**2)
        exact, loose = (found.is_match & (found.weakest > 0) & (found.is_loose == each) for each in (False, True))
        if loose.any() and exact.any():
            # Enough to put the worst exact match before the best loose one, with room for what the walk brings.
            lifts = self.priors.boosts.take(found.rows) + np.log(self.priors.restart.take(found.rows))
            own = boosts + lifts + np.log(np.maximum(masses, LEAST_MASS))
            boosts[exact] += max(own[loose].max() - own[exact].min() + formula.COMPLETENESS / 2, 0)
        return boosts

    def _parts(self) -> Iterator[Part]:
        """A row's mass is shared among the words as its text score is, and the walk carries each share alike."""
        found = self._find(traced=True)
        votes = self._votes(found, masses := _masses(found))
        for term, weight, evidence in zip(self.terms.terms, found.weights, found.evidence, strict=True):
            own = np.zeros(len(masses))
            own[evidence.places] = (
                masses[evidence.places] * weight * evidence.values / found.text_scores[evidence.places]
            )
            origins = partial(self._origins, found, own, evidence, votes)
            yield Part(term.text, self._base_set(found, own, votes), origins)

    def _origins(
        self, found: Findings, masses: Array, evidence: Evidence, votes: Votes, row: int
    ) -> list[tuple[float, Route]]:
        directions = np.argsort(self.snapshot.links.relation_steps.ravel()).tolist()

        def lent(place: int) -> Route:
            (spot,) = np.flatnonzero(evidence.places == place)
            if (lender := evidence.lenders[spot]) == place:
                return ()
            step, between, last = evidence.routes[spot].tolist()
            return (int(found.rows[lender]), directions[step]), *[(between, directions[last])][: between >= 0]

        own = np.flatnonzero((found.rows == row) & (masses > 0)).tolist()
        origins = [(masses[place], lent(place)) for place in own]
        for voter, step in zip(votes.voters[votes.rows == row], votes.steps[votes.rows == row], strict=True):
            if masses[voter]:
                route = (*lent(voter), (int(found.rows[voter]), directions[step]))
                origins.append((masses[voter] * self._flow[step], route))
        total = sum(mass for mass, _ in origins)
        return [(float(mass / total), route) for mass, route in origins]


def _masses(found: Findings) -> Array:
    masses: Array = np.maximum(found.text_scores**formula.SHARPNESS, LEAST_MASS) * found.is_match
    return masses


def _names_a_row_but_not_of_its_table(found: Findings, terms: Terms) -> bool:
    """Then the table is further from that row than words are lent, and only the walk reaches it."""
    others = [each.places for term, each in zip(terms.terms, found.evidence, strict=True) if not term.steering.tables]
    if not others or found.weakest[found.is_match].any():
        return False
    return bool(np.bincount(np.concatenate(others)).max(initial=0) == len(others))
