"""The loose matches of a query. One that stands for several words, as WiFi does for `wi fi`, counts for each."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

import numpy as np

from tuplerank.db.deadline import checkpoint
from tuplerank.search.lookup import Lookup
from tuplerank.text import words
from tuplerank.text.language import is_valid_word, writes_compounds
from tuplerank.text.loose import MOST_PHONE_DIGITS, SHORTEST_PART, SHORTEST_REST, Loose, Looser, combined
from tuplerank.text.phrasing import Phrasing
from tuplerank.text.query import Atom, Group
from tuplerank.walk.links import table_of

MOST_LOOSENED = 40  # words at the start of a query, each of which costs a few dozen look-ups in the vocabulary
MOST_JOINED = 3  # words that may be stored as one; each further one adds lookups to every query
Span = tuple[Sequence[Atom], Loose]


class Loosener:
    def __init__(self, lookup: Lookup, phrasing: Phrasing) -> None:
        self._lookup, self._phrasing = lookup, phrasing
        self._looser, self._languages = Looser(lookup.index, checkpoint), lookup.index.languages

    def matches(self, sequence: Sequence[Group], stop_words: Collection[int], typing: bool) -> dict[Atom, Loose]:
        """By the identity of each atom that has any. While `typing`, the earlier words may be unfinished too."""
        sequence = sequence[:MOST_LOOSENED]
        weightless = {sequence[place][0] for place in stop_words if place < len(sequence)}
        atoms = [atom for group in sequence for atom in group if not atom.quoted and atom not in weightless]
        unmatched = {atom for atom in atoms if not len(self._lookup.find(atom).rows)}
        found: dict[Atom, list[Loose]] = {}
        for span, loose in self._lookup.run(list, self._spans(sequence, atoms, unmatched, typing)):
            for atom in set(span) - weightless if loose.phrases else ():
                found.setdefault(atom.identity, []).append(loose)
        usable = {atom: self.usable(combined(several), atom) for atom, several in found.items()}
        return {atom: loose for atom, loose in usable.items() if len(loose.found.rows)}

    def inside(self, atom: Atom, beside_a_word: bool) -> Loose:
        """For a word that matches nothing: the longer words that it is part of."""
        rest = self._is_a_word if beside_a_word else lambda _: True
        shortest = SHORTEST_REST if writes_compounds(self._languages) else SHORTEST_PART
        return self.usable(self._lookup.run(self._looser.in_compound, atom.words[0], rest, shortest), atom)

    def halves(self, atom: Atom) -> list[Atom]:
        """Of a compound that is stored as two words, which need not stand together."""
        for pair in self._looser.halves(atom.words[0]) if writes_compounds(self._languages) else ():
            halves = [atom._replace(words=(half,), typed=half, prefix=False) for half in pair]
            if all(len(self._lookup.find(half).rows) for half in halves):
                return halves
        return []

    def usable(self, loose: Loose, atom: Atom) -> Loose:
        found, snapshot = self._lookup.usable(loose.found, atom), self._lookup.snapshot
        if len(found.rows) and atom.words[0].isdigit() and len(atom.words[0]) == 1:  # 3 does not mean every March
            tables, is_date = table_of(snapshot.links, found.rows), np.zeros(len(found.rows), np.bool_)
            for table in np.unique(tables).tolist():
                entity = snapshot.schema.entities[table]
                dates = [n for n, text in enumerate(entity.text) if (text.column, "date") in entity.forms]
                is_date |= (tables == table) & np.isin(found.columns, dates)
            found = found.take(~is_date)
        return loose._replace(found=found)

    def _spans(
        self, sequence: Sequence[Group], atoms: list[Atom], unmatched: set[Atom], typing: bool
    ) -> Iterator[Span]:
        for atom in dict.fromkeys(atoms):
            yield from (
                ([atom], loose) for loose in self._of_atom(atom, atom in unmatched, typing and atom not in sequence[-1])
            )
        for is_single, groups in groupby(sequence, lambda group: len(group) == 1 and not group[0].quoted):
            listed = [atom for group in groups for atom in group if not atom.quoted]
            for run in [listed] if is_single else map(list, zip(listed)):
                yield from self._synonyms(run)
                yield from self._phones(run)
                # "to get her" is not "together", but "log in" is "login".
                yield from self._joined(run, set(run if len(sequence) <= MOST_JOINED else atoms))

    def _of_atom(self, atom: Atom, is_unmatched: bool, typing: bool) -> Iterator[Loose]:
        looser, word = self._looser, atom.words[0] if len(atom.words) == 1 else words.joined(atom.words)
        if not word or words.is_spaceless(word):
            return
        plain = words.bare(word)
        yield looser.respelt(word)
        yield looser.split(word, atom.prefix, lambda part: is_unmatched or not self._is_a_stop_word(part))
        if typing and not atom.prefix and plain.isalpha() and (is_unmatched or len(plain) >= SHORTEST_REST):
            yield looser.completed(word)
        if not plain.isalpha() and plain.isalnum() and len(plain) >= SHORTEST_REST:
            if is_unmatched or not plain.isdigit():
                yield looser.in_code(word, atom.prefix)
        elif writes_compounds(self._languages):
            yield looser.in_compound(word, lambda _: True)

    def _synonyms(self, run: Sequence[Atom]) -> Iterator[Span]:
        owners = [atom for atom in run for _ in atom.words]
        for places, phrase in self._phrasing.synonyms_in([word for atom in run for word in atom.words]):
            yield owners[places.start : places.stop], self._looser.phrase(phrase)

    def _phones(self, run: Sequence[Atom]) -> Iterator[Span]:
        for is_number, members in groupby(run, lambda atom: "".join(atom.words).isdigit()):
            span = list(members)
            digits = "".join(word for atom in span for word in atom.words)
            is_date = len(span) == 1 and sorted(map(len, span[0].words)) == [2, 2, 4] and " " not in span[0].typed
            if is_number and not is_date and words.FEWEST_PHONE_DIGITS <= len(digits) <= MOST_PHONE_DIGITS:
                yield span, self._looser.phone(digits, "+" in span[0].typed, span[-1].prefix)

    def _joined(self, run: Sequence[Atom], joinable: set[Atom]) -> Iterator[Span]:
        for size in range(2, MOST_JOINED + 1):
            for span in (run[first : first + size] for first in range(len(run) - size + 1)):
                if joinable.issuperset(span) and (whole := words.joined([w for atom in span for w in atom.words])):
                    yield span, self._looser.phrase((whole,), span[-1].prefix)
                    yield span, self._looser.respelt(whole)

    def _is_a_stop_word(self, word: str) -> bool:
        return self._phrasing.stop_words_among([(word,)])[0]

    def _is_a_word(self, word: str) -> bool:
        return bool(self._lookup.index.spellings(word)) or is_valid_word(word, self._languages)
