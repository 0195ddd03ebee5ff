"""This host's newest base, which its processes share. With no directory, it lives in one process's memory."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

from tuplerank.aliases import Json
from tuplerank.db.offload import compute
from tuplerank.db.turns import Turn
from tuplerank.errors import TupleRankError
from tuplerank.hashing import digest
from tuplerank.schema.catalog import SchemaMap
from tuplerank.schema.model import Schema
from tuplerank.search.view import View
from tuplerank.snapshots.keep.directory import Directory, PreparedFiles
from tuplerank.snapshots.origin import Origin
from tuplerank.snapshots.version import StoredBase, Version

SWEEP_SECONDS = 5.0  # between tries to remove an old base that some process still maps

log = logging.getLogger("tuplerank")


class Refreshed(NamedTuple):
    """What the last refresh on this host arrived at. The edits themselves are not stored: the journal has them."""

    origin: Origin
    rows: int
    links: int


class Bases:
    def __init__(self, directory: Directory | None) -> None:
        self._directory, self._turn = directory, Turn()
        self._held: tuple[tuple[int, ...], Version | None] = (), None  # with the manifest's status at the time
        self._notes: dict[str, Json] = {}
        self._next_sweep: float | None = None

    def latest(self) -> Version | None:
        seen, version = self._held
        if self._directory and (status := self._directory.manifest_status()) != seen:
            version = compute(self._load, self._directory, version) or version
            self._held = status, version
        return version

    def lock(self) -> AbstractContextManager[bool]:
        """Says whether it was free. One maker of a base at a time holds it, among threads, tasks and processes."""
        return self._directory.lock() if self._directory else self._turn.if_free()

    def put(self, new: Version, warm: Callable[[View], None], *, or_in_memory: bool) -> Version:
        """Call it under `lock`. Other processes see the base only once all that `warm` prepares is beside it."""
        directory, held = self._directory, self._held[1]
        if directory:
            try:
                return self._write(directory, new, warm, held.view if held else None)
            except TupleRankError as error:
                directory.sweep((directory.read_manifest() or {}).get("name"))
                if not or_in_memory:
                    raise
                log.warning("%s The snapshot is kept in memory.", error)
        warm(new.view)
        version = Version(new.view, new.origin, new.checked, StoredBase("", new.origin))
        self._held = directory.manifest_status() if directory else (), version
        return version

    def amend(self, stored: StoredBase, origin: Origin, schema: Schema) -> StoredBase:
        """Record that a base also holds for another origin. Without that, a new process only has to find out again."""
        with suppress(TupleRankError), self.lock() as locked:
            if locked and (held := self.latest()) and held.stored is stored:
                amended, status = StoredBase(stored.name, origin), self._held[0]
                if self._directory and stored.name:
                    self._directory.write_manifest(_manifest(amended) | {"schema": schema.to_json()})
                    status = self._directory.manifest_status()
                self._held = status, Version(_with_schema(held.view, schema), origin, held.checked, amended)
                return amended
        return stored

    def tidy(self, *, now: bool = False) -> None:
        """Remove the files of earlier bases, once no process maps them."""
        directory, due = self._directory, self._next_sweep
        if directory and due is not None and (now or time.monotonic() > due):
            with suppress(TupleRankError), directory.lock() as locked:
                if locked and (manifest := directory.read_manifest()):
                    self._sweep(directory, manifest["name"])

    @contextmanager
    def released(self) -> Iterator[None]:
        """Let go of the mapped files, and tidy up once the caller has too. They are mapped again when needed."""
        if (held := self._held[1]) and held.stored and held.stored.name:
            self._held = (), None
        del held
        yield
        self.tidy(now=True)

    def note_refresh(self, version: Version) -> None:
        snapshot = version.view.snapshot
        self._note("refreshed", [version.origin.to_json(), snapshot.row_count, snapshot.link_count])

    def refreshed_after(self, version: Version) -> Refreshed | None:
        found = [Refreshed(Origin.from_json(origin), *sizes) for origin, *sizes in self._noted("refreshed")]
        return next((each for each in found if each.origin.as_of > version.origin.as_of), None)

    def note_schema_map(self, schema_map: SchemaMap, *, wanted: bool) -> None:
        """Of another snapshot that a refresh of this one should bring up to date, in whichever process."""
        pairs = sorted(schema_map.items(), key=str)
        self._note(f"schema-map-{digest(pairs)}", pairs if wanted else None)

    def schema_maps(self) -> list[SchemaMap]:
        return list(map(dict, self._noted("schema-map-")))

    def is_first(self, occasion: str) -> bool:
        """True only once, for all processes that share the directory."""
        if (name := f"said-{occasion}") in self._notes:
            return False
        is_first = not self._noted(name)
        self._note(name, True)
        return is_first

    def _note(self, name: str, value: Json) -> None:
        self._notes[name] = value
        if self._directory:
            self._directory.note(name, value)

    def _noted(self, prefix: str) -> list[Json]:
        if self._directory:
            return self._directory.notes(f"{prefix}*")
        return [value for name, value in list(self._notes.items()) if name.startswith(prefix) and value is not None]

    def _write(self, directory: Directory, new: Version, warm: Callable[[View], None], earlier: View | None) -> Version:
        directory.sweep((directory.read_manifest() or {}).get("name"))
        stored = StoredBase(directory.write_base(new.view.snapshot), new.origin)
        # Reading it back frees the maker's arrays, and lets processes share the mapped ones.
        snapshot, files = directory.read_base(stored.name) or new.view.snapshot, PreparedFiles(directory, stored.name)
        warm(View(snapshot, files))
        warm(view := View(snapshot, files, earlier))
        version = Version(view, new.origin, new.checked, stored)
        directory.write_manifest(_manifest(stored))
        self._held = directory.manifest_status(), version
        self._sweep(directory, stored.name)
        directory.remove_abandoned_neighbours()
        return version

    def _sweep(self, directory: Directory, kept: str) -> None:
        self._next_sweep = time.monotonic() + SWEEP_SECONDS if directory.sweep(kept) else None

    def _load(self, directory: Directory, held: Version | None) -> Version | None:
        if not (manifest := directory.read_manifest()):
            return None
        stored = StoredBase(manifest["name"], Origin.from_json(manifest["origin"]))
        if held and held.stored and held.stored.name == stored.name:
            if _manifest(held.stored)["origin"] == _manifest(stored)["origin"]:
                return held
            view = held.view
        elif snapshot := directory.read_base(stored.name):
            view = View(snapshot, PreparedFiles(directory, stored.name), held.view if held else None)
            self._next_sweep = time.monotonic() + SWEEP_SECONDS if held else None
        else:
            return None
        view = _with_schema(view, Schema.from_json(manifest["schema"])) if "schema" in manifest else view
        return Version(view, stored.origin, stored.as_of, stored)


def _manifest(stored: StoredBase) -> dict[str, Json]:
    return {"name": stored.name, "origin": stored.origin.to_json()}


def _with_schema(view: View, schema: Schema) -> View:
    snapshot = view.snapshot
    if schema.to_json() == snapshot.schema.to_json():
        return view
    return view.followed_by(replace(snapshot, schema=schema, base=snapshot.base or snapshot))
