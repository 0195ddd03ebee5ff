"""What is known of each language: its stop words, its valid words, and whether it writes compounds as one word."""

import gzip
import importlib.util
import runpy
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import stop_words as further_lists

from tuplerank.text import words
from tuplerank.text.stemming import Languages

_COMPOUNDING = frozenset(["german", "dutch", "swedish", "danish", "norwegian", "finnish", "estonian", "hungarian"])
_OTHER_NAMES = {"porter": "english", "dutch_porter": "dutch"}
_WORD_LISTS = {"english": "en", "german": "de", "spanish": "es", "basque": "eu", "persian": "fa", "french": "fr"}
_WORD_LISTS |= {"italian": "it", "dutch": "nl", "portuguese": "pt", "russian": "ru", "arabic": "ar"}


def writes_compounds(languages: Languages) -> bool:
    return any(_OTHER_NAMES.get(each, each) in _COMPOUNDING for each in languages)


@cache
def usual_stop_words(language: str) -> Sequence[str]:
    """The short lists of function words that bm25s has, or else the longer ones of stop-words."""
    language = _OTHER_NAMES.get(language, language)
    # Importing bm25s would start JAX in an application that has it, so only the file of lists is run.
    lists = runpy.run_path(str(_folder_of("bm25s") / "stopwords.py"))
    if listed := lists.get("STOPWORDS_EN_PLUS" if language == "english" else f"STOPWORDS_{language.upper()}"):
        return tuple(listed)
    return tuple(further_lists.safe_get_stop_words(language))


def is_valid_word(word: str, languages: Languages) -> bool:
    """False in a language with no word list."""
    wanted = f'"{words.spelling(word)}":'.encode()
    return any(wanted in _word_list(_OTHER_NAMES.get(each, each)) for each in languages)


@cache
def _word_list(language: str) -> bytes:
    """As the text of its JSON, which is searched in a millisecond. Parsing it would take half a second and 20 MB."""
    if language not in _WORD_LISTS:
        return b""
    return gzip.decompress((_folder_of("spellchecker") / "resources" / f"{_WORD_LISTS[language]}.json.gz").read_bytes())


def _folder_of(package: str) -> Path:
    found = importlib.util.find_spec(package)
    if found is None or found.origin is None:
        raise ModuleNotFoundError(f"tuplerank needs the package {package}; install tuplerank with its dependencies.")
    return Path(found.origin).parent
