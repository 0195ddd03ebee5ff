"""Which columns that hold no prose are searched, and how each column's values become text."""

import regex

from tuplerank.markup import has_markup
from tuplerank.schema import secret_names
from tuplerank.schema.catalog import Table
from tuplerank.schema.columns import TEXT_KINDS, is_year, name_words
from tuplerank.schema.expressions import holds_json
from tuplerank.schema.infer.names import is_generic, is_own_name, plain_name

NUMBER_KINDS = ("integer", "float", "decimal")
FEWEST_WITH_MARKUP = 3  # or half of the values. A lone `<b>` in a column of plain text is more likely meant as it is.
_IDENTIFIES = regex.compile(
    r"(^|\b|post|zip|bar)(code|zip|plz|cep|sku|isbn|issn|ean|upc|gtin|imei|phone|telephone|tel|mobile|fax|ref|reference"
    r"|serial|number|no|nr|num|identifier|pmid)( \d+)?$"
)
_COUNTS_OFF = regex.compile(
    r"\b(line|track|disc|page|seq|sequence|sort|step|version|revision|row|game|attempt|retry|max|min|total|status) \w+$"
)
_DAY = regex.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:[\d:.+Z-]+)?")
_STAMPS = regex.compile(r"updat|modif|changed|expir|locked|synced|seen|delet|^(last|latest|next) |\buntil$")


def identifies(table: Table, name: str) -> bool:
    """Whether a number names something, as a postcode does, rather than measuring it."""
    words = " ".join(name_words(name))
    if table.columns[name].kind not in NUMBER_KINDS or not all(
        value.lstrip("-").isdigit() for value in table.values(name)
    ):
        return False
    if secret_names.names_a_secret(name) or secret_names.holds_credentials(table.source.table, list(table.columns)):
        return False
    return is_own_id(table, name) or bool(_IDENTIFIES.search(words) and not _COUNTS_OFF.search(words))


def is_own_id(table: Table, name: str) -> bool:
    read = plain_name(table, name)
    return name_words(name)[-1:] == ["id"] and (is_generic(read) or is_own_name(table, name))


def holds_years(table: Table, name: str) -> bool:
    is_number = table.columns[name].kind in NUMBER_KINDS
    return is_number and is_year(name) and all(value == "0" or len(value) == 4 for value in table.values(name))


def holds_days(table: Table, name: str) -> bool:
    """Nobody looks for a row by when it was last touched."""
    return table.columns[name].kind in ("date", "datetime") and not _STAMPS.search(" ".join(name_words(name)))


def holds_days_as_text(table: Table, name: str) -> bool:
    values = [value for value in table.values(name) if value] if table.columns[name].kind == "text" else []
    return bool(values) and all(map(_DAY.fullmatch, values))


def holds_other_text(table: Table, name: str) -> bool:
    column = table.columns[name]
    if column.kind == "uuid":  # a key is looked up, which costs no room in the index
        is_credential = secret_names.holds_credentials(table.source.table, list(table.columns))
        return (name,) != table.primary_key and not is_credential
    return holds_json(column, table.source)


def form_of(table: Table, name: str, listed: bool) -> str | None:
    """None leaves it to each value's look. A moment that is listed by name is searched whole."""
    kind = table.columns[name].kind
    if kind in NUMBER_KINDS:
        return "number"
    if kind == "date" or (kind == "datetime" and not listed):
        return "date"
    if kind == "bytes":
        return "bytes"
    values = table.values(name) if kind in TEXT_KINDS else []
    marked = sum(has_markup(value) for value in values if "<" in value)
    by_name = kind in TEXT_KINDS and "html" in name_words(name)
    return "html" if by_name or marked >= FEWEST_WITH_MARKUP or 2 * marked >= len(values) > 0 else None
