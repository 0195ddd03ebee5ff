"""The few rows to rank under a filter. Asking the database about a row costs far less than proving its place."""

import numpy as np

from tuplerank.arrays import NO_ROWS, Array, is_among
from tuplerank.search.answers import Ranker
from tuplerank.search.filters import Restrictions
from tuplerank.search.rows import Rows
from tuplerank.search.showing import Showing

FIRST_GUESSES = 6  # for each row that is wanted, which shows well enough whether most rows pass
MOST_GROWTH = 20  # of the guesses in one step, where hardly any has passed
MOST_GUESSES = 30_000  # asking about more takes longer than listing what a filter passes
MOST_BY_KEY = 10_000  # at once; counting what a filter passes may read its whole table
SPARE = 1.5  # times the guesses that the share so far calls for, since falling short costs another round


class Shortlist:
    def __init__(self, rank: Ranker, rows: Rows, restrictions: Restrictions, showing: Showing) -> None:
        self._rank, self._rows, self._restrictions, self._showing = rank, rows, restrictions, showing
        self._asked = self._passed = NO_ROWS

    def for_the_best(self, wanted: int) -> Array | None:
        """Rows to rank, among which are so many best results. None if the walk does not soon find that many."""
        likely, reaching, count = self._rank.likely, self._rank.reaching, wanted * FIRST_GUESSES
        while likely and reaching and count <= MOST_GUESSES:
            guesses, scores = likely(count)
            shown = self._showing.shown_for(guesses)
            places = np.flatnonzero(self._pass(shown))
            best_of_each = np.sort(places[np.unique(shown[places], return_index=True)[1]])
            if len(best_of_each) >= wanted:
                last = best_of_each[wanted - 1]
                rivals = reaching(float(scores[last]), int(last))
                return rivals[self._pass(self._showing.shown_for(rivals))]
            if len(guesses) < count or count == MOST_GUESSES:
                break
            growth = min(max(SPARE * wanted / max(len(best_of_each), 0.5), 2), MOST_GROWTH)
            count = min(int(count * growth), MOST_GUESSES)
        return None

    def passing(self, shown: Array) -> Array:
        """Which rows pass the filters. The database is not asked again about those that have."""
        passed = is_among(shown, self._passed)
        passed[~passed] = self._restrictions.passing(shown[~passed])
        return passed

    def _pass(self, shown: Array) -> Array:
        new = np.sort(shown)
        new = new[(np.diff(new, prepend=-1) > 0) & (new >= 0) & ~is_among(new, self._asked)]
        self._asked = np.sort(np.concatenate([self._asked, new]), kind="stable")
        if self._rank.matches is not None:
            new = new[is_among(new, self._rank.matches)]
        new = new[self._restrictions.passing(new, MOST_BY_KEY)]
        self._passed = np.sort(np.concatenate([self._passed, new[self._rows.visible(new)]]), kind="stable")
        return is_among(shown, self._passed)
