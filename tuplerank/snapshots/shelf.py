"""This host's newest snapshot, with what has been prepared for it."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tuplerank.db.offload import compute
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Origin
from tuplerank.schema.catalog import SchemaMap
from tuplerank.search.view import View
from tuplerank.snapshots.keep.directory import Directory, Version

log = logging.getLogger("tuplerank")


class Shelf:
    """With no folder, it lives in this process's memory."""

    def __init__(self, folder: Directory | None) -> None:
        self.folder = folder
        self._schema_maps: list[Any] = []
        self._occasions: set[str] = set()
        self._locks: dict[int, threading.Lock] = {}  # by process, since a child may inherit one that is held
        self._held: tuple[tuple[Version, Version], View | None] = (((), ()), None)

    def get(self) -> View | None:
        """Whether or not it is current."""
        seen, view = self._held
        if self.folder and (versions := self.folder.versions()) != seen:
            if versions[0] != seen[0]:
                snapshot = compute(self.folder.load)
                view = View(snapshot, self.folder) if snapshot else None
            if view:
                view.snapshot.origin = self.folder.load_origin(view.snapshot)
            self._held = versions, view
        return view

    def put(self, view: View, *, or_in_memory: bool) -> View:
        """Call it under `lock`."""
        if self.folder:
            try:
                compute(self.folder.publish, view.snapshot)
                # Reading it back frees the builder's arrays, and lets processes share the mapped ones.
                return self.get() or view
            except TupleRankError as error:
                if not or_in_memory:
                    raise
                log.warning("%s The snapshot is kept in memory.", error)
        self._held = self.folder.versions() if self.folder else self._held[0], view
        return view

    def set_origin(self, view: View, origin: Origin) -> None:
        view.snapshot.origin = origin
        if self.folder:
            self.folder.save_origin(view.snapshot)

    def note_schema_map(self, schema_map: SchemaMap, *, wanted: bool) -> None:
        """Of another snapshot that a refresh of this one should bring up to date, in whichever process."""
        pairs = sorted(schema_map.items(), key=str)
        self._schema_maps = [each for each in self._schema_maps if each != pairs] + [pairs] * wanted
        if self.folder:
            self.folder.note("schema-map", pairs, wanted=wanted)

    def is_first(self, occasion: str) -> bool:
        """True only once, for all processes that share the folder."""
        if occasion in self._occasions:
            return False
        self._occasions.add(occasion)
        if self.folder:
            if occasion in self.folder.notes("said"):
                return False
            self.folder.note("said", occasion, wanted=True)
        return True

    def schema_maps(self) -> list[SchemaMap]:
        return list(map(dict, self.folder.notes("schema-map") if self.folder else self._schema_maps))

    @contextmanager
    def lock(self) -> Iterator[bool]:
        """Says whether it was free. One builder at a time holds it, among threads, tasks and processes."""
        if self.folder:
            with self.folder.lock() as locked:
                yield locked
            return
        lock = self._locks.setdefault(os.getpid(), threading.Lock())
        locked = lock.acquire(blocking=False)
        try:
            yield locked
        finally:
            if locked:
                lock.release()
