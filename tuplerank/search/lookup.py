"""The index as one query may use it: within its scope, the caller's column grants and the tables that are awake."""

from collections.abc import Callable, Set
from typing import ParamSpec, TypeVar

import numpy as np

from tuplerank.arrays import Array
from tuplerank.db.deadline import checkpoint
from tuplerank.db.offload import compute
from tuplerank.search import identifiers
from tuplerank.search.names import Names
from tuplerank.search.rows import Rows
from tuplerank.text import words
from tuplerank.text.index import Occurrences, merge
from tuplerank.text.query import Atom
from tuplerank.walk.links import table_of

MOST_PHRASE_WORDS = 64  # each costs a pass over its postings, and so many already single out a row
MOST_QUICK_POSTINGS = 2_000_000  # in the whole index, where one word then takes some milliseconds
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Lookup:
    """`in_scope` says which rows may match. Tables that are `asleep` match only as qualifiers."""

    def __init__(self, rows: Rows, names: Names, asleep: Set[int], in_scope: Callable[[Array], Array] | None) -> None:
        self.rows, self.names, self.asleep = rows, names, asleep
        self.snapshot, self.index = rows.snapshot, rows.snapshot.text
        self._in_scope = in_scope
        self._found: dict[Atom, Occurrences] = {}

    def find(self, atom: Atom) -> Occurrences:
        """As it was typed, or in another form of its words."""
        if (key := atom.identity) not in self._found:
            checkpoint()
            is_broad = atom.prefix or len(atom.words) > 1
            self._found[key] = self.scoped((compute if is_broad else self.run)(self._occurrences, atom))
        return self._found[key]

    def run(self, work: Callable[Arguments, Result], *given: Arguments.args, **named: Arguments.kwargs) -> Result:
        """A quick look-up is not worth a thread, even under a timeout or on an event loop."""
        is_large = len(self.index.base.postings.rows) > MOST_QUICK_POSTINGS
        return compute(work, *given, **named) if is_large else work(*given, **named)

    def add(self, atom: Atom, found: Occurrences) -> None:
        self._found[atom.identity] = merge([self.find(atom), self.scoped(found)])

    def usable(self, found: Occurrences, atom: Atom) -> Occurrences:
        """Those of some further occurrences that may stand for an atom."""
        return self.scoped(self._awake(self._in_columns(found, atom), atom)) if len(found.rows) else found

    def scoped(self, found: Occurrences) -> Occurrences:
        return found.take(self._in_scope(found.rows)) if self._in_scope and len(found.rows) else found

    def qualified_tables(self, atom: Atom) -> frozenset[int]:
        named = self.names.qualifiers.get(atom.qualifier or "", ())
        return frozenset(table for table, column in named if column is None)

    def _occurrences(self, atom: Atom) -> Occurrences:
        parts = atom.words[:MOST_PHRASE_WORDS]
        found = self.index.phrase(parts, atom.prefix, checkpoint)
        if whole := words.joined(parts):
            found = merge([found, self.index.occurrences(whole, atom.prefix)])
        if uuid := identifiers.as_uuid(tuple(map(words.bare, parts))):  # with or without its dashes
            found = merge([self.index.phrase(str(uuid).split("-")), self.index.occurrences(uuid.hex)])
        found = self._in_columns(found, atom)
        if uuid and not atom.qualifier:
            found = merge([found, identifiers.keyed(self.snapshot, uuid, identifiers.uuid_fields(self.snapshot))])
        return self._awake(found, atom)

    def _in_columns(self, found: Occurrences, atom: Atom) -> Occurrences:
        links = self.snapshot.links
        if atom.qualifier:
            tables, wanted = table_of(links, found.rows), np.zeros(len(found.rows), np.bool_)
            for table, column in self.names.qualifiers[atom.qualifier]:
                wanted |= (tables == table) & (column is None or found.columns == column)
            found = found.take(wanted)
        if (searchable := self.rows.grants.searchable) is not None:
            found = found.take(searchable[table_of(links, found.rows), found.columns])
        return found

    def _awake(self, found: Occurrences, atom: Atom) -> Occurrences:
        asleep = self.asleep - self.qualified_tables(atom)
        return found.take(~np.isin(table_of(self.snapshot.links, found.rows), list(asleep))) if asleep else found
