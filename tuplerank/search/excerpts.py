"""The texts that a hit's snippet is made from, beyond the start of its own."""

from collections.abc import Sequence

import numpy as np

from tuplerank.aliases import Value
from tuplerank.db.deadline import checkpoint
from tuplerank.db.offload import compute
from tuplerank.search.rows import Found, Rows
from tuplerank.search.terms import Term
from tuplerank.text import words

STRETCH = 5000  # characters whose words are counted at once


def snippet_texts(page: Sequence[Found], terms: Sequence[Term], rows: Rows, *, folding: bool) -> list[list[Value]]:
    """With `folding`, a hit also gets the texts of the details that lent it a word."""
    texts = [_texts(each, terms, rows) for each in page]
    if folding and terms:
        lenders = rows.owners.lenders([each.row for each in page], [term.found.rows for term in terms])
        wanted = np.array(sorted({each for group in lenders for each in group}), np.int64)
        lent = {each.row: _texts(each, terms, rows) for each in (rows.read(wanted, 0) if len(wanted) else ()) if each}
        for own, group in zip(texts, lenders, strict=True):
            own += [text for each in group for text in lent.get(each, ())]
    return texts


def _texts(found: Found, terms: Sequence[Term], rows: Rows) -> list[Value]:
    """A text that was cut short is read in full only if some word is first found past the cut."""
    texts, whole = list(found.texts), None
    for column in found.cut_short:
        deepest = max((_first_position(term, found.row, column) for term in terms), default=0)
        if deepest and isinstance(texts[column], str) and compute(_around, texts[column], deepest + 1) is None:
            whole = whole or rows.whole_texts(found)
            texts.append(compute(_around, str(whole[column]), deepest))
    return texts


def _first_position(term: Term, row: int, column: int) -> int:
    own = term.found.take(np.arange(*np.searchsorted(term.found.rows, [row, row + 1])))
    return int(next(iter(own.positions[own.columns == column]), 0))


def _around(text: str, position: int) -> str | None:
    """None if the text has no such word."""
    for start, written in words.stretches(text, STRETCH):
        checkpoint()
        if (position := position - len(written)) < 0:
            return text[max(start - STRETCH, 0) : start + 3 * STRETCH]
    return None
