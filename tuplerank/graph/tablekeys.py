"""The keys that a table has now: those of the base, less the rows that have gone, and with those that have come."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arrays import NO_ROWS, Array
from tuplerank.graph.keys import Columns, Keys, as_integers, sort_order
from tuplerank.text.strings import Splice


@dataclass(frozen=True, eq=False)
class TableKeys:
    """A new key takes the next free place. A key that goes keeps its place until the merge, in case it comes back."""

    base: Keys
    added: Mapping[Key, int] = field(default_factory=dict)  # in the order of their places
    followers: Array = field(default_factory=lambda: NO_ROWS)  # by added key: the first place of the base after it
    gone: Array = field(default_factory=lambda: NO_ROWS)  # ascending places

    def __len__(self) -> int:
        return self.extent - len(self.gone)

    @property
    def extent(self) -> int:
        """How many places are taken."""
        return len(self.base) + len(self.added)

    def places(self) -> Array:
        return np.delete(np.arange(self.extent), self.gone)

    def are_present(self, places: Array) -> Array:
        present: Array = (places >= 0) & (places < self.extent)
        return present & ~np.isin(places, self.gone) if len(self.gone) else present

    def samples(self) -> list[Key]:
        """A few keys, which show the types that the table holds."""
        return self.take(np.array([0, self.extent // 2, self.extent - 1])) if self.extent else []

    def take(self, places: Array) -> list[Key]:
        size = len(self.base)
        if not self.added or places.max(initial=-1) < size:
            return self.base.take(places)
        old = iter(self.base.take(places[places < size]))
        return [next(old) if place < size else self._added_keys[place - size] for place in places.tolist()]

    def integers(self, places: Array) -> Array | None:
        """The keys as an array, if each is one integer."""
        stored, added = self.base.stored, self._added_integers
        if not isinstance(stored, np.ndarray) or added is None:
            return None
        keys, is_old = np.empty(len(places), np.int64), places < len(stored)
        keys[is_old], keys[~is_old] = stored[places[is_old]], added[places[~is_old] - len(stored)]
        return keys

    def find(self, key: Key) -> int:
        """The key's place, or -1."""
        place = self.base.find(key)
        if place < 0 and self.added:
            try:
                place = self.added.get(key, -1)
            except TypeError:  # a caller may give anything
                return -1
        return -1 if len(self.gone) and place in self.gone else place

    def find_all(self, columns: Columns) -> Array:
        """The places of many keys, given column by column; -1 for those that are absent."""
        places = self._ever_held(columns)
        return np.where(self.are_present(places), places, -1) if len(self.gone) else places

    def places_of(self, keys: Sequence[Key]) -> Array:
        return self.find_all(list(zip(*keys, strict=True))) if keys else NO_ROWS

    def edited(self, keys: Sequence[Key], present: Array) -> tuple["TableKeys", Array]:
        """With some distinct keys present or not; and their places, which are -1 for those that never had one."""
        places, added, followers = self._ever_held(list(zip(*keys, strict=True))), self.added, self.followers
        if len(arriving := np.flatnonzero((places < 0) & present)):
            arriving = arriving[_ascending([keys[each] for each in arriving.tolist()])]
            places[arriving] = self.extent + np.arange(len(arriving))
            new = [keys[each] for each in arriving.tolist()]
            added = {**added, **dict(zip(new, places[arriving].tolist(), strict=True))}
            followers = np.concatenate([followers, self._followers_of(new)])
        elif np.array_equal(self.are_present(places), present):
            return self, places
        gone = np.union1d(np.setdiff1d(self.gone, places[present]), places[~present & (places >= 0)])
        return TableKeys(self.base, added, followers, gone), places

    @cached_property
    def out_of_place(self) -> Array:
        """The added places in the order of their keys, unless that is the order of all places."""
        ascending = self._added_in_order
        is_in_order = (self.followers == len(self.base)).all() and (np.diff(ascending) > 0).all()
        return NO_ROWS if is_in_order else ascending + len(self.base)

    def merged(self) -> tuple[Keys, Array]:
        """All in one, and the present place of each."""
        size = len(self.base)
        added = self._added_in_order[self.are_present(self._added_in_order + size)]
        splice = Splice(self.gone[self.gone < size], self.followers[added])
        return self.base.spliced(splice, self.take(added + size)), splice.of_array(np.arange(size), added + size)

    @cached_property
    def _added_keys(self) -> list[Key]:
        return list(self.added)

    @cached_property
    def _added_integers(self) -> Array | None:
        keys = self._added_keys
        return None if keys and len(keys[0]) > 1 else as_integers([[value for (value,) in keys]])

    @cached_property
    def _added_in_order(self) -> Array:
        integers = self._added_integers
        return _ascending(self._added_keys) if integers is None else np.argsort(integers, kind="stable")

    def _ever_held(self, columns: Columns) -> Array:
        places = self.base.find_all(columns)
        for index in np.flatnonzero(places < 0).tolist() if self.added else ():
            places[index] = self.added.get(tuple(column[index] for column in columns), -1)
        return places

    def _followers_of(self, keys: Sequence[Key]) -> Array:
        integers, stored = as_integers(list(zip(*keys, strict=True))), self.base.stored
        if integers is not None and isinstance(stored, np.ndarray):
            return np.searchsorted(stored, integers)
        return np.array([bisect_left(self.base, sort_order(key), key=sort_order) for key in keys], np.int64)


def _ascending(keys: Sequence[Key]) -> Array:
    try:
        order = sorted(range(len(keys)), key=keys.__getitem__)
    except TypeError:
        order = sorted(range(len(keys)), key=lambda index: sort_order(keys[index]))
    return np.array(order, np.int64)
