"""The default ranking: one walk, from rows in proportion to how well they match. docs/ranking.md gives the formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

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
from tuplerank.search.votes import Votes, best_places, cast_votes, with_votes
from tuplerank.walk.jit import brief_kernel, unsigned
from tuplerank.walk.links import table_of
from tuplerank.walk.roworder import ranks_of
from tuplerank.walk.score import Scoring
from tuplerank.walk.walk import BaseSet

MOST_VOTERS = 200  # the best matches; the rest would add only the popularity that the prior has already
LEAST_MASS = 1e-9  # well above what a walk counts as zero, so that every match is a result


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
        caps, masses, votes = (NO_ROWS, NO_VALUES), NO_VALUES, Votes(NO_ROWS, NO_ROWS, NO_ROWS)
        if self.terms.terms and (found := self._find()).is_match.any():
            matches = _in_order(found)
            rows, masses, boosts = _of_matches(found, matches)
            base_set = self._base_set(rows, masses, votes := self._votes(rows, masses))
            if found.is_loose.any():
                self._put_exact_first(rows, masses, boosts, found.weakest[matches] > 0, found.is_loose[matches])
            if len(self.snapshot.values.boosts.base):
                own = BaseSet(rows, masses)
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
        plan = Plan(self.walker, base_set, scoring, self._parts, self.terms, self._shown, self.owners.parts)
        plan.votes = partial(self._vote_masses, masses, votes)
        return plan

    def _find(self, *, traced: bool = False) -> Findings:
        keeping = self.asked | self._shown
        return find_evidence(self.snapshot, self.priors, self._flow, self.terms, self.owners, keeping, traced=traced)

    def _votes(self, rows: Array, masses: Array) -> Votes:
        """From the matches, in ascending order."""
        if not len(citing := self._citing_steps()):
            return Votes(NO_ROWS, NO_ROWS, NO_ROWS)
        ranks = ranks_of(self.snapshot.order, rows)
        return cast_votes(self.snapshot.links, citing, rows, best_places(masses, ranks, MOST_VOTERS))

    def _citing_steps(self) -> Array:
        pairs = zip(self.snapshot.schema.relations, self.snapshot.links.relation_steps[:, 0].tolist(), strict=True)
        steps = [step for each, step in pairs if each.is_table and each.start.entity == each.end.entity]
        return np.array([step for step in steps if self._flow[step]], np.int64)

    def _base_set(self, rows: Array, masses: Array, votes: Votes) -> BaseSet:
        """A vote is the link's whole flow, however many links its row has."""
        by_row = votes.rows.argsort(kind="stable")
        voted = masses[votes.voters] * self._flow[votes.steps]
        rows, summed = with_votes(rows, masses, votes.rows[by_row], voted[by_row])
        summed *= self.priors.restart.take(rows)
        return BaseSet(rows, summed)

    def _vote_masses(self, masses: Array, votes: Votes) -> tuple[Array, Array, Array]:
        """With the steps numbered as in the walker's graph."""
        directions = np.argsort(self.snapshot.links.relation_steps.ravel())[votes.steps]
        voted = masses[votes.voters] * self._flow[votes.steps] * self.priors.restart.take(votes.rows)
        return votes.rows, self.walker.graph.links.relation_steps.ravel()[directions], voted

    def _put_exact_first(self, rows: Array, masses: Array, boosts: Array, is_whole: Array, is_loose: Array) -> None:
        """Enough to put the worst exact match before the best loose one, with room for what the walk brings."""
        exact, loose = is_whole & ~is_loose, is_whole & is_loose
        if loose.any() and exact.any():
            own = boosts + self.priors.boosts.take(rows) + np.log(self.priors.restart.take(rows)) + np.log(masses)
            boosts[exact] += max(own[loose].max() - own[exact].min() + formula.COMPLETENESS / 2, 0)

    def _parts(self) -> Iterator[Part]:
        """A row's mass is shared among the words as its text score is, and the walk carries each share alike."""
        found = self._find(traced=True)
        rows, masses, _ = _of_matches(found, matches := _in_order(found))
        votes = self._votes(rows, masses)
        for term, weight, evidence in zip(self.terms.terms, found.weights, found.evidence, strict=True):
            shares = np.zeros(len(found.rows))
            shares[evidence.places] = weight * evidence.values / found.text_scores[evidence.places]
            own = masses * shares[matches]
            origins = partial(self._origins, found, matches, own, evidence, votes)
            yield Part(term.text, self._base_set(rows, own, votes), origins)

    def _origins(
        self, found: Findings, matches: Array, masses: Array, evidence: Evidence, votes: Votes, row: int
    ) -> list[tuple[float, Route]]:
        directions, rows = np.argsort(self.snapshot.links.relation_steps.ravel()).tolist(), found.rows[matches]

        def lent(match: int) -> Route:
            (spot,) = np.flatnonzero(evidence.places == matches[match])
            if (lender := evidence.lenders[spot]) == matches[match]:
                return ()
            step, between, last = evidence.routes[spot].tolist()
            return (int(found.rows[lender]), directions[step]), *[(between, directions[last])][: between >= 0]

        origins = [(masses[match], lent(match)) for match in np.flatnonzero((rows == row) & (masses > 0)).tolist()]
        for voter, step in zip(votes.voters[votes.rows == row], votes.steps[votes.rows == row], strict=True):
            if masses[voter]:
                route = (*lent(voter), (int(rows[voter]), directions[step]))
                origins.append((masses[voter] * self._flow[step], route))
        total = sum(mass for mass, _ in origins)
        return [(float(mass / total), route) for mass, route in origins]


def _in_order(found: Findings) -> Array:
    """The places of the matches, by row. They come in a few ascending runs, which a stable sort is quick to merge."""
    places = found.is_match.nonzero()[0]
    return places[found.rows[places].argsort(kind="stable")]


def _of_matches(found: Findings, matches: Array) -> tuple[Array, Array, Array]:
    """Their rows, masses and boosts."""
    constants = float(formula.SHARPNESS), float(formula.COMPLETENESS)
    return _weigh(matches, found.rows, found.text_scores, found.weakest, found.is_joined, *constants)


@brief_kernel
def _weigh(
    matches: Array, rows: Array, scores: Array, weakest: Array, is_joined: Array, sharpness: float, completeness: float
) -> tuple[Array, Array, Array]:
    own_rows, masses, boosts = np.empty(len(matches), np.int64), np.empty(len(matches)), np.empty(len(matches))
    for index in range(len(matches)):
        place = unsigned(matches[index])
        score = scores[place]
        masses[index] = max(score * score * score if sharpness == 3 else score**sharpness, LEAST_MASS)  # pow is slow
        own_rows[index], boosts[index] = rows[place], completeness * (is_joined[place] + weakest[place] ** 2)
    return own_rows, masses, boosts


def _names_a_row_but_not_of_its_table(found: Findings, terms: Terms) -> bool:
    """Then the table is further from that row than words are lent, and only the walk reaches it."""
    others = [each.places for term, each in zip(terms.terms, found.evidence, strict=True) if not term.steering.tables]
    if not others or found.weakest[found.is_match].any():
        return False
    return bool(np.bincount(np.concatenate(others)).max(initial=0) == len(others))
