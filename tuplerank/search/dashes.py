"""A dash before a word excludes it, unless the query was pasted from a text that has that dash."""

import re

import numpy as np

from tuplerank.search.lookup import Lookup
from tuplerank.text import words
from tuplerank.text.query import Atom
from tuplerank.walk.roworder import in_key_order

MOST_DASHES, MOST_READ_ROWS = 4, 20  # that are checked against the database
WORDS_AROUND = 3  # on each side of a dash; enough to tell whether a stored text has it
FEWEST_WORDS = 3  # `shirt -red` means what it says, even in a shop that sells "Shirt -Red"
FEWEST_WITH_ANY_DASH = 5  # so many in a row are no coincidence, even if the stored dash has a space after it
_DASH = re.compile(r"(?<=\s)-(?=\w)")


def without_pasted_dashes(text: str, lookup: Lookup) -> str:
    for dash in list(_DASH.finditer(text))[:MOST_DASHES]:
        before, after = words.split(text[: dash.start()]), words.split(text[dash.end() :])
        phrase = (*before[-WORDS_AROUND:], *after[:WORDS_AROUND])
        if before and after and len(phrase) >= FEWEST_WORDS and _is_stored(phrase, after[0], lookup):
            text = f"{text[: dash.start()]} {text[dash.end() :]}"
    return text


def _is_stored(phrase: tuple[str, ...], dashed: str, lookup: Lookup) -> bool:
    """The index has no punctuation, so the rows that hold the words are read."""
    rows = np.unique(lookup.find(Atom(phrase, quoted=True)).rows).astype(np.int64)
    rows = in_key_order(lookup.snapshot.order, rows)[:MOST_READ_ROWS]
    dash = re.compile(r"[-–—:]\s*(\w+)" if len(phrase) >= FEWEST_WITH_ANY_DASH else r"\s[-–—](\w+)")
    texts = (text for row in (lookup.rows.read(rows, 0) if len(rows) else ()) if row for text in row.texts)
    return any(words.bare(dashed) in map(words.fold, dash.findall(text)) for text in texts if isinstance(text, str))
