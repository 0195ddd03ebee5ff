"""Finding a row from a key as a person, a program or a command line gives it."""

import enum
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from itertools import product
from unicodedata import normalize
from uuid import UUID

import numpy as np

from tuplerank.aliases import Key, Value
from tuplerank.errors import TupleRankError, unknown
from tuplerank.graph.tablekeys import TableKeys
from tuplerank.schema.model import Entity

_FROM_TEXT: list[Callable[[str], Value]] = [
    int,
    Decimal,
    float,
    UUID,
    lambda text: bytes.fromhex(text.removeprefix("\\x")),
    date.fromisoformat,
    datetime.fromisoformat,
    lambda text: {"true": True, "false": False}[text.lower()],
]


def key_values(entity: Entity, given: object) -> Key:
    """The values of the key or of the short key, in order, from one value, a tuple, or a mapping by column."""
    names, short = ([column.name for column in key] for key in (entity.key, entity.short_key))
    if isinstance(given, Mapping):
        for name in given:
            if name not in names:
                raise unknown("key column", name, names, repr(entity.name))
        names = short if given.keys() == set(short) and short else names
        short, given = [], tuple(given[name] for name in names if name in given)
    values = tuple(given) if isinstance(given, tuple | list) else (given,)
    if len(values) != len(names) and len(values) != (len(short) or None):
        columns = ", ".join(column.name for column in entity.short_key or entity.key)
        raise TupleRankError(f"The key of {entity.name!r} is ({columns}); give one value for each column.")
    return values


def find_key(keys: TableKeys, values: Key) -> int:
    """The row's place, or -1. A value may be given as text, and SQLite may have stored it as text."""
    values = tuple(UUID(int=each.int) if isinstance(each, UUID) else each for each in values)  # asyncpg has a subclass
    if (place := keys.find(values)) >= 0 or not len(keys):
        return place
    # Only forms of a type that the table holds are worth trying.
    samples = keys.samples()
    options = []
    for index, value in enumerate(values):
        stored = {type(sample[index]) for sample in samples}
        forms = _forms(value)
        if isinstance(value, str) and isinstance(samples[0][index], str):
            forms.append(value.ljust(len(samples[0][index])))  # PostgreSQL pads char(n)
        options.append([form for form in forms if type(form) in stored] or forms)
    return next((place for key in product(*options) if (place := keys.find(key)) >= 0), -1)


def spellings(key: Sequence[Value]) -> Iterator[Key]:
    """Of a key from a file. An accent may be one character there and two in the database, or the other way round."""
    yield tuple(key)
    trimmed = tuple(value.strip() if isinstance(value, str) else value for value in key)
    yield trimmed
    for form in "NFC", "NFD":
        yield tuple(normalize(form, value) if isinstance(value, str) else value for value in trimmed)


def _forms(value: Value) -> list[Value]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, enum.Enum):
        return [value.name, value.value]
    if isinstance(value, UUID):
        return [value, value.hex, str(value), value.bytes]
    if isinstance(value, datetime):
        return [value, value.isoformat(" ", "microseconds"), value.isoformat(" "), value.isoformat()]
    if not isinstance(value, str):
        return [value, str(value), *([float(value)] if isinstance(value, Decimal) else [])]
    forms = [value]
    for read in _FROM_TEXT if len(value) < 1000 else ():
        with suppress(ValueError, ArithmeticError, KeyError):
            parsed = read(value)
            forms += _forms(parsed) if isinstance(parsed, UUID | datetime) else [parsed]
    return forms
