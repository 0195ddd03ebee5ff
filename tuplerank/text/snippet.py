"""The excerpt of a row's text that shows most of the query."""

from collections.abc import Sequence
from functools import cached_property

from tuplerank.safetext import SEPARATOR, Snippet, printable
from tuplerank.text import words
from tuplerank.text.query import Atom

WIDTH = 160
LEAD = 30
MOST_FIELDS = 3
Mark = tuple[int, int, int]  # start, end, atom


class Highlighter:
    def __init__(self, atoms: Sequence[Atom], language: str) -> None:
        self._atoms, self._language = atoms, language

    def snippet(self, values: Sequence[object], label: str) -> Snippet:
        """The fields that hold a match, or with none the label."""
        fields = [value for value in values if value is not None and not isinstance(value, bytes)]
        marked = [(text, marks) for text in dict.fromkeys(map(printable, fields)) if (marks := self._marks(text))]
        best = sorted(marked, key=lambda each: -len({atom for _, _, atom in each[1]}))[:MOST_FIELDS]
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
    def _patterns(self) -> list[tuple[int, Atom, list[str]]]:
        patterns = []
        for number, atom in enumerate(self._atoms):
            whole = words.joined(atom.words)
            for parts in [atom.words, (whole,)] if whole else [atom.words]:
                patterns.append((number, atom._replace(words=parts), words.stems(parts, self._language)))
        return patterns

    def _marks(self, text: str) -> list[Mark]:
        if not self._atoms:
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
        stems, marks = words.stems([word for word, _, _ in found], self._language), []
        for number, atom, wanted in self._patterns:
            size = len(wanted)
            for last in range(size - 1, len(found)) if phrases or size == 1 else ():
                ends = stems[last] == wanted[-1] or (atom.prefix and found[last][0].startswith(atom.words[-1]))
                if ends and stems[last - size + 1 : last] == wanted[:-1]:
                    marks.append((found[last - size + 1][1], found[last][2], number))
        return marks


def _window(text: str, marks: list[Mark]) -> tuple[int, int]:
    if len(text) <= WIDTH:
        return 0, len(text)

    def variety(first: int) -> int:
        return len({atom for _, end, atom in marks[first : first + 20] if end <= marks[first][0] + WIDTH - LEAD})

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
