"""A table's keys in ascending order, as a base stores them."""

import json
from array import array
from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import date, datetime
from decimal import Decimal
from uuid import UUID

import numpy as np

from tuplerank.aliases import Key, Value
from tuplerank.arrays import Array
from tuplerank.text.strings import Packed, Splice, Strings, pack

Columns = Sequence[Sequence[Value]]

_TAGGED: dict[str, tuple[type, Callable[[Value], str], Callable[[str], Value]]] = {
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (UUID, str, UUID),
    "decimal": (Decimal, str, Decimal),
    "datetime": (datetime, datetime.isoformat, datetime.fromisoformat),
    "date": (date, date.isoformat, date.fromisoformat),
}
_TYPE_ORDER = {type(None): 0, bool: 1, int: 1, float: 1, Decimal: 1, str: 2, bytes: 3, UUID: 4, date: 5, datetime: 6}


def _tag(value: Value) -> dict[str, str]:
    return next({tag: write(value)} for tag, (kind, write, _) in _TAGGED.items() if isinstance(value, kind))


def _untag(tagged: dict[str, str]) -> Value:
    tag = next(iter(tagged), None)
    return _TAGGED[tag][2](tagged[tag]) if tag in _TAGGED else tagged


encode_key = json.JSONEncoder(default=_tag, separators=(",", ":")).encode
decode_json = json.JSONDecoder(object_hook=_untag).decode


def decode_key(text: str) -> Key:
    return tuple(decode_json(text))


def sort_order(key: Key) -> list[tuple[int, Value]]:
    """SQLite lets one column hold several types, and a key with no constraint may hold NULL."""
    return [(_TYPE_ORDER.get(type(value), 7), 0 if value is None else value) for value in key]


def as_integers(columns: Columns) -> Array | None:
    """The keys as an array, if each is one integer."""
    if len(columns) != 1 or (len(columns[0]) and isinstance(columns[0][0], bool)):
        return None
    if isinstance(columns[0], np.ndarray):
        return columns[0]
    try:
        return np.frombuffer(array("q", columns[0]), np.int64)
    except (TypeError, OverflowError):
        return None


class Keys:
    """Stored as plain integers where possible, else as JSON."""

    def __init__(self, stored: Array | Packed) -> None:
        self.stored = stored
        self._texts = Strings(stored) if isinstance(stored, Packed) else None
        self._integers: Value = None if isinstance(stored, Packed) else stored.data
        self._places: dict[Key, int] | None = None

    def __len__(self) -> int:
        return len(self.stored if self._texts is None else self._texts)

    def __getitem__(self, place: int) -> Key:
        return (int(self.stored[place]),) if self._texts is None else decode_key(self._texts[place])

    def take(self, places: Array) -> list[Key]:
        if isinstance(self.stored, Packed):
            return [self[place] for place in places.tolist()]
        return list(zip(self.stored[places].tolist()))

    def find(self, key: Key) -> int:
        """The key's place, or -1."""
        if self._texts is None and len(key) == 1 and type(key[0]) is int:
            place = bisect_left(self._integers, key[0])
            return place if place < len(self) and self._integers[place] == key[0] else -1
        try:
            place = bisect_left(self, sort_order(key), key=sort_order)
        except (TypeError, ArithmeticError):  # values that cannot be compared with the stored ones
            return -1
        return place if place < len(self) and self[place] == key else -1

    def find_all(self, columns: Columns) -> Array:
        """The places of many keys, given column by column; -1 for those that are absent."""
        count, integers = len(columns[0]), as_integers(columns)
        if integers is not None and not isinstance(self.stored, Packed) and len(self):
            lowest, highest = int(self.stored[0]), int(self.stored[-1])
            if highest - lowest == len(self) - 1:
                return np.where((integers >= lowest) & (integers <= highest), integers - lowest, -1)
            places = np.minimum(np.searchsorted(self.stored, integers), len(self) - 1)
            return np.where(self.stored[places] == integers, places, -1)
        keys = zip(*(each.tolist() if isinstance(each, np.ndarray) else each for each in columns), strict=True)
        if self._places is None and count * 30 < len(self):
            return np.fromiter(map(self.find, keys), np.int64, count)
        if self._places is None:
            self._places = {key: place for place, key in enumerate(self.take(np.arange(len(self))))}
        return np.fromiter((self._places.get(key, -1) for key in keys), np.int64, count)

    def places_of(self, keys: Sequence[Key]) -> Array:
        return self.find_all(list(zip(*keys, strict=True))) if keys else np.zeros(0, np.int64)

    def spliced(self, splice: Splice, added: Sequence[Key]) -> "Keys":
        if not added and not len(splice.removed):
            return self
        stored, integers = self.stored, as_integers(list(zip(*added, strict=True)) or [[]])
        if integers is not None and not isinstance(stored, Packed):
            return Keys(splice.of_array(stored, integers))
        if not isinstance(stored, Packed):
            stored = pack([encode_key([value]) for value in stored.tolist()])
        return Keys(splice.of_strings(stored, list(map(encode_key, added))))


class KeyCollector:
    """Gathers a table's keys in the order that they are read."""

    def __init__(self) -> None:
        self.count = 0
        self._integers = [np.zeros(0, np.int64)]
        self._others: list[Key] | None = None

    def add(self, columns: Columns) -> None:
        self.count += len(columns[0])
        if self._others is None and (integers := as_integers(columns)) is not None:
            self._integers.append(integers)
            return
        if self._others is None:
            self._others = list(zip(np.concatenate(self._integers).tolist()))
        self._others += zip(*columns, strict=True)

    def places_with_repeats(self, keys: Keys, places: Array) -> Array:
        """From what `finish` gave, with the place of the earlier key for each repeat."""
        repeats, found = np.flatnonzero(places < 0), places.copy()
        read = self._others or list(zip(np.concatenate(self._integers).tolist()))
        found[repeats] = keys.places_of([read[place] for place in repeats.tolist()])
        return found

    def finish(self) -> tuple[Keys, Array]:
        """The sorted keys, and the place of each key as read. A repeat of an earlier key gets -1."""
        places = np.full(self.count, -1)
        if self._others is None:
            distinct, first = np.unique(np.concatenate(self._integers), return_index=True)
            places[first] = np.arange(len(distinct))
            return Keys(distinct), places
        first_read = dict(zip(reversed(self._others), range(self.count - 1, -1, -1), strict=True))
        try:
            ordered = sorted(first_read)
        except TypeError:
            ordered = sorted(first_read, key=sort_order)
        places[[first_read[key] for key in ordered]] = np.arange(len(ordered))
        keys = Keys(pack(list(map(encode_key, ordered))))
        keys._places = {key: place for place, key in enumerate(ordered)}
        return keys, places
