"""Which columns hold credentials, from names and a sample of values. docs/safety.md lists the rules."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

from tuplerank.schema import secret_names as names
from tuplerank.schema.catalog import Catalog, Reference, Table
from tuplerank.schema.columns import TEXT_KINDS, name_words
from tuplerank.schema.expressions import holds_json
from tuplerank.schema.model import Screen
from tuplerank.schema.searchable import identifies
from tuplerank.schema.secret_values import CARD_SHAPE, MASK, is_uuid, looks_random, masked, passes_luhn

NEARLY_ALL = 0.8  # an eighth of all MD5 digests pass for UUIDs
FEWEST_VALUES = 5  # to judge a whole column by; with fewer, each value is judged alone
SHORTEST_SESSION_ID = 16  # a shorter one could be guessed, so it is no credential
SHORTEST_TOKEN = 20  # of those that Devise, Rails and Python's `secrets` make
_TOKEN = re.compile(r"[\w+/=.:-]+", re.ASCII)
_STRING_KINDS = (*TEXT_KINDS, "bytes", "uuid", "json")


def withhold(catalog: Catalog, listed: Mapping[str, Collection[str]]) -> None:
    """Fills in each table's `secrets`, `unkeyable` and `screens`. `listed` has the columns that are asked for."""
    referred = {(each.table, each.referenced) for table in catalog.tables.values() for each in _declared(table)}
    for table in catalog.tables.values():
        asked = {*listed[table.name], *_plain_ids(table, referred)}
        table.secrets = {name: reason for name, reason in _secrets(table).items() if name not in asked}
        for name, column in table.columns.items():
            is_read = column.kind in TEXT_KINDS or holds_json(column, table.source) or identifies(table, name)
            if is_read and name not in asked and not names.names_an_ordinary_code(name):
                beside = tuple(table.columns[each] for each in _names_beside(table, name))
                values = table.sample[name] if column.kind in TEXT_KINDS else table.values(name)
                table.screens[name] = Screen(column, beside, _may_hold_cards(values))
        table.unkeyable = set(table.secrets) | {name for name in table.screens if _spoils_a_key(table, name)}
        table.unkeyable |= {name for name in table.screens if f"{table.name}.{name}" in catalog.findings}

    spreading = True
    while spreading:  # a foreign key repeats what it refers to
        spreading = False
        for table in catalog.tables.values():
            for reference in _declared(table):
                target = catalog.tables[reference.table]
                for own, theirs in zip(reference.columns, reference.referenced, strict=True):
                    if theirs in target.unkeyable and own not in table.secrets and own not in listed[table.name]:
                        table.secrets[own], spreading = f"it repeats {target.name}.{theirs}", True
                        table.unkeyable.add(own)
                    elif theirs not in target.screens:
                        table.screens.pop(own, None)


def _declared(table: Table) -> list[Reference]:
    return [each for each in table.references if not each.guessed]


def _secrets(table: Table) -> dict[str, str]:
    linking = {name for reference in _declared(table) for name in reference.columns}
    of_credentials, found = names.holds_credentials(table.source.table, list(table.columns)), {}
    for name, column in table.columns.items():
        if column.kind in ("integer", "decimal") and name not in linking and names.names_a_secret_number(name):
            found[name] = "it looks like a secret"
        elif column.kind not in _STRING_KINDS:
            continue
        elif names.names_a_secret(name):
            found[name] = "it looks like a secret"
        elif name in linking or names.names_an_ordinary_code(name):
            continue
        elif of_credentials and column.kind != "enum" and names.names_content(name):
            found[name] = "it looks like a secret, by its table's name"
        elif not _names_beside(table, name) and _has_secret_values(table, name):
            found[name] = "its values look like secrets"

    # Where no other column holds the token or the session's id, the key does.
    others = [name for name in found if not {"data", "payload", "sess", "csrf"} & set(name_words(name))]
    if of_credentials and not others:
        for key in table.primary_key if len(table.primary_key) == 1 else ["id"]:
            if key in table.columns and key not in linking and _is_the_credential(table, key):
                found.setdefault(key, "it looks like a secret, by its table's name")
    return found


def _is_the_credential(table: Table, key: str) -> bool:
    values, kind = table.sample.get(key, ()), table.columns[key].kind
    if kind not in _STRING_KINDS or not all(map(_is_long_token, values)):
        return False
    holds_uuids = kind == "uuid" or (values and all(map(is_uuid, values)))
    return not (holds_uuids and names.may_hold_other_tokens(table.source.table, list(table.columns)))


def _plain_ids(table: Table, referred: Collection[tuple[str, tuple[str, ...]]]) -> tuple[str, ...]:
    """An `id` that other tables refer to is passed around freely, however random it looks."""
    if len(table.primary_key) != 1 or (table.name, table.primary_key) not in referred:
        return ()
    words = name_words(table.primary_key[0])
    is_id = words[-1:] == ["id"] and "session" not in words
    return table.primary_key if is_id and not names.holds_credentials(table.source.table, list(table.columns)) else ()


def _has_secret_values(table: Table, name: str) -> bool:
    values, words = table.sample.get(name, ()), name_words(name)
    cards, is_key = _may_hold_cards(values), name in table.primary_key

    def is_session_id(value: str) -> bool:
        return _is_long_token(value) and (not is_key if is_uuid(value) else looks_random(value))

    def is_short_token(value: str) -> bool:
        mixed = value.lower() != value != value.upper()
        return _is_long_token(value) and len(value) >= SHORTEST_TOKEN and mixed and looks_random(value)

    if re.search(r"sess(ion)? ?id$|\b(session|sid)$", " ".join(words)) and _share(is_session_id, values) >= NEARLY_ALL:
        return True
    if len(values) < FEWEST_VALUES and not is_key and words[-1:] not in (["code"], ["key"]):
        return False
    is_id = is_key or words[-1:] in (["id"], ["uid"])
    return (
        _share(lambda value: masked(value, cards) == MASK or (not is_id and is_short_token(value)), values)
        >= NEARLY_ALL
    )


def _spoils_a_key(table: Table, name: str) -> bool:
    """A stray credential does not cost a table its declared key; that row is left out instead."""
    screen, values = table.screens[name], table.sample.get(name, ())
    share = _share(lambda value: masked(value, screen.cards) != value, values)
    if any(name in key for key in (table.primary_key, *table.unique_keys)):
        return share >= 0.5
    beside = [value for each in _names_beside(table, name) for value in table.sample.get(each, ())]
    return share > 0 or any(map(names.names_a_secret_entry, beside))


def _names_beside(table: Table, name: str) -> list[str]:
    """If the column holds the values of settings, the columns that may name them."""
    settings = names.holds_settings(table.source.table)
    if not (names.names_a_value(name) or (settings and name_words(name)[-1:] in (["data"], ["content"], ["text"]))):
        return []
    return [
        other
        for other, column in table.columns.items()
        if column.kind in TEXT_KINDS
        and other != name
        and (names.names_a_setting(other) or (settings and other in (*table.primary_key, "code")))
    ]


def _may_hold_cards(values: Sequence[str]) -> bool:
    """A tenth of all serial numbers pass a card's checksum by chance, but then the rest do not."""
    numbers = {match[0] for value in values for match in CARD_SHAPE.finditer(value)}
    return len(numbers) < FEWEST_VALUES or _share(passes_luhn, list(numbers)) >= 0.5


def _is_long_token(value: str) -> bool:
    return len(value) >= SHORTEST_SESSION_ID and _TOKEN.fullmatch(value) is not None


def _share(test: Callable[[str], bool], values: Sequence[str]) -> float:
    return sum(map(test, values)) / len(values) if values else 0.0
