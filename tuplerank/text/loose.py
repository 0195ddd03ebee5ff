"""Other ways in which what was typed may be stored: joined, split, spelt out, or inside a longer word."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tuplerank.text import words
from tuplerank.text.index import LOOSE, NOWHERE, Occurrences, TextIndex, followed_by, merge
from tuplerank.text.phrasing import Phrase
from tuplerank.text.stemming import spelt_out, stems, without_zeros
from tuplerank.text.words import FEWEST_PHONE_DIGITS, MOST_JOINED_PARTS

MOST_PHONE_DIGITS = 17  # the longest international number, after 00
SHORTEST_WHOLE_PHONE, LONGEST_DIALLING_CODE = 10, 4  # digits of a national number, and of a prefix such as 0044
MOST_PHONE_PARTS = 7  # as in +33 (0)1 23 45 67 89
LONGEST_SPLIT = 32  # letters
MOST_SPLIT_STEPS = 60  # look-ups for one word, of which a phone number needs about 30
MOST_INSIDE = 5000  # longer words that are looked at
SHORTEST_PART, SHORTEST_REST = 4, 3  # letters of a word inside another, and of the rest: "live" is no part of "olive"


class Loose(NamedTuple):
    found: Occurrences
    phrases: list[Phrase]  # as they are stored, for snippets


NOTHING = Loose(NOWHERE, [])


def combined(several: Sequence[Loose]) -> Loose:
    if len(several := [each for each in several if each.phrases]) <= 1:
        return several[0] if several else NOTHING
    return Loose(merge([each.found for each in several]), [phrase for each in several for phrase in each.phrases])


class Looser:
    def __init__(self, index: TextIndex, checkpoint: Callable[[], None]) -> None:
        self._index, self._checkpoint = index, checkpoint

    def phrase(self, phrase: Phrase, prefix: bool = False) -> Loose:
        found = self._index.phrase(phrase, prefix, self._checkpoint)
        if whole := words.joined(phrase):
            found = merge([found, self._index.occurrences(whole, prefix)])
        return Loose(found.loosely(), [phrase]) if len(found.rows) else NOTHING

    def respelt(self, word: str) -> Loose:
        """As a part of camelCase or of a code, with other leading zeros, or with `ue` for `ü`."""
        plain, found = words.bare(word), [self._of_numbers(self._index.wholes_of(word))]
        others = {spelt_out(word), without_zeros(plain)} - {plain}
        return combined([*found, *(self.phrase((other,)) for other in sorted(others))])

    def completed(self, word: str) -> Loose:
        longer = self._index.starting_with(word)
        return self._of_numbers(sorted(set(longer).difference(self._index.forms(word))))

    def split(self, word: str, prefix: bool, may_be_part: Callable[[str], bool]) -> Loose:
        """As stored words that follow each other. A run of digits is never cut, unless it may be a phone number."""
        plain = words.bare(word)
        if len(plain) > LONGEST_SPLIT or words.is_spaceless(plain) or plain.isdigit():
            return NOTHING

        def may_cut(start: int, end: int) -> bool:
            if end < len(plain) and plain[end - 1 : end + 1].isdigit():
                return False
            beside_digit = any(map(str.isdigit, plain[max(start - 1, 0) : end + 1]))
            is_initial = not start and len(plain) > SHORTEST_REST  # as in x ray
            return beside_digit or ((end - start > 1 or is_initial) and may_be_part(plain[start:end]))

        return self._cut(plain, prefix, may_cut, MOST_JOINED_PARTS)

    def phone(self, digits: str, is_international: bool, prefix: bool) -> Loose:
        """In any grouping, and with or without the codes that are dialled from further away."""
        national = [digits.lstrip("0")]
        if is_international or digits.startswith("00"):
            national += [national[0][size:].lstrip("0") for size in range(1, LONGEST_DIALLING_CODE)]
        elif len(digits) == SHORTEST_WHOLE_PHONE + 1 and digits[0] == "1":
            national.append(digits[1:])
        national = [each for each in national if len(each) >= FEWEST_PHONE_DIGITS]
        spellings = dict.fromkeys([digits, *national, *("0" + each for each in national)])
        found = [self._cut(each, prefix, lambda *_: True, MOST_PHONE_PARTS) for each in spellings]
        found += [self.phrase((each,)) for each in spellings]
        found += map(self._after_a_dialling_code, national[:1])
        return combined(found)

    def in_code(self, word: str, prefix: bool) -> Loose:
        """As `k9925` is in `318k9925`, but `32gb` is not in `132gb`."""
        plain = words.bare(word)
        start, end = r"(?<!\d)" * plain[0].isdigit(), r"(?!\d)" * (plain[-1].isdigit() and not prefix)
        pattern = re.compile(start + re.escape(plain) + end)
        return self._inside(plain, lambda whole: whole != plain and bool(pattern.search(whole)))

    def in_compound(self, word: str, may_be_rest: Callable[[str], bool], shortest: int = SHORTEST_PART) -> Loose:
        """At the end of a longer word in any form, or as it was typed anywhere else in it."""
        plain, languages = words.bare(word), self._index.languages
        own = {language: stems([plain], language)[0] for language in languages}
        core = min((stem for stem in own.values() if plain.startswith(stem)), key=len, default=plain)

        def holds(whole: str) -> bool:
            before, _, after = whole.rpartition(core)
            if len(before) >= SHORTEST_REST and any(stems([core + after], n)[0] == own[n] for n in languages):
                return may_be_rest(before)
            before, found, after = whole.partition(plain)
            return (
                bool(found)
                and len(after) >= SHORTEST_REST
                and not 0 < len(before) < SHORTEST_REST
                and (may_be_rest(after))
            )

        return self._inside(core, holds) if len(plain) >= shortest and plain.isalpha() else NOTHING

    def halves(self, word: str) -> Iterator[tuple[str, str]]:
        """Two stored words that make up a compound, perhaps with a linking letter."""
        plain = words.bare(word)
        for cut in range(SHORTEST_REST, min(len(plain), LONGEST_SPLIT) - SHORTEST_REST + 1):
            first, second = plain[:cut], plain[cut:]
            if len(self._index.forms(second)):
                yield from ((each, second) for each in {first, first.removesuffix("s")} if len(self._index.forms(each)))

    def _after_a_dialling_code(self, digits: str) -> Loose:
        sizes = range(max(SHORTEST_WHOLE_PHONE, len(digits) + 1), len(digits) + LONGEST_DIALLING_CODE + 1)
        return self._inside(digits, lambda whole: whole.isdigit() and len(whole) in sizes and whole.endswith(digits))

    def _inside(self, part: str, holds: Callable[[str], bool]) -> Loose:
        index = self._index
        return self._of_numbers([n for n in index.holding(part, MOST_INSIDE) if holds(words.bare(index.word(n)))])

    def _of_numbers(self, numbers: Sequence[int]) -> Loose:
        if not numbers:
            return NOTHING
        found = self._index.occurrences_of(np.array(numbers, np.int64), np.full(len(numbers), LOOSE, np.uint8))
        return Loose(found, [(self._index.word(number),) for number in numbers])

    def _cut(self, text: str, prefix: bool, may_cut: Callable[[int, int], bool], most_parts: int) -> Loose:
        """A depth-first search, which goes on only from parts that do stand together somewhere."""
        index, found, steps = self._index, [], 0
        begun: list[tuple[Phrase, Occurrences | None]] = [((), None)]
        while begun and steps < MOST_SPLIT_STEPS:
            parts, so_far = begun.pop()
            start = sum(map(len, parts))
            self._checkpoint()
            for end in range(start + 1, len(text) + bool(parts)) if len(parts) + 1 < most_parts else [len(text)]:
                part, is_last = text[start:end], end == len(text)
                if not (index.forms(part, prefix) if is_last else index.spellings(part)) or not may_cut(start, end):
                    continue
                if not (is_last or self._may_begin(text[end:], prefix)):
                    continue
                steps += 1
                own = index.occurrences(part, prefix and is_last)
                if len((own := own if so_far is None else followed_by(so_far, own)).rows):
                    if is_last:
                        found.append(Loose(own.loosely(), [(*parts, part)]))
                    else:
                        begun.append(((*parts, part), own))
        return combined(found)

    def _may_begin(self, rest: str, prefix: bool) -> bool:
        """Whether some stored word is worth reading the part before it for. Two letters are a word only by chance."""
        if not rest.isalpha() or len(self._index.forms(rest, prefix)):
            return True
        return any(self._index.spellings(rest[:size]) for size in range(SHORTEST_REST, len(rest) - SHORTEST_REST + 1))
