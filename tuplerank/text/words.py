"""Splitting, folding and stemming. Stored text and queries go through the same steps."""

import unicodedata
from collections.abc import Iterator, Sequence

import regex
import Stemmer

LONGEST_WORD = 64
MOST_JOINED_PARTS = 4

# Scripts written with no spaces give one word for each character; a query finds them as a phrase.
_SPACELESS = r"[[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ーｰ]&&[\p{L}\p{Nl}]]"
_LETTER = rf"[[\p{{L}}\p{{N}}]--{_SPACELESS}]"
_WORD = regex.compile(
    rf"(?V1)(?={_SPACELESS}|\p{{Emoji_Presentation}})\X"
    rf"|{_LETTER}[{_LETTER}\p{{M}}\u00ad\u200c\u200d]*(?:(?<=\p{{L}})(?:\+\+|#)(?!{_LETTER}))?"
)
_IS_SPACELESS = regex.compile(rf"(?V1){_SPACELESS}")
# Accents and optional vowel points go. The vowel signs of Indic scripts stay, and so does the breve of й.
_ORNAMENT = regex.compile(
    r"(?<!и)\u0306|[\u0300-\u0305\u0307-\u036f\u0591-\u05c7\u064b-\u0652\u0640\u00ad\u200c\u200d\ufe00-\ufe0f\s]"
)
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe"})


def fold(word: str) -> str:
    if word.isascii():
        return word.lower()[:LONGEST_WORD]
    bare = _ORNAMENT.sub("", unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", word).casefold()))
    return unicodedata.normalize("NFC", bare).translate(_PLAIN_LETTERS)[:LONGEST_WORD]


def split(text: str) -> list[str]:
    """The folded words of a text."""
    if text.isascii() and text.isalnum():
        return [text.lower()[:LONGEST_WORD]]
    return [word for word in map(fold, _WORD.findall(text)) if word]


def stretches(text: str, size: int) -> Iterator[list[str]]:
    """The words of a text as they are written, from about `size` characters at a time."""
    start = 0
    while start < len(text):
        last = _WORD.search(text, start + size)
        last = last and _WORD.search(text, last.end())  # the first may have begun inside a word
        end = last.end() if last else len(text)
        yield _WORD.findall(text, start, end)
        start = end


def located(text: str) -> Iterator[tuple[str, int, int]]:
    """Each folded word, with its start and end in the text."""
    for match in _WORD.finditer(text):
        if word := fold(match[0]):
            yield word, match.start(), match.end()


def is_spaceless(word: str) -> bool:
    return _IS_SPACELESS.match(word) is not None


def joined(parts: Sequence[str]) -> str | None:
    """What people type for a word with punctuation inside: acdc for AC/DC."""
    if not 1 < len(parts) <= MOST_JOINED_PARTS or any(map(is_spaceless, parts)):
        return None
    return "".join(parts)[:LONGEST_WORD]


def stems(words: Sequence[str], language: str) -> list[str]:
    if language == "none":
        return list(words)
    # A stemmer is not safe across threads, and making one with no cache is cheap.
    return list(Stemmer.Stemmer(language, 0).stemWords(words))
