"""Splitting and folding. Stored text and queries go through the same steps.

A word is its folded form. Where folding lost accents or the humps of camelCase, a mark and its spelling follow:
`cafe␁café`, `wifi␁wi fi`. So the spellings of a word sort together, and a stemmer can still see the accents.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise

import regex

LONGEST_WORD = 64  # characters; it holds a SHA-256 in hexadecimal
MOST_JOINED_PARTS = 4  # codes and names have no more, while paths and URLs would swell the index
FEWEST_PHONE_DIGITS = 7  # a local number's
SPELT = "\x01"

# Scripts written with no spaces give one word for each character; a query finds them as a phrase.
_SPACELESS = r"[[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ーｰ]&&[\p{L}\p{Nl}]]"
_LETTER = rf"[[\p{{L}}\p{{N}}]--{_SPACELESS}]"
_EMOJI = r"[[\p{Emoji_Presentation}\p{Extended_Pictographic}]--[©®™‼⁉\p{L}]]"  # those are punctuation, or letters
_WORD = regex.compile(
    rf"(?V1)(?={_SPACELESS}|{_EMOJI})\X"
    rf"|{_LETTER}[{_LETTER}\p{{M}}\u00ad\u200c\u200d]*(?:(?<=\p{{L}})(?:\+\+|#)(?!{_LETTER}))?"
)
_STANDS_ALONE = regex.compile(rf"(?V1){_SPACELESS}|{_EMOJI}")
_IS_SPACELESS = regex.compile(rf"(?V1){_SPACELESS}")
_UNSEEN = regex.compile(r"[\u0640\u00ad\u200c\u200d\ufe00-\ufe0f\s]")
# Accents, optional vowel points and skin tones go. The vowel signs of Indic scripts stay, and so does the breve of й.
_ORNAMENT = regex.compile(
    r"(?<!и)\u0306|[\u0300-\u0305\u0307-\u036f\u0591-\u05c7\u064b-\u0655\u0670]|(?<=.)[\U0001f3fb-\U0001f3ff]"
)
_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe"}
    | {"ٱ": "ا", "ى": "ي", "ی": "ي", "ة": "ه", "ک": "ك"}
)
_FOREIGN_DIGIT = regex.compile(r"(?V1)[\p{Nd}--0-9]")
_HUMP = regex.compile(r"(?<=\p{Ll})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})")


def fold(written: str) -> str:
    if written.isascii():
        return written.lower()[:LONGEST_WORD]
    apart = _UNSEEN.sub("", unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", written).casefold()))
    plain = unicodedata.normalize("NFC", _ORNAMENT.sub("", apart)).translate(_PLAIN_LETTERS)
    return _western_digits(plain)[:LONGEST_WORD]


def word_of(written: str) -> str:
    """Empty if folding leaves nothing."""
    folded = fold(written)
    if not folded or len(written) > LONGEST_WORD:
        return folded
    if not written.isascii():
        written = _western_digits(_UNSEEN.sub("", unicodedata.normalize("NFKC", written)))
    has_humps = not (written[1:].islower() or written.isupper()) and sum(map(str.isdigit, written)) <= 2
    spelt = (_HUMP.sub(" ", written) if has_humps else written).lower()
    return folded if spelt == folded else folded + SPELT + spelt


def bare(word: str) -> str:
    return word.partition(SPELT)[0]


def spelling(word: str) -> str:
    """In lower case, with its accents."""
    return word.rpartition(SPELT)[2].replace(" ", "")


def humps(word: str) -> list[str]:
    return word.rpartition(SPELT)[2].split(" ")


def split(text: str) -> list[str]:
    if text.isascii() and text.isalnum():
        return [text.lower()[:LONGEST_WORD] if text[1:].islower() or text.isdigit() else word_of(text)]
    return [word for word in map(word_of, _WORD.findall(text)) if word]


def stretches(text: str, size: int) -> Iterator[tuple[int, list[str]]]:
    """From about `size` characters at a time: where they start, and their words as they are written."""
    start = 0
    while start < len(text):
        last = _WORD.search(text, start + size)
        last = last and _WORD.search(text, last.end())  # the first may have begun inside a word
        end = last.end() if last else len(text)
        yield start, _WORD.findall(text, start, end)
        start = end


def located(text: str) -> Iterator[tuple[str, int, int]]:
    """Each word, with its start and end in the text."""
    for match in _WORD.finditer(text):
        if word := word_of(match[0]):
            yield word, match.start(), match.end()


def is_spaceless(word: str) -> bool:
    return _IS_SPACELESS.match(word) is not None


def joined(parts: Sequence[str]) -> str | None:
    """What people type for a word with punctuation inside: acdc for AC/DC, and 1000 for 1,000, but not 35 for 3.5."""
    if not 1 < len(parts) <= MOST_JOINED_PARTS or any(
        not each.isascii() and _STANDS_ALONE.match(each) for each in parts
    ):
        return None
    plain = list(map(bare, parts))
    whole, spelt = "".join(plain), "".join(map(spelling, parts))
    is_fraction = any(a[-1].isdigit() and b[0].isdigit() and not _is_a_group(b) for a, b in pairwise(plain))
    if is_fraction and sum(map(str.isdigit, whole)) < FEWEST_PHONE_DIGITS:
        return None
    return whole[:LONGEST_WORD] if spelt == whole or len(whole) > LONGEST_WORD else whole + SPELT + spelt


def _is_a_group(part: str) -> bool:
    return len(part) >= 3 and part[:3].isdigit()


def _western_digits(text: str) -> str:
    return _FOREIGN_DIGIT.sub(lambda digit: str(unicodedata.decimal(digit[0], digit[0])), text)
