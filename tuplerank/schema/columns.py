"""What a column's name and type say about it: a label, searchable text, or a link's attribute."""

from functools import lru_cache

import inflection
import regex

from tuplerank.schema.model import Column

TEXT_KINDS = ("text", "enum", "texts")
NAME_WEIGHT = 1.0  # the unit, which other columns' weights are shares of
UNNAMED_LABEL_WEIGHT = 0.6  # a label that was guessed, which may be no name at all
OTHER_WEIGHT = 0.3  # a word in a description says less than one in a name
TIME_WEIGHT = 0.15  # many rows share a year or a day, so a title that is that year comes first
COPY_WEIGHT = 0.1  # the row that it was copied from should come first
ID_WEIGHT = 0.03  # any number is some row's id, so a text that holds it comes first

_PLURAL_ENDINGS = ("s", "people", "men", "children", "ice", "a", "i")
_NAMES = ("name", "title", "label", "subject", "headline", "caption")
_NAMES_ABROAD = ("nom", "nome", "nombre", "naam", "namn", "navn", "nazwa", "titel", "titre", "titolo", "titulo")
_WHOLE_NAMES = ("fullname", "namefull", "displayname", *_NAMES_ABROAD)
_GIVEN_NAMES = ("firstname", "namefirst", "givenname", "namegiven", "forename", "vorname", "prenom")
_FAMILY_NAMES = ("lastname", "namelast", "familyname", "namefamily", "surname", "nachname")
_HANDLES = ("username", "login", "handle", "nickname", "screenname", "filename", "hostname")
_KNOWN_BY_NUMBER = regex.compile(
    r"(issue|ticket|bug|order|invoice|case|request|incident|task|receipt|booking|reservation|quote|shipment|claim)s?$"
)
_YEAR = regex.compile(
    r"(^|\b(?!per|of)\w+ )(year|yr|season|jahr|annee|anno)( (id|key|of \w+|\w+ed|built))?$|\w{3}year$"
)
_ATTRIBUTES = regex.compile(
    r"\b(type|kind|role|status|state|position|order|rank|level|category|currency|unit|code|source|flag|mode|grade"
    r"|date|time|timestamp|year|since|until|at|on|by|from|to|created|updated|modified|update|id|uuid)$"
)


_CONTACT = regex.compile(r"\b(address|street|city|country|region|postcode|zip|phone|fax|url)( \d)?$")


def name_words(name: str) -> list[str]:
    """`billingCity_2` gives billing, city, 2."""
    return list(_name_words(name))


@lru_cache(16384)
def _name_words(name: str) -> tuple[str, ...]:
    return tuple(map(str.lower, regex.findall(r"\p{Lu}+(?!\p{Ll})|\p{Lu}?[\p{Ll}\p{Lo}\p{M}]+|\d+", name)))


@lru_cache(16384)
def nouns(name: str) -> tuple[str, ...]:
    """Its words in a form that singular and plural share. The endings go because `cookies` gives `cooky`."""
    return tuple(map(_noun, name_words(name)))


@lru_cache(16384)
def _noun(word: str) -> str:
    singular = inflection.singularize(word) if word.endswith(_PLURAL_ENDINGS) and len(word) > 2 else word
    return regex.sub("(?<=..)(ie|y|e)$", lambda end: "" if end[0] == "e" else "i", singular)


def is_link_attribute(column: Column) -> bool:
    """Whether a text column only qualifies a link, as a membership's type does."""
    return column.kind == "enum" or is_attribute(column.name)


def is_attribute(name: str) -> bool:
    return _ATTRIBUTES.search(" ".join(name_words(name))) is not None


def is_year(name: str) -> bool:
    return _YEAR.search(" ".join(name_words(name))) is not None


def is_known_by_number(table: str) -> bool:
    """Whether people say "#12" of its rows."""
    return _KNOWN_BY_NUMBER.search(" ".join(name_words(table))) is not None


def is_plain_name(name: str) -> bool:
    return name.lower() in _NAMES


def may_be_a_name(name: str) -> bool:
    return "".join(name_words(name)).endswith((*_NAMES, *_NAMES_ABROAD))


def is_contact_detail(column: Column) -> bool:
    """An invoice is not known by its billing address."""
    return _CONTACT.search(" ".join(name_words(column.name))) is not None


def naming_columns(table: str, texts: dict[str, Column]) -> list[str]:
    """The text columns that name a row, if their own names say so."""
    plain = {"".join(name_words(column.name)): name for name, column in reversed(texts.items())}
    own = "".join(name_words(table.rpartition(".")[2]))

    def first(*wanted: str) -> list[str]:
        return [plain[name] for name in wanted if name in plain][:1]

    def ending(*endings: str) -> list[str]:
        return [plain[name] for name in reversed(plain) if name.endswith(endings)][:1]

    given = first(*_GIVEN_NAMES, "fname", "first") or ending(*_GIVEN_NAMES)
    family = first(*_FAMILY_NAMES, "lname", "last") or ending(*_FAMILY_NAMES)
    stems = (own, own.removesuffix("s"), inflection.singularize(own))
    return (
        first("name", *_WHOLE_NAMES)
        or (given + family if given and family else [])
        or first(*_NAMES, *(stem + name for stem in stems for name in _NAMES[:2]), *stems, *_HANDLES)
        or ending(*_NAMES)
        or [
            plain[name] for name in reversed(plain) if name_words(texts[plain[name]].name)[:1] in (["name"], ["title"])
        ][:1]
    )
