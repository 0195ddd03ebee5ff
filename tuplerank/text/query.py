"""The query syntax. Any text is a query: what is not an operator is words."""

from collections.abc import Container
from typing import NamedTuple

import regex

from tuplerank.text import words

_PIECE = regex.compile(
    r"""(?P<minus>-)?
    (?:(?P<qualifier>[^\s:"“”„]+):(?=[^\s:]))?
    (?:["“„](?P<phrase>[^"“”]*)["“”](?P<star>\*)?|(?P<bare>\S+))""",
    regex.VERBOSE,
)
_CONTROLS = regex.compile(r"[\p{Cc}\p{Cs}]")


class Atom(NamedTuple):
    """Words that must stand together."""

    words: tuple[str, ...]
    quoted: bool = False
    prefix: bool = False
    qualifier: str | None = None  # a table or column, in lower case
    typed: str = ""

    @property
    def identity(self) -> "Atom":
        """Atoms that differ only in how they were typed match alike."""
        return Atom(self.words, self.quoted, self.prefix, self.qualifier)

    @property
    def is_plain(self) -> bool:
        return not (self.quoted or self.qualifier)


Group = tuple[Atom, ...]  # any of them will do


class Query(NamedTuple):
    terms: list[list[Atom]]  # each is matched by any of its atoms
    excluded: list[Atom]


def parse(text: str, qualifiers: Container[str] = (), prefix: bool = False) -> Query:
    """With `prefix`, a last word that is not followed by a space may be unfinished."""
    text = _CONTROLS.sub(" ", text)
    pieces: list[tuple[Atom, bool]] = []
    for match in _PIECE.finditer(text):
        qualifier, body = match["qualifier"], match["bare"] or match["phrase"] or ""
        if qualifier is not None and qualifier.casefold() not in qualifiers:
            qualifier, body = None, f"{qualifier}:{body}"
        quoted = match["phrase"] is not None
        starred = bool(match["star"]) if quoted else body.endswith("*")
        unfinished = starred or (prefix and match.end() == len(text) and not quoted)
        if parts := tuple(words.split(body)):
            atom = Atom(parts, quoted, unfinished, qualifier and qualifier.casefold(), body)
            pieces.append((atom, bool(match["minus"]) and not body.startswith("-")))

    terms: list[list[Atom]] = []
    joining = False
    for index, (atom, negated) in enumerate(pieces):
        between = 0 < index < len(pieces) - 1 and not any(each[1] for each in pieces[index - 1 : index + 2])
        if between and not joining and atom.typed.lower() == "or" and not (atom.quoted or atom.qualifier):
            joining = True
        elif joining:
            terms[-1].append(atom)
            joining = False
        elif not negated:
            terms.append([atom])
    return Query(terms, [atom for atom, negated in pieces if negated])
