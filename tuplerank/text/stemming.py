"""The keys that a word is filed under: its stems in each language, and the parts that it may loosely be found by."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import Stemmer

from tuplerank.text import words

Languages = tuple[str, ...]
PART = "\x02"  # begins a loose key. The stems of further languages begin with the control codes after it.
LONGEST_CODE, MOST_RUNS = 20, 5  # past these, a word of letters and digits is a hash, whose parts nobody types
KEPT_WORDS = 4096  # enough for the longest query and its pieces
_RUNS = re.compile(r"\d+|\D+")
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
_ARABIC_ARTICLE = "ال"


def stems(written: Sequence[str], language: str) -> list[str]:
    if language == "none":
        return list(written)
    # A stemmer is not safe across threads, and making one with no cache is cheap.
    return list(Stemmer.Stemmer(language, 0).stemWords(written))


def stem_keys(several: Sequence[str], languages: Languages) -> list[set[str]]:
    """Two words are forms of each other if they share a key."""
    found: list[set[str]] = [set() for _ in several]
    for key, place in _stem_keys(several, languages):
        found[place].add(key)
    return found


@lru_cache(KEPT_WORDS)
def keys_of(word: str, languages: Languages) -> frozenset[str]:
    """`stem_keys` for one word of a query, which is asked for several times."""
    return frozenset(key for key, _ in _stem_keys([word], languages))


def part_keys(word: str, languages: Languages) -> set[str]:
    """Those of the words that a typed word is a part of, or another way to write."""
    plain = words.bare(word)
    return {PART + (plain.lstrip("0") if plain.isdigit() else stems([plain], languages[0])[0])}


def filed(vocabulary: Sequence[str], languages: Languages) -> tuple[list[str], list[int]]:
    """All keys in order, and the place of each one's word."""
    pairs = list(_stem_keys(vocabulary, languages))
    loose = [(part, place) for place, word in enumerate(vocabulary) if not word.isalpha() for part in _parts(word)]
    loose += [(word[2:], n) for n, word in enumerate(vocabulary) if word[:2] == _ARABIC_ARTICLE and len(word) > 4]
    parts = stems([words.bare(part) for part, _ in loose], languages[0])
    pairs += {(PART + part, place) for part, (_, place) in zip(parts, loose, strict=True)}
    pairs.sort()
    return [key for key, _ in pairs], [place for _, place in pairs]


def spelt_out(word: str) -> str:
    """`mueller` for `müller`."""
    return words.fold(words.spelling(word).translate(_SPELT_OUT))


def without_zeros(plain: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", plain)


def _stem_keys(several: Sequence[str], languages: Languages) -> Iterator[tuple[str, int]]:
    """A stemmer needs the accents, but people leave them out, so a word that has any is stemmed both ways."""
    spelt = [place for place, word in enumerate(several) if words.SPELT in word]
    plain = list(several)
    for place in spelt:
        plain[place] = words.bare(plain[place])
    for number, language in enumerate(languages):
        mark, first = chr(ord(PART) + number) if number else "", stems(plain, language)
        yield from zip([mark + stem for stem in first] if mark else first, range(len(first)), strict=True)
        second = map(words.fold, stems([words.spelling(several[place]) for place in spelt], language))
        yield from ((mark + stem, place) for stem, place in zip(second, spelt, strict=True) if stem != first[place])


def _parts(word: str) -> list[str]:
    plain = words.bare(word)
    if plain.isdigit():
        return [number] if plain[0] == "0" and (number := plain.lstrip("0")) else []
    parts = [words.fold(each) for each in words.humps(word) if len(each) > 1] if " " in word else []
    if plain != word and (other := spelt_out(word)) != plain:
        parts.append(other)
    if len(plain) <= LONGEST_CODE and 1 < len(runs := _RUNS.findall(plain)) <= MOST_RUNS:
        # The 64 of 64gb is a quantity, but the 4 of mp4 is nothing by itself.
        parts += [run.lstrip("0") for n, run in enumerate(runs) if len(run) > 2 or (not n and run.isdigit())]
        parts += [short] if (short := without_zeros(plain)) != plain else []
    return list(filter(None, parts))
