"""The folder that holds one snapshot and the bounds prepared for it."""

import logging
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

from tuplerank.arrays import Contents
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Origin, Snapshot
from tuplerank.hashing import digest
from tuplerank.snapshots.keep import arrayfile

KEPT_PREPARED_FILES = 12
ABANDONED_SECONDS = 30 * 86400
Version = tuple[int, ...]
log = logging.getLogger("tuplerank")


def open_directory(cache_dir: str | os.PathLike[str] | None, key: object) -> "Directory | None":
    """None where no folder was asked for and the default one cannot be made."""
    chosen = cache_dir or os.environ.get("TUPLERANK_CACHE_DIR")
    root: Path | str = "the home folder"
    try:
        root = Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("tuplerank")
        root.mkdir(0o700, parents=True, exist_ok=True)
        (root / digest(key)).mkdir(0o700, exist_ok=True)
    except (OSError, RuntimeError, KeyError) as error:
        if chosen:
            raise _unwritable(root, error) from None
        log.warning("%s The snapshot is kept in memory.", _unwritable(root, error))
        return None
    return Directory(root / digest(key))


class Directory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.snapshot_path = path / "snapshot"
        self._origin_path = path / "origin"

    def versions(self) -> tuple[Version, Version]:
        """Of the snapshot's file and of its origin's. Each differs once the file has been replaced or touched."""
        return _version(self.snapshot_path), _version(self._origin_path)

    def load(self) -> Snapshot | None:
        contents = arrayfile.read(self.snapshot_path)
        with suppress(OSError):
            os.utime(self.path)
        return Snapshot.from_contents(*contents) if contents else None

    def load_origin(self, snapshot: Snapshot) -> Origin:
        contents = arrayfile.read(self._origin_path)
        if contents and contents[0]["of"] == snapshot.version:
            return Origin.from_json(contents[0]["origin"])
        return snapshot.origin

    def save_origin(self, snapshot: Snapshot) -> None:
        with suppress(OSError):  # an older origin only costs another look at the database
            origin = {"of": snapshot.version, "origin": snapshot.origin.to_json()}
            arrayfile.write(self._origin_path, origin, {})

    def publish(self, snapshot: Snapshot) -> None:
        """Call it under `lock`. Processes that have mapped the old snapshot keep it until they move on."""
        try:
            for leftover in self.path.glob(f"*{arrayfile.PARTIAL_SUFFIX}"):
                leftover.unlink(missing_ok=True)
            arrayfile.write(self.snapshot_path, *snapshot.contents())
        except OSError as error:
            raise _unwritable(self.path, error) from None
        self.save_origin(snapshot)
        for view in self.path.glob("prepared-*"):
            if snapshot.identifier not in view.name:
                view.unlink(missing_ok=True)
        self._remove_abandoned_folders()

    def load_prepared(self, snapshot: Snapshot, key: object) -> Contents | None:
        return arrayfile.read(self._prepared_path(snapshot, key))

    def save_prepared(self, snapshot: Snapshot, key: object, contents: Contents) -> None:
        with suppress(OSError):  # it can always be computed again
            arrayfile.write(self._prepared_path(snapshot, key), *contents)
            by_age = sorted(self.path.glob("prepared-*"), key=lambda path: path.stat().st_mtime)
            for old in by_age[:-KEPT_PREPARED_FILES]:
                old.unlink()

    def note(self, kind: str, value: object, *, wanted: bool) -> None:
        """Each note is a file, so that processes need no lock to add one."""
        path = self.path / f"{kind}-{digest(value)}"
        with suppress(OSError):
            arrayfile.write(path, {"note": value}, {}) if wanted else path.unlink()

    def notes(self, kind: str) -> list[Any]:
        found = map(arrayfile.read, sorted(self.path.glob(f"{kind}-{'?' * 32}")))
        return [contents[0]["note"] for contents in found if contents]

    @contextmanager
    def lock(self) -> Iterator[bool]:
        """Says whether it was free. The lock dies with its holder."""
        import filelock  # slow to import, and most commands take no lock

        lock = filelock.FileLock(self.path / "lock", mode=0o600, thread_local=False)
        try:
            self.path.mkdir(0o700, parents=True, exist_ok=True)
            with suppress(filelock.Timeout):
                lock.acquire(blocking=False)
        except OSError as error:
            raise _unwritable(self.path, error) from None
        try:
            yield lock.is_locked
        finally:
            lock.release()

    def _remove_abandoned_folders(self) -> None:
        """Those of a configuration or a database that nobody has opened or refreshed for a month."""
        for other in self.path.parent.glob("[0-9a-f]" * 32):
            with suppress(OSError):
                if (other / "origin").exists() and time.time() - other.stat().st_mtime > ABANDONED_SECONDS:
                    shutil.rmtree(other)

    def _prepared_path(self, snapshot: Snapshot, key: object) -> Path:
        return self.path / f"prepared-{snapshot.identifier}-{digest(key)}"


def _version(path: Path) -> Version:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _unwritable(path: Path | str, error: Exception) -> TupleRankError:
    cause = getattr(error, "strerror", None) or error
    return TupleRankError(f"Cannot write to {path}: {cause}. Free some space, or set TUPLERANK_CACHE_DIR.")
