"""A query's terms, looked up in the index and in the names of tables and columns."""

from collections.abc import Callable, Set
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from tuplerank.db.deadline import checkpoint
from tuplerank.db.offload import compute
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.columns import name_words
from tuplerank.search import identifiers
from tuplerank.search.identifiers import BEFORE_A_NUMBER
from tuplerank.search.owners import Owners
from tuplerank.text import words
from tuplerank.text.index import Occurrences, merge
from tuplerank.text.query import Atom, parse
from tuplerank.text.spelling import near_words
from tuplerank.walk.jit import Array
from tuplerank.walk.links import table_of

MOST_TERMS = 32
MOST_TERMS_BESIDE_AN_ID = 3  # in a sentence, a number that no text holds is no id either
MOST_CORRECTIONS = 8
MOST_PHRASE_WORDS = 64
MOST_QUICK_POSTINGS = 2_000_000  # in the whole index, where one word then takes some milliseconds
Stems = tuple[str, ...]


@dataclass
class Term:
    text: str
    atoms: list[Atom]  # as they were looked up, after any correction
    found: Occurrences
    named_tables: tuple[int, ...] = ()  # it is the name of these tables, or of a column of theirs
    repeats: int = 1


@dataclass
class Terms:
    terms: list[Term] = field(default_factory=list)
    neighbours: set[tuple[int, int]] = field(default_factory=set)  # terms that follow each other in the query
    excluded: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    ignored: list[str] = field(default_factory=list)
    corrections: dict[str, str] = field(default_factory=dict)
    qualifying: set[int] = field(default_factory=set)  # tables that stand before a colon

    def shown_tables(self, owners: Owners) -> set[int]:
        """Those whose own rows the query asks for. A subtype's name only picks among the rows of its parent."""
        return {table for term in self.terms for table in term.named_tables} - owners.subtypes | self.qualifying


class Names:
    """The tables and columns that a query can name."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.qualifiers: dict[str, list[tuple[int, int | None]]] = {}
        self._language = snapshot.text.language
        tables: dict[Stems, list[int]] = {}
        columns: dict[Stems, list[int]] = {}
        for number, entity in enumerate(snapshot.schema.entities):
            short = entity.name if entity.derived else entity.source.table
            for name in {entity.name, short, short.replace(" ", "_")}:
                self.qualifiers.setdefault(name.casefold(), []).append((number, None))
            for spelling in self._spellings(short):
                tables.setdefault(spelling, []).append(number)
            keys = {
                column.name
                for column in (*(entity.short_key or entity.key), *(() if entity.label_links else entity.label))
            }
            for name in set(entity.column_names) - keys:
                for spelling in self._spellings(name):
                    columns.setdefault(spelling, []).append(number)
        table_qualifiers = set(self.qualifiers)
        for number, entity in enumerate(snapshot.schema.entities):
            for column, text in enumerate(entity.text):
                for name in {text.column.name.casefold(), f"{entity.name}.{text.column.name}".casefold()}:
                    if name not in table_qualifiers:
                        self.qualifiers.setdefault(name, []).append((number, column))
        self._tables, self._columns = tables, columns

    def tables_named(self, parts: tuple[str, ...], asleep: Set[int], *, or_columns: bool = True) -> tuple[int, ...]:
        stems = tuple(words.stems(parts, self._language))
        named = set(self._tables.get(stems, ())) - asleep
        return tuple(sorted(named or (set(self._columns.get(stems, ()) if or_columns else ()) - asleep)))

    def _spellings(self, name: str) -> set[Stems]:
        parts = [words.fold(part) for part in name_words(name)]
        return {tuple(words.stems(spelling, self._language)) for spelling in (parts, ["".join(parts)])}


class TermFinder:
    """`in_scope` says which rows may match, and `searchable` which text columns of each table.

    `any_visible` says whether the caller may see one of some rows. Tables that are `asleep` match only as qualifiers.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        names: Names,
        *,
        literal: bool,
        asleep: Set[int],
        in_scope: Callable[[Array], Array] | None,
        searchable: Array | None,
        any_visible: Callable[[Array], bool],
    ) -> None:
        self._snapshot, self._index, self._names = snapshot, snapshot.text, names
        self._literal, self._in_scope, self._any_visible = literal, in_scope, any_visible
        self._searchable, self._asleep = searchable, asleep
        self._looked_up: dict[Atom, Occurrences] = {}
        self._corrections_left = 0 if literal else MOST_CORRECTIONS
        self._result = Terms()

    def find(self, text: str, prefix: bool) -> Terms:
        text = text if self._literal else identifiers.with_iso_dates(text, self._is_stored)
        query, result = parse(text, self._names.qualifiers, prefix), self._result
        sequence = []
        for atoms in self._join_names(query.terms):
            pieces = [self._pieces(atom) for atom in atoms]
            groups = [[piece] for piece in pieces[0]] if len(atoms) == 1 else [[p for each in pieces for p in each]]
            sequence += [tuple(group) for group in groups]
        for place in range(len(sequence) if not self._literal else 0):
            self._find_ids(sequence, place)

        terms: dict[tuple[Atom, ...], Term | None] = {}
        for group in sequence:
            if (key := _identity(group)) not in terms:
                terms[key] = self._term(group)
            elif term := terms[key]:
                term.repeats += 1
        kept = {key: term for key, term in terms.items() if term}
        if len(kept) > MOST_TERMS and not self._literal:
            rarest = set(sorted(kept, key=lambda key: len(kept[key].found.rows))[:MOST_TERMS])
            kept = {key: term for key, term in kept.items() if key in rarest}
        numbers = {key: number for number, key in enumerate(kept)}
        result.terms = list(kept.values())
        order = [numbers.get(_identity(group), -1) for group in sequence]
        result.neighbours = {pair for pair in pairwise(order) if min(pair) >= 0}
        if query.excluded:
            barred = [self._look_up(atom).rows for atom in set(query.excluded)]
            result.excluded = np.unique(np.concatenate(barred)).astype(np.int64)
        return result

    def _is_stored(self, text: str) -> bool:
        return bool(len(self._look_up(Atom(tuple(words.split(text)))).rows))

    def _find_ids(self, sequence: list[tuple[Atom, ...]], place: int) -> None:
        """Adds to a number's matches the rows that have it as their id."""
        before = [group[0] for group in sequence[:place] if group[0].typed.lower().strip(".:") not in BEFORE_A_NUMBER]
        for atom in sequence[place]:
            if (number := identifiers.as_number(atom.words)) is None or atom.quoted:
                continue
            found, marked, named = self._look_up(atom), atom.typed.startswith("#"), self._qualified_tables(atom)
            if before and not atom.qualifier:
                named = self._names.tables_named(before[-1].words, self._asleep, or_columns=False)
            # Among other words, a number that some text holds is part of that text.
            is_spare = not found.exact.any() and len(sequence) <= MOST_TERMS_BESIDE_AN_ID
            if named or (not atom.qualifier and (marked or is_spare or len(sequence) == 1)):
                fields = identifiers.number_fields(self._snapshot, named, marked, is_spare)
                keyed = self._scoped(identifiers.keyed(self._snapshot, number, fields))
                self._looked_up[atom._replace(typed="")] = merge([found, keyed])

    def _qualified_tables(self, atom: Atom) -> tuple[int, ...]:
        return tuple(table for table, column in self._names.qualifiers.get(atom.qualifier or "", ()) if column is None)

    def _join_names(self, terms: list[list[Atom]]) -> list[list[Atom]]:
        """Two plain words that together name a table or column, as in `order details`, are one term."""
        joined: list[list[Atom]] = []
        for atoms in terms:
            pair = [*joined[-1], *atoms] if joined and not self._literal else []
            if len(pair) == 2 and not any(atom.quoted or atom.qualifier for atom in pair):
                parts = pair[0].words + pair[1].words
                if self._names.tables_named(parts, self._asleep):
                    joined[-1] = [pair[1]._replace(words=parts, typed=f"{pair[0].typed} {pair[1].typed}")]
                    continue
            joined.append(atoms)
        return joined

    def _pieces(self, atom: Atom) -> list[Atom]:
        """Words typed with no space between them count apart if they never stand together."""
        if atom.quoted or len(atom.words) == 1 or self._named(atom) or len(self._look_up(atom).rows):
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
            pieces.append(atom._replace(words=parts, prefix=unfinished, typed="".join(parts)))
        return pieces

    def _named(self, atom: Atom) -> tuple[int, ...]:
        return (
            () if self._literal or atom.quoted or atom.qualifier else self._names.tables_named(atom.words, self._asleep)
        )

    def _term(self, group: tuple[Atom, ...]) -> Term | None:
        named = tuple(sorted({table for atom in group for table in self._named(atom)}))
        atoms = []
        for atom in group:
            if len(self._look_up(atom).rows):
                atoms.append(atom)
            elif self._named(atom):
                continue
            elif corrected := self._correct(atom):
                atoms.append(corrected)
                self._result.corrections[atom.typed] = corrected.typed
            elif atom.typed not in self._result.ignored:
                self._result.ignored.append(atom.typed)
        if not atoms and not named:
            return None
        found = merge([self._look_up(atom) for atom in atoms or group])
        return Term(" or ".join(atom.typed for atom in atoms or group), atoms, found, named)

    def _correct(self, atom: Atom) -> Atom | None:
        if atom.quoted or len(atom.words) > 1 or self._corrections_left <= 0:
            return None
        self._corrections_left -= 1
        for word in compute(near_words, self._index, atom.words[0]):
            corrected = atom._replace(words=(word,), prefix=False, typed=word)
            found = self._look_up(corrected)
            # A correction shows stored text, so it must come from a row that the caller may read.
            if self._any_visible(np.unique(found.rows[found.exact]).astype(np.int64)):
                return corrected
        return None

    def _look_up(self, atom: Atom) -> Occurrences:
        key = atom._replace(typed="")
        if key not in self._looked_up:
            checkpoint()
            found = compute(self._occurrences, atom) if self._is_broad(atom) else self._occurrences(atom)
            self._looked_up[key] = self._scoped(found)
        return self._looked_up[key]

    def _scoped(self, found: Occurrences) -> Occurrences:
        return found.take(self._in_scope(found.rows)) if self._in_scope and len(found.rows) else found

    def _is_broad(self, atom: Atom) -> bool:
        """A quick look-up is not worth a thread, even under a timeout or on an event loop."""
        return atom.prefix or len(atom.words) > 1 or len(self._index.arrays.postings.rows) > MOST_QUICK_POSTINGS

    def _occurrences(self, atom: Atom) -> Occurrences:
        parts, links = atom.words[:MOST_PHRASE_WORDS], self._snapshot.links
        found = self._index.phrase(parts, atom.prefix, checkpoint)
        if whole := words.joined(parts):
            found = merge([found, self._index.occurrences(whole, atom.prefix)])
        if uuid := identifiers.as_uuid(parts):  # with or without its dashes
            found = merge([self._index.phrase(str(uuid).split("-")), self._index.occurrences(uuid.hex)])
        if atom.qualifier:
            self._result.qualifying.update(self._qualified_tables(atom))
            tables, wanted = table_of(links, found.rows), np.zeros(len(found.rows), np.bool_)
            for table, column in self._names.qualifiers[atom.qualifier]:
                wanted |= (tables == table) & (column is None or found.columns == column)
            found = found.take(wanted)
        if self._searchable is not None:
            found = found.take(self._searchable[table_of(links, found.rows), found.columns])
        if uuid and not atom.qualifier:
            found = merge([found, identifiers.keyed(self._snapshot, uuid, identifiers.uuid_fields(self._snapshot))])
        if asleep := self._asleep - set(self._qualified_tables(atom)):
            found = found.take(~np.isin(table_of(links, found.rows), list(asleep)))
        return found


def _identity(group: tuple[Atom, ...]) -> tuple[Atom, ...]:
    return tuple(atom._replace(typed="") for atom in group)
