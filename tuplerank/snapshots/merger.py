"""Making a version's edits part of a new base, and storing that for the host."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

from tuplerank.arrays import Array
from tuplerank.db.offload import compute
from tuplerank.db.turns import Chore
from tuplerank.errors import TupleRankError
from tuplerank.search.view import View
from tuplerank.snapshots.apply.merge import is_merge_due, merge
from tuplerank.snapshots.keep.bases import Bases
from tuplerank.snapshots.settings import Settings
from tuplerank.snapshots.version import StoredBase, Version
from tuplerank.store.store import State

log = logging.getLogger("tuplerank")


class Merger:
    def __init__(self, settings: Settings, bases: Bases) -> None:
        self._settings, self._bases, self._chore = settings, bases, Chore(uses_connections=False)
        self._unstored = WeakKeyDictionary[View, View]()  # for versions whose merge could not become the host's base
        self.last_state: State | None = None  # whose rates a new base is prepared for

    def is_due(self, version: Version) -> bool:
        return is_merge_due(version.view.snapshot, version.behind)

    def merge_behind(self, version: Version, state: State | None) -> None:
        def work() -> None:
            try:
                with self._bases.lock() as locked:
                    if locked and self._is_latest(version.stored):
                        self.store(version, state, or_in_memory=True)
            except (TupleRankError, MemoryError) as error:
                log.warning("The recent changes were not merged into the snapshot. %s", error)

        self._chore.start(work)

    def merged(
        self, version: Version, state: State | None, *, or_in_memory: bool, instead_of: StoredBase | None = None
    ) -> Version:
        """It becomes the host's base, unless the version is a private one or another base is made meanwhile."""
        replaced, view = instead_of or version.stored, version.view
        if view.base is None and not instead_of and not self.is_due(version):
            return version
        if replaced and view not in self._unstored:
            with self._bases.lock() as locked:
                if locked and self._is_latest(replaced):
                    return self.store(version, state, or_in_memory=or_in_memory)
        if view.base and view not in self._unstored:
            self._unstored[view] = view.followed_by(compute(merge, view.snapshot).snapshot)
        return replace(version, view=self._unstored.get(view, view), stored=instead_of)

    def store(self, version: Version, state: State | None, *, or_in_memory: bool) -> Version:
        """Call it under the lock of the bases."""
        self.last_state = state
        return compute(self._store, version, state, or_in_memory)

    def finish(self) -> None:
        self._chore.finish()

    def _store(self, version: Version, state: State | None, or_in_memory: bool) -> Version:
        view, earlier = version.view, None
        if view.base:
            snapshot, moved = merge(view.snapshot)
            earlier, view = (view.base, moved), view.followed_by(snapshot)
        warm = partial(self._warm, state, earlier)
        return self._bases.put(replace(version, view=view), warm, or_in_memory=or_in_memory)

    def _warm(self, state: State | None, earlier: tuple[View, Array] | None, view: View) -> None:
        with suppress(TupleRankError):  # rates that do not fit are refused by the query that uses them
            view.warm(self._settings.rates(view.snapshot, state.weights if state else {}).values, earlier)

    def _is_latest(self, stored: StoredBase | None) -> bool:
        latest = self._bases.latest()
        return latest is not None and latest.stored is stored
