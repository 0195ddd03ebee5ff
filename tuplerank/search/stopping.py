"""Which words of a query are stop words, and which of those are a name after all, as in "albums by the who"."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from tuplerank.search.lookup import Lookup
from tuplerank.text.index import NOWHERE, OTHER_FORM, Occurrences, followed_by
from tuplerank.text.phrasing import Phrasing
from tuplerank.text.query import Atom, Group
from tuplerank.walk.links import table_of

LONGEST_NAME = 5  # of stop words alone
MOST_STOP_WORDS = 24  # that are looked up; with the other terms they fit the bits of one integer


class StopWords:
    """`places` are those of the stop words. They weigh nothing, but show that a field was typed as it stands.

    `required` has the places of the words that a strict match must hold.
    """

    def __init__(self, sequence: Sequence[Group], phrasing: Phrasing, lookup: Lookup) -> None:
        self._sequence, self._lookup = sequence, lookup
        self._found: dict[Group, Occurrences] = {}
        # Function words come before what they belong to, so one at the end of a short name or query is something else.
        self._is_pair = len(sequence) == 2 and phrasing.lists_function_words
        listed = phrasing.stop_words_among([group[0].words for group in sequence])
        has_lower_case = any(atom.typed != atom.typed.upper() for group in sequence for atom in group)
        plain = [
            place
            for place, group in enumerate(sequence)
            if listed[place] and len(group) == 1 and not _is_meant(group[0], place, has_lower_case)
        ]
        self.required = sorted(set(range(len(sequence))).difference(plain)) or plain
        self.places = [place for place in plain if not (self._is_pair and place)]  # as in `vitamin a`
        if len(self.places) == len(sequence):
            self.places = []

    def in_short_fields(self, place: int) -> Occurrences:
        """Those that the query could make up half of. The rest of a stop word's occurrences are most of the index."""
        (atom,) = group = self._sequence[place]
        if group not in self._found:
            is_wanted, index = len(self._found) < MOST_STOP_WORDS, self._lookup.index
            longest = 2 * sum(len(each[0].words) for each in self._sequence)
            if is_wanted and len(atom.words) == 1:
                found = self._lookup.usable(self._lookup.run(index.occurrences, atom.words[0], longest=longest), atom)
            else:
                found = self._lookup.find(atom) if is_wanted else NOWHERE
            self._found[group] = found.take(found.fits > OTHER_FORM)
        return self._found[group]

    def names(self) -> dict[range, Occurrences]:
        """By their places, the stop words that make up a whole label. One alone does so only if it is the only one."""
        found: dict[range, Occurrences] = {}
        for _, numbered in groupby(enumerate(self.places), lambda each: each[1] - each[0]):
            run = [place for _, place in numbered]
            for size in range(min(len(run), LONGEST_NAME), 0 if len(self.places) == 1 else 1, -1):
                spans = [range(first, first + size) for first in run[: len(run) - size + 1]]
                labels = ((span, self._in_labels(self._whole_fields(span))) for span in spans)
                if whole := [(span, each) for span, each in labels if len(each.rows)]:
                    found |= dict(whole[-1:])
                    break
        return found

    def _in_labels(self, found: Occurrences) -> Occurrences:
        """The `in` of a question is not India's code."""
        entities, tables = self._lookup.snapshot.schema.entities, table_of(self._lookup.snapshot.links, found.rows)
        fields = list(zip(tables.tolist(), found.columns.tolist(), strict=True))
        is_label = {(t, c): entities[t].text[c].column in entities[t].label for t, c in set(fields)}
        return found.take(np.fromiter(map(is_label.__getitem__, fields), np.bool_, len(fields)))

    def _whole_fields(self, span: range) -> Occurrences:
        size = sum(len(self._sequence[place][0].words) for place in span)
        first, *others = (each.take(each.lengths == size) for each in map(self.in_short_fields, span))
        if self._is_pair:  # `who` may be The Who
            every = self.in_short_fields(span.start)
            return every.take((every.lengths <= size + 1) & (every.positions + every.spans == every.lengths))
        for following in others:
            first = followed_by(first, following) if len(first.rows) else first
        return first


def _is_meant(atom: Atom, place: int, has_lower_case: bool) -> bool:
    """As in `"the" end`, `WHO guidelines`, and `the` on the way to `theory`."""
    typed = atom.typed.strip(".,;:!?()")
    is_acronym = has_lower_case and typed.isalpha() and typed.isupper() and (len(typed) > 1 or (place and typed != "I"))
    return bool(not atom.is_plain or atom.prefix or is_acronym)
