"""What a column's name and type say about it: a label, searchable text, or a link's attribute."""

import regex

from tuplerank.schema.model import Column

TEXT_KINDS = ("text", "enum", "texts")
NAME_WEIGHT = 1.0
UNNAMED_LABEL_WEIGHT = 0.6
OTHER_WEIGHT = 0.3

_NAMES = ("name", "title", "label", "subject", "headline", "caption")
_NAMES_ABROAD = ("nom", "nome", "nombre", "naam", "namn", "navn", "nazwa", "titel", "titre", "titolo", "titulo")
_WHOLE_NAMES = ("fullname", "displayname", *_NAMES_ABROAD)
_GIVEN_NAMES = ("firstname", "givenname", "forename", "fname")
_FAMILY_NAMES = ("lastname", "familyname", "surname", "lname")
_ATTRIBUTES = regex.compile(
    r"\b(type|kind|role|status|state|position|order|rank|level|category|currency|unit|code|source|flag|mode|grade"
    r"|date|time|timestamp|year|since|until|at|on|by|from|to|created|updated|modified|update|id|uuid)$"
)


_CONTACT = regex.compile(r"\b(address|street|city|country|region|postcode|zip|phone|fax|url)( \d)?$")


def name_words(name: str) -> list[str]:
    """`billingCity_2` gives billing, city, 2."""
    return [word.lower() for word in regex.findall(r"\p{Lu}+(?!\p{Ll})|\p{Lu}?[\p{Ll}\p{Lo}\p{M}]+|\d+", name)]


def is_link_attribute(column: Column) -> bool:
    """Whether a text column only qualifies a link, as a membership's type does."""
    return column.kind == "enum" or _ATTRIBUTES.search(" ".join(name_words(column.name))) is not None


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

    given, family = ending(*_GIVEN_NAMES[:3]) or first("fname"), ending(*_FAMILY_NAMES[:3]) or first("lname")
    by_table = [stem + name for stem in (own, own.removesuffix("s")) for name in _NAMES[:2]]
    return (
        first("name", *_WHOLE_NAMES)
        or (given + family if given and family else [])
        or first(*_NAMES, *by_table, own, own.removesuffix("s"))
        or ending(*_NAMES)
    )
