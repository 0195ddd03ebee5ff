"""The stop words and synonyms that queries are read with. They are no part of the index."""

from collections.abc import Iterator, Sequence

from tuplerank.text import words
from tuplerank.text.language import is_valid_word, usual_stop_words
from tuplerank.text.stemming import Languages, stem_keys

Phrase = tuple[str, ...]
_CONTRACTED = {"d", "ll", "m", "re", "s", "ve"}


class Phrasing:
    def __init__(
        self, languages: Languages, stop_words: Sequence[str] | None = None, synonyms: Sequence[Sequence[str]] = ()
    ) -> None:
        self._languages = languages
        self.lists_function_words = stop_words is None
        lists = [stop_words] if stop_words is not None else list(map(usual_stop_words, languages))
        listed = [{_spelt(words.split(each)) for each in one} for one in lists]
        self._of_first, self._stop_words = listed[0], set[Phrase]().union(*listed)
        if stop_words is None and ("don", "t") in self._stop_words:
            # The list has the halves of contractions too, but Don is a name, and D a vitamin.
            halves = {piece for each in self._stop_words if each[-1:] == ("t",) for piece in each} - {"can"}
            self._stop_words -= set(zip(halves | _CONTRACTED | {"ain", "ma", "o", "y"}))
        self._groups: dict[str, list[tuple[list[set[str]], list[Phrase]]]] = {}
        for group in synonyms:
            phrases = [tuple(words.split(each)) for each in group]
            for phrase in filter(None, phrases):
                keys = stem_keys(phrase, languages)
                for key in keys[0]:
                    self._groups.setdefault(key, []).append((keys, [each for each in phrases if each != phrase]))

    def stop_words_among(self, typed: Sequence[Phrase]) -> list[bool]:
        """Each of `typed` has the words of one piece of a query, as `i` and `d` are those of "I'd"."""
        spelt = list(map(_spelt, typed))
        found = [each in self._stop_words or self._is_contraction(each) for each in spelt]
        if sum(found) == 1 and len(self._languages) > 1:
            # One German stop word, such as "war", does not make a query German.
            only = spelt[found.index(True)]
            if only not in self._of_first and is_valid_word(only[0], self._languages[:1]):
                return [False] * len(found)
        return found

    def _is_contraction(self, phrase: Phrase) -> bool:
        return len(phrase) == 2 and phrase[:1] in self._stop_words and phrase[1] in _CONTRACTED

    def synonyms_in(self, typed: Sequence[str]) -> Iterator[tuple[range, Phrase]]:
        """The places of some words that follow each other, and something that means the same."""
        keys = stem_keys(typed, self._languages) if self._groups else []
        for first, own in enumerate(keys):
            for wanted, others in (each for key in own for each in self._groups.get(key, ())):
                places = range(first, first + len(wanted))
                if places.stop <= len(keys) and all(keys[n] & wanted[n - first] for n in places):
                    yield from ((places, other) for other in others if other)


def _spelt(phrase: Sequence[str]) -> Phrase:
    """With the accents, since "thé" is not "the"."""
    return tuple(map(words.spelling, phrase))
