"""Ids, UUIDs and dates as people type them. A key is looked up among the keys, so it takes no room in the index."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import date
from uuid import UUID

import numpy as np

from tuplerank.graph.keyforms import find_key
from tuplerank.graph.snapshot import Snapshot
from tuplerank.schema.columns import ID_WEIGHT, NAME_WEIGHT, OTHER_WEIGHT, is_known_by_number
from tuplerank.text.index import AS_TYPED, Occurrences

# A key matches as a field of its own, numbered after the table's text columns. It has one of these weights.
KEY_WEIGHTS = (NAME_WEIGHT, OTHER_WEIGHT, ID_WEIGHT, ID_WEIGHT / 3)
MEANT, LIKELY, POSSIBLE, REMOTE = range(len(KEY_WEIGHTS))
BEFORE_A_NUMBER = frozenset(["no", "nr", "number", "id"])
_UUID_PARTS = (8, 4, 4, 4, 12)  # the digits between its hyphens
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH = rf"({'|'.join(name[:3] for name in _MONTHS)})[a-z]{{0,6}}\.?"
_DAY = r"(\d\d?)(?:st|nd|rd|th|\.)?"
_DATE = re.compile(
    rf"(?<!\S)(?:{_DAY} {_MONTH},? |{_MONTH} {_DAY},? |(\d\d?)[./-](\d\d?)[./-])(\d{{4}})(?!\S)",
    re.IGNORECASE | re.ASCII,
)


def text_width(snapshot: Snapshot) -> int:
    return max((len(entity.text) for entity in snapshot.schema.entities), default=0)


def as_number(parts: tuple[str, ...]) -> int | None:
    return int(parts[0]) if len(parts) == 1 and re.fullmatch("[0-9]{1,18}", parts[0]) else None


def number_fields(snapshot: Snapshot, named: Collection[int], marked: bool, others: bool) -> dict[int, int]:
    """By table, how surely a number is its id. It may follow the table's name or a #, and `others` may be meant too."""
    fields: dict[int, int] = {}
    for table, entity in enumerate(snapshot.schema.entities):
        if [column.kind for column in entity.key] != ["integer"] or entity.derived:
            continue
        if named:
            fields |= {table: MEANT} if table in named else {}
        elif entity.role == "entity" and is_known_by_number(entity.source.table):
            fields[table] = MEANT if marked else POSSIBLE
        elif entity.role == "entity" and (marked or others):
            fields[table] = LIKELY if marked else REMOTE
    return fields


def uuid_fields(snapshot: Snapshot) -> dict[int, int]:
    kinds = [[column.kind for column in entity.key] for entity in snapshot.schema.entities]
    return {table: MEANT for table, each in enumerate(kinds) if each in (["uuid"], ["bytes"])}


def as_uuid(parts: tuple[str, ...]) -> UUID | None:
    is_one = tuple(map(len, parts)) in (_UUID_PARTS, (32,)) and re.fullmatch("[0-9a-f]+", "".join(parts))
    return UUID("".join(parts)) if is_one else None


def keyed(snapshot: Snapshot, key: object, fields: Mapping[int, int]) -> Occurrences:
    """The rows that have this key, in the tables of `fields`."""
    places = {table: find_key(snapshot.keys[table], (key,)) for table in sorted(fields)}
    tables = [table for table, place in places.items() if place >= 0]
    rows = np.array([snapshot.links.first_row[table] + places[table] for table in tables], np.uint32)
    columns = np.array([text_width(snapshot) + fields[table] for table in tables], np.uint16)
    ones = np.ones(len(rows), np.uint32)
    return Occurrences(rows, columns, ones - 1, ones, ones.astype(np.uint16), np.full(len(rows), AS_TYPED, np.uint8))


def with_iso_dates(text: str, is_stored: Callable[[str], bool]) -> str:
    """`5 March 2024` and `5/3/2024` also stand for the date as it is stored. Both orders of day and month are tried."""

    def either(match: re.Match[str]) -> str:
        day, name, other_name, other_day, first, second, year = match.groups()
        month = [each[:3] for each in _MONTHS].index((name or other_name or "jan").lower()) + 1
        days = []
        for pair in [(first, second), (second, first)] if first else [(month, day or other_day)]:
            with suppress(ValueError):
                days.append(date(int(year), *map(int, pair)).isoformat())
        stored = list(filter(is_stored, dict.fromkeys(days)))
        return " or ".join([f'"{match[0]}"', *stored]) if stored else match[0]

    return text if '"' in text else _DATE.sub(either, text)
