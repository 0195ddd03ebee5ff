"""From the text of a query to its terms, each with the places where it is found and what it names in the schema."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from tuplerank.arrays import Array
from tuplerank.db.offload import compute
from tuplerank.search import identifiers
from tuplerank.search.dashes import without_pasted_dashes
from tuplerank.search.lookup import Lookup
from tuplerank.search.loosening import Loosener
from tuplerank.search.names import Steering
from tuplerank.search.owners import Owners
from tuplerank.search.stopping import StopWords
from tuplerank.text import words
from tuplerank.text.index import AS_TYPED, Occurrences, merge
from tuplerank.text.language import is_valid_word
from tuplerank.text.loose import Loose
from tuplerank.text.phrasing import Phrasing
from tuplerank.text.query import Atom, Group, parse
from tuplerank.text.spelling import near_words

MOST_TERMS = 32  # the rarest; a pasted paragraph says no more than they do
MOST_TERMS_BESIDE_AN_ID = 3  # in a sentence, a number that no text holds is no id either
MOST_NAME_WORDS = 3  # as in hall of fame
MOST_CORRECTIONS = 8  # each reads the whole vocabulary


@dataclass
class Term:
    text: str
    atoms: list[Atom]  # as they are stored, after any correction
    found: Occurrences
    steering: Steering = field(default_factory=Steering)
    repeats: int = 1
    is_stop_word: bool = False  # and is found only as a whole name


@dataclass
class Terms:
    terms: list[Term] = field(default_factory=list)
    stop_words: list[Occurrences] = field(default_factory=list)  # numbered after the terms
    neighbours: set[tuple[int, int]] = field(default_factory=set)  # those that follow each other in the query
    excluded: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    ignored: list[str] = field(default_factory=list)
    corrections: dict[str, str] = field(default_factory=dict)
    qualifying: set[int] = field(default_factory=set)  # tables that stand before a colon
    required: list[Term] = field(default_factory=list)  # what a strict match must hold, found or not

    def shown_tables(self, owners: Owners) -> set[int]:
        """Those whose own rows the query asks for. A subtype's name only picks among the rows of its parent."""
        named = {table for term in self.terms for table in term.steering.tables}
        return named - owners.subtypes | self.qualifying


def literal_terms(text: str, prefix: bool, lookup: Lookup, phrasing: Phrasing) -> Terms:
    """For ObjectRank: the words in any of their forms, and nothing else."""
    query = parse(without_pasted_dashes(text, lookup), lookup.names.qualifiers, prefix)
    result, sequence = _begun(query.terms, query.excluded, lookup), list[Group]()
    for atoms in query.terms:
        pieces = tuple(piece for whole in atoms for piece in _pieces(whole, lookup))
        sequence += [pieces] if len(atoms) > 1 else zip(pieces)
    for atom in dict.fromkeys(atom for group in sequence for atom in group):
        if len((found := lookup.find(atom)).rows):
            result.terms.append(Term(atom.typed, [atom], found))
        elif atom.typed not in result.ignored:
            result.ignored.append(atom.typed)
    required = (sequence[place] for place in StopWords(sequence, phrasing, lookup).required)
    result.required = [_literal(group, lookup) for group in dict.fromkeys(required)]
    return result


def _literal(group: Group, lookup: Lookup) -> Term:
    found = list(map(lookup.find, group))
    return Term(" or ".join(atom.typed for atom in group), list(group), merge(found) if len(found) > 1 else found[0])


class TermFinder:
    """For the default ranking. It serves one query."""

    def __init__(self, lookup: Lookup, phrasing: Phrasing) -> None:
        self._lookup, self._phrasing, self._loosener = lookup, phrasing, Loosener(lookup, phrasing)
        self._corrections_left = MOST_CORRECTIONS
        self._result = Terms()

    def find(self, text: str, prefix: bool) -> Terms:
        lookup = self._lookup
        text = identifiers.with_iso_dates(without_pasted_dashes(text, lookup), self._is_stored)
        query = parse(text, lookup.names.qualifiers, prefix)
        self._result = result = _begun(query.terms, query.excluded, lookup)
        sequence = self._sequence(query.terms)
        for place in range(len(sequence)):
            self._find_ids(sequence, place)
        stop_words = StopWords(sequence, self._phrasing, lookup)
        terms = self._terms(sequence, set(stop_words.places), prefix)
        required = [terms.get(place) or [_literal(sequence[place], lookup)] for place in stop_words.required]
        result.required = list({id(term): term for each in required for term in each}.values())
        for span, found in stop_words.names().items():
            atoms = [sequence[place][0] for place in span]
            name = Term(" ".join(atom.typed for atom in atoms), [_as_one(atoms)], found, is_stop_word=True)
            terms |= {place: [name] for place in span}

        distinct = {id(term): term for place in sorted(terms) for term in terms[place]}.values()
        rarest = set(map(id, sorted(distinct, key=lambda term: len(term.found.rows))[:MOST_TERMS]))
        result.terms = [term for term in distinct if id(term) in rarest]
        numbers: dict[object, int] = {id(term): number for number, term in enumerate(result.terms)}
        order: list[int] = []
        for place, group in enumerate(sequence):
            if place not in terms and place in stop_words.places:
                if _identity(group) not in numbers and len((found := stop_words.in_short_fields(place)).rows):
                    numbers[_identity(group)] = len(numbers)
                    result.stop_words.append(found)
                order.append(numbers.get(_identity(group), -1))
            else:
                order += [numbers.get(id(term), -1) for term in terms[place]] or [-1]
        result.neighbours = {pair for pair in pairwise(order) if min(pair) >= 0}
        return result

    def _sequence(self, terms: list[list[Atom]]) -> list[Group]:
        """Plain words that together name a table or column, as in `order details`, are one term."""
        sequence: list[Group] = []
        for atoms in terms:
            if size := self._name_ending_in(atoms, sequence):
                sequence[-size:] = [(_as_one([*(atom for (atom,) in sequence[-size:]), *atoms]),)]
            elif len(atoms) > 1:
                sequence.append(tuple(piece for atom in atoms for piece in _pieces(atom, self._lookup)))
            else:
                sequence += zip(atoms if self._steering(atoms[0]) else _pieces(atoms[0], self._lookup))
        return sequence

    def _name_ending_in(self, last: list[Atom], before: list[Group]) -> int:
        """How many of the groups before belong to it. `in voice` is not the table of invoices."""
        for size in range(min(len(before), MOST_NAME_WORDS - 1), 0, -1):
            atoms = [*(atom for group in before[-size:] for atom in group), *last]
            is_plain = len(atoms) == size + 1 and all(atom.is_plain for atom in atoms)
            if is_plain and self._steering(_as_one(atoms)) and not self._phrasing.stop_words_among([atoms[0].words])[0]:
                return size
        return 0

    def _terms(self, sequence: Sequence[Group], stop_words: set[int], typing: bool) -> dict[int, list[Term]]:
        """By place. A word that is repeated has the same term in each."""
        loose = self._loosener.matches(sequence, stop_words, typing)
        groups = {place: group for place, group in enumerate(sequence) if place not in stop_words}
        is_answered = any(
            len(self._lookup.find(atom).rows) or atom.identity in loose for group in groups.values() for atom in group
        )
        known: dict[Group, list[Term]] = {}
        for group in groups.values():
            for term in known.get(_identity(group), ()):
                term.repeats += 1
            if _identity(group) not in known:
                known[_identity(group)] = self._terms_of(group, loose, is_answered)
        return {place: known[_identity(group)] for place, group in groups.items()}

    def _terms_of(self, group: Group, loose: dict[Atom, Loose], is_answered: bool) -> list[Term]:
        found: list[Term] = []
        for atom in group:
            own = [self._term(atom, loose.get(atom.identity))]
            own = own if len(own[0].found.rows) or own[0].steering else self._rescued(atom, is_answered)
            if not own and atom.typed not in self._result.ignored:
                self._result.ignored.append(atom.typed)
            found += own
        if len(group) == 1 or not found:
            return found
        steering = Steering(*(frozenset[int]().union(*each) for each in zip(*(t.steering for t in found), strict=True)))
        atoms, occurrences = [atom for term in found for atom in term.atoms], merge([term.found for term in found])
        return [Term(" or ".join(term.text for term in found), atoms, occurrences, steering)]

    def _term(self, atom: Atom, loose: Loose | None = None) -> Term:
        found, atoms = self._lookup.find(atom), [atom]
        if loose:
            found, atoms = (
                merge([found, loose.found]),
                [atom, *(Atom(each, prefix=atom.prefix) for each in loose.phrases)],
            )
        return Term(atom.typed, atoms, found, self._steering(atom))

    def _rescued(self, atom: Atom, is_answered: bool) -> list[Term]:
        """For a word that matches nothing. If it is valid and others do match, the database just lacks it."""
        if atom.quoted or len(atom.words) > 1 or not words.bare(atom.words[0]).isalpha() or self._corrections_left <= 0:
            return []
        if len((inside := self._loosener.inside(atom, beside_a_word=True)).found.rows):
            return [self._term(atom, inside)]
        if is_answered and is_valid_word(atom.words[0], self._lookup.index.languages):
            return list(map(self._term, self._loosener.halves(atom)))
        if corrected := self._correct(atom):
            self._result.corrections[atom.typed] = corrected.typed
            return [self._term(corrected)]
        if len((inside := self._loosener.inside(atom, beside_a_word=False)).found.rows):
            return [self._term(atom, inside)]
        return list(map(self._term, self._loosener.halves(atom)))

    def _correct(self, atom: Atom) -> Atom | None:
        self._corrections_left -= 1
        for word in compute(near_words, self._lookup.index, atom.words[0], atom.prefix):
            corrected = atom._replace(words=(word,), prefix=False, typed=word)
            found = self._lookup.find(corrected)
            # A correction shows stored text, so it must come from a row that the caller may read.
            if self._lookup.rows.any_visible(np.unique(found.rows[found.fits == AS_TYPED]).astype(np.int64)):
                return corrected
        return None

    def _steering(self, atom: Atom) -> Steering:
        return self._lookup.names.steering(atom.words, self._lookup.asleep) if atom.is_plain else Steering()

    def _is_stored(self, text: str) -> bool:
        return bool(len(self._lookup.find(Atom(tuple(words.split(text)))).rows))

    def _find_ids(self, sequence: list[Group], place: int) -> None:
        """Adds to a number's matches the rows that have it as their id."""
        lookup = self._lookup
        for atom in sequence[place]:
            if (number := identifiers.as_number(atom.words)) is None or atom.quoted:
                continue
            before = [
                g[0] for g in sequence[:place] if g[0].typed.lower().strip(".:") not in identifiers.BEFORE_A_NUMBER
            ]
            marked, named = atom.typed.startswith("#"), lookup.qualified_tables(atom)
            if before and not atom.qualifier:
                named = lookup.names.tables_named(before[-1].words, lookup.asleep)
            # Among other words, a number that some text holds is part of that text.
            is_spare = AS_TYPED not in lookup.find(atom).fits and len(sequence) <= MOST_TERMS_BESIDE_AN_ID
            if named or (not atom.qualifier and (marked or is_spare or len(sequence) == 1)):
                fields = identifiers.number_fields(lookup.snapshot, named, marked, is_spare)
                lookup.add(atom, identifiers.keyed(lookup.snapshot, number, fields))


def _begun(terms: list[list[Atom]], excluded: list[Atom], lookup: Lookup) -> Terms:
    atoms = [*excluded, *(atom for atoms in terms for atom in atoms)]
    result = Terms(qualifying=set[int]().union(*map(lookup.qualified_tables, atoms)))
    if excluded:
        result.excluded = np.unique(np.concatenate([lookup.find(atom).rows for atom in excluded])).astype(np.int64)
    return result


def _pieces(atom: Atom, lookup: Lookup) -> list[Atom]:
    """Words typed with no space between them count apart if they never stand together."""
    if atom.quoted or len(atom.words) == 1 or len(lookup.find(atom).rows) or _stays_whole(atom):
        return [atom]
    pieces = []
    for index, word in enumerate(atom.words):
        pair = atom.words[index : index + 2]
        if len(pair) == 2 and all(map(words.is_spaceless, pair)):
            parts: tuple[str, ...] = pair
        elif index and len(atom.words) > 2 and all(map(words.is_spaceless, (atom.words[index - 1], word))):
            continue  # the pair before covers it
        else:
            parts = (word,)
        unfinished = atom.prefix and index + len(parts) == len(atom.words)
        pieces.append(atom._replace(words=parts, prefix=unfinished, typed="".join(map(words.spelling, parts))))
    return pieces


def _stays_whole(atom: Atom) -> bool:
    """The pieces of a number are other numbers, and those of "I'd" are no words."""
    is_contraction = len(atom.words) == 2 and len(atom.words[1]) <= 2 and atom.words[1] != "s"
    return "".join(atom.words).isdigit() or (is_contraction and not {"'", "’"}.isdisjoint(atom.typed))


def _as_one(atoms: Sequence[Atom]) -> Atom:
    parts = tuple(word for atom in atoms for word in atom.words)
    return atoms[-1]._replace(words=parts, typed=" ".join(atom.typed for atom in atoms))


def _identity(group: Group) -> Group:
    return tuple(atom.identity for atom in group)
