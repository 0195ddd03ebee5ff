"""The excerpt of a row's text that shows most of the query."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from tuplerank.safetext import SEPARATOR, Snippet, printable
from tuplerank.text import words
from tuplerank.text.query import Atom
from tuplerank.text.stemming import Languages, stem_keys

WIDTH = 160  # characters: two lines of a result
LEAD = 30  # characters before the first match, so that it is read in its context
MOST_FIELDS = 3  # more would leave each too short to read
Mark = tuple[int, int, int]  # start, end, term


class Pattern(NamedTuple):
    term: int
    before: list[set[str]]  # the keys of each word but the last
    last: str


class Highlighter:
    """`terms` has, for each term of the query, the atoms that it was found by."""

    def __init__(self, terms: Sequence[Sequence[Atom]] = (), languages: Languages = ()) -> None:
        self._terms, self._languages = terms, languages

    def snippet(self, values: Sequence[object], label: str) -> Snippet:
        """The fields that hold a match, or with none the label."""
        fields = [value for value in values if value is not None and not isinstance(value, bytes)]
        marked = [(text, marks) for text in dict.fromkeys(map(printable, fields)) if (marks := self._marks(text))]
        best = sorted(marked, key=lambda each: -len({term for _, _, term in each[1]}))[:MOST_FIELDS]
        whole, spans = "", []
        for text, marks in (each for each in marked if each in best):
            whole += SEPARATOR if whole else ""
            start, end = _window(text, marks)
            whole += "…" if start else ""
            shift = len(whole) - start
            spans += [(a + shift, min(b, end) + shift) for a, b in _joined(marks) if start <= a < end]
            whole += text[start:end] + ("…" if end < len(text) else "")
        return Snippet(whole or printable(label, WIDTH), spans)

    @cached_property
    def _patterns(self) -> dict[str | None, list[Pattern]]:
        """By each key of the last word. Those that end in an unfinished word are also under None."""
        patterns: dict[str | None, list[Pattern]] = {}
        for number, atom in ((number, atom) for number, atoms in enumerate(self._terms) for atom in atoms):
            whole = words.joined(atom.words)
            for parts in [atom.words, (whole,)] if whole else [atom.words]:
                keys = stem_keys(parts, self._languages)
                for key in [*keys[-1], *([None] * atom.prefix)]:
                    patterns.setdefault(key, []).append(Pattern(number, keys[:-1], words.bare(parts[-1])))
        return patterns

    def _marks(self, text: str) -> list[Mark]:
        if not self._terms:
            return []
        found = list(words.located(text))
        runs: list[list[tuple[str, int, int]]] = []  # words with no space between them
        for word in found:
            if runs and " " not in text[runs[-1][-1][2] : word[1]]:
                runs[-1].append(word)
            else:
                runs.append([word])
        wholes = [(whole, run[0][1], run[-1][2]) for run in runs if (whole := words.joined([w[0] for w in run]))]
        return sorted(self._matches(found, phrases=True) + self._matches(wholes, phrases=False))

    def _matches(self, found: list[tuple[str, int, int]], phrases: bool) -> list[Mark]:
        distinct = list({word for word, _, _ in found})
        keys, marks = dict(zip(distinct, stem_keys(distinct, self._languages), strict=True)), set[Mark]()
        unfinished = self._patterns.get(None, [])
        for last, (word, _, end) in enumerate(found):
            patterns = [each for key in keys[word] for each in self._patterns.get(key, ())]
            for number, before, _ in patterns + [each for each in unfinished if word.startswith(each.last)]:
                first = last - len(before)
                is_preceded = (
                    phrases and first >= 0 and all(keys[found[first + n][0]] & k for n, k in enumerate(before))
                )
                if is_preceded or not before:
                    marks.add((found[first][1], end, number))
        return list(marks)


def _window(text: str, marks: list[Mark]) -> tuple[int, int]:
    if len(text) <= WIDTH:
        return 0, len(text)

    def variety(first: int) -> int:
        return len({term for _, end, term in marks[first : first + 20] if end <= marks[first][0] + WIDTH - LEAD})

    anchor = marks[max(range(len(marks)), key=variety)][0]
    start = max(0, min(anchor - LEAD, len(text) - WIDTH))
    if start and (space := text.find(" ", start, anchor)) >= 0:
        start = space + 1
    end = min(len(text), start + WIDTH)
    if end < len(text) and (space := text.rfind(" ", end - LEAD, end)) > anchor:
        end = space
    return start, end


def _joined(marks: list[Mark]) -> list[tuple[int, int]]:
    spans: list[tuple[int, int]] = []
    for start, end, _ in marks:
        if spans and start <= spans[-1][1]:
            spans[-1] = (spans[-1][0], max(end, spans[-1][1]))
        else:
            spans.append((start, end))
    return spans
