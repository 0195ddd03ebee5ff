"""Which ranked rows are results, and which stand for the row that they belong to."""

from collections.abc import Collection

import numpy as np

from tuplerank.arrays import NO_ROWS, Array
from tuplerank.search.filters import Restrictions
from tuplerank.search.rows import Rows
from tuplerank.walk.links import table_of


class Showing:
    """`named` has the tables that the query itself asks for, and `folding` those whose rows may stand for others.

    A detail's row that is among the `matching` ones stands for itself.
    """

    def __init__(
        self,
        rows: Rows,
        restrictions: Restrictions,
        named: Collection[int],
        folding: Collection[int] = (),
        barred: Array = NO_ROWS,
        matching: Array = NO_ROWS,
    ) -> None:
        self._links, self._owners, self._barred = rows.snapshot.links, rows.owners, barred
        asked = restrictions.asked | (restrictions.allowed & set(named))
        self.tables = restrictions.allowed - (rows.schema.dormant - asked)
        self.folded = {each for each in folding if each not in asked and rows.owners.tables_above(each) & self.tables}
        self.ranked = self.tables | self.folded
        details = list((self.folded & self.tables) - rows.owners.subtypes)
        self._unfolded = matching[np.isin(table_of(self._links, matching), details)] if details else NO_ROWS

    def shown_for(self, ranked: Array) -> Array:
        """-1 for a row that stands for no result."""
        if not self.folded:
            return ranked
        shown = np.where(np.isin(ranked, self._unfolded), ranked, self._owners.of(ranked, self.folded))
        return np.where(
            np.isin(table_of(self._links, shown), list(self.tables)) & ~np.isin(shown, self._barred), shown, -1
        )

    def ranked_for(self, shown: Array | None) -> Array | None:
        return self._owners.with_parts(shown, self.folded) if self.folded and shown is not None else shown
