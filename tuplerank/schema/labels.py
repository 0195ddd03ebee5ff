"""What a person would call a row."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from tuplerank.schema import columns as rules
from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.model import Column
from tuplerank.schema.roles import Role
from tuplerank.schema.searchable import holds_days, holds_years

MOST_JOINED = 3  # a route has an airline and two airports
FEWEST_TO_JUDGE = 10  # values, to tell a category from prose
LONGEST_FLAG = 4  # characters of such values as Y, NL and 1B, which say little in a label


class Label(NamedTuple):
    columns: list[str]
    reason: str
    links: tuple[Reference, ...] = ()  # to the rows whose labels come first


def heaviest_columns(table: Table, texts: Mapping[str, Column]) -> dict[str, float]:
    """Those that name a row, or else its first text, with the weight. Values have no say, so no write alters it."""
    if named := rules.naming_columns(table.name, dict(texts)):
        return dict.fromkeys(named, rules.NAME_WEIGHT)
    prose = _prose(table, texts)
    first = [*prose, *(name for name in texts if name in table.primary_key)][:1]
    # In a table of nothing else, the one text is the name. A row that refers to others may only remark on them.
    is_name = len(prose) == 1 and not table.references
    return dict.fromkeys(first, rules.NAME_WEIGHT if is_name else rules.UNNAMED_LABEL_WEIGHT)


def find_label(table: Table, texts: Mapping[str, Column], role: Role, unshown: Collection[str]) -> Label:
    """`texts` are the text columns that repeat no other row. `unshown` names the tables whose labels say nothing."""
    if role.name == "subtype":
        return Label([], "it is that of its parent's row", role.owners)
    filled = {name: each for name, each in texts.items() if table.values(name) or table.size < FEWEST_TO_JUDGE}
    if named := rules.naming_columns(table.name, filled):
        # A team has a row for each year, all with one name.
        years = [name for name in table.primary_key or table.short_key if holds_years(table, name)]
        return Label(named + years[:1], "the name of the column says that it names the row")
    prose, links = _prose(table, filled), _telling_links(table, role, unshown)
    own = [name for name in prose if not links or not (_is_category(table, name) or _is_flag(table, name))]
    keys = [name for name in filled if name in table.primary_key and (not links or len(table.primary_key) == 1)]
    if own or keys:
        return Label([*own, *keys][:1], "no column names the row, and this is its first text")
    if not links:
        return Label([], "it has no name and no link, so it is called by its table and key")
    worded = [name for name in filled if name in prose or (_is_category(table, name) and " " in table.values(name)[0])]
    worded = [name for name in worded if not _is_flag(table, name) and not rules.is_contact_detail(texts[name])]
    times = [name for test in (holds_years, holds_days) for name in table.columns if test(table, name)]
    times = [name for name in times if name not in table.secrets and "created" not in name.lower()]
    # With nothing else, even a code tells it from the one row that it belongs to.
    codes = [name for name in prose if len(links) == 1]
    return Label(
        worded[:1] + times[:1] or codes[:1], "it has no name, so it is called after the rows that it joins", links
    )


def _prose(table: Table, texts: Mapping[str, Column]) -> list[str]:
    prose = [name for name in texts if name not in table.primary_key and not rules.is_link_attribute(texts[name])]
    return [name for name in prose if len(prose) == 1 or not rules.is_contact_detail(texts[name])]


def _telling_links(table: Table, role: Role, unshown: Collection[str]) -> tuple[Reference, ...]:
    """A player comes before the team of that year. The links by one type count as one."""
    links = [each for each in table.references if each.table not in unshown and each.table != table.name]
    links = [each for each in links if "by" not in rules.name_words(each.columns[-1])] or links
    links.sort(key=lambda each: (each not in role.owners, any(map(rules.is_year, each.columns))))
    chosen = list(dict.fromkeys(each.columns for each in links))[:MOST_JOINED]
    return tuple(each for each in links if each.columns in chosen)


def _is_category(table: Table, name: str) -> bool:
    values = table.values(name)
    return len(values) >= FEWEST_TO_JUDGE and 2 * len(set(values)) <= len(values)


def _is_flag(table: Table, name: str) -> bool:
    """A column that is mostly empty, or has only short codes, dates or numbers."""
    values = table.values(name)
    codes = sum(len(value) <= LONGEST_FLAG or 2 * sum(map(str.isdigit, value)) > len(value) for value in values)
    return table.size >= FEWEST_TO_JUDGE and (2 * len(values) < table.size or 2 * codes > len(values))
