"""The folder that holds one base, and what has been prepared for it.

A file that may be mapped has a name of its own and is never replaced. The small file `origin` names the present base.
"""

import logging
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from tuplerank.aliases import CacheDir, Json
from tuplerank.arrays import Contents
from tuplerank.errors import TupleRankError
from tuplerank.graph.snapshot import Snapshot
from tuplerank.hashing import digest
from tuplerank.snapshots.keep import arrayfile
from tuplerank.snapshots.keep.encoding import decode, encode

KEPT_PREPARED_FILES = 12  # the usual three, and room for other rates and derived graphs
ABANDONED_SECONDS = 30 * 86400  # longer than any pause of a database that is in use

log = logging.getLogger("tuplerank")


def open_directory(cache_dir: CacheDir, key: object) -> "Directory | None":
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
        self.path, self._manifest = path, path / "origin"

    def manifest_status(self) -> tuple[int, ...]:
        """It differs once the manifest has been replaced."""
        try:
            status = self._manifest.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def read_manifest(self) -> Json:
        return arrayfile.read_note(self._manifest)

    def write_manifest(self, manifest: Json) -> None:
        """Call it under `lock`. Two manifests in a row never have the same status, even where file times are coarse."""
        before = self.manifest_status()
        try:
            arrayfile.write_note(self._manifest, manifest, modified_after=before[-1] if before else 0)
        except OSError as error:
            raise _unwritable(self.path, error) from None

    def write_base(self, base: Snapshot) -> str:
        name = uuid.uuid4().hex[:16]
        try:
            arrayfile.write(self.path / f"snapshot-{name}", *encode(base))
        except OSError as error:
            raise _unwritable(self.path, error) from None
        return name

    def read_base(self, name: str) -> Snapshot | None:
        contents = arrayfile.read(self.path / f"snapshot-{name}")
        with suppress(OSError):
            os.utime(self.path)
        return decode(*contents) if contents else None

    def sweep(self, kept: str | None) -> bool:
        """Remove all but one base's files. Call it under `lock`. Says whether some stayed because they are mapped."""
        others = [path for kind in ("snapshot", "prepared") for path in self.path.glob(f"{kind}*")]
        others = [path for path in others if not kept or kept not in path.name]
        return not all([arrayfile.remove(path) for path in (*others, *self.path.glob(f"*{arrayfile.PARTIAL_SUFFIX}"))])  # noqa: C419

    def remove_abandoned_neighbours(self) -> None:
        """The folders of a configuration or a database that nobody has opened or refreshed for a month."""
        for other in self.path.parent.glob("[0-9a-f]" * 32):
            with suppress(OSError):
                is_old = (other / "origin").exists() and time.time() - other.stat().st_mtime > ABANDONED_SECONDS
                if is_old and all(map(arrayfile.remove, sorted(other.iterdir(), reverse=True))):
                    other.rmdir()

    def note(self, name: str, value: Json) -> None:
        """Each note is a file, so that processes need no lock to add one. None removes it."""
        with suppress(OSError):
            (self.path / name).unlink() if value is None else arrayfile.write_note(self.path / name, value)

    def notes(self, pattern: str) -> list[Json]:
        return [note for note in map(arrayfile.read_note, sorted(self.path.glob(pattern))) if note is not None]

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


class PreparedFiles:
    """The ArrayCache of one base."""

    def __init__(self, directory: Directory, name: str) -> None:
        self._folder, self._prefix = directory.path, f"prepared-{name}-"

    def load(self, key: object) -> Contents | None:
        return arrayfile.read(self._folder / f"{self._prefix}{digest(key)}")

    def save(self, key: object, contents: Contents) -> None:
        path = self._folder / f"{self._prefix}{digest(key)}"
        with suppress(OSError):  # it can always be computed again
            if arrayfile.remove(path):
                arrayfile.write(path, *contents)
            by_age = sorted(self._folder.glob(f"{self._prefix}*"), key=lambda each: each.stat().st_mtime)
            for old in by_age[:-KEPT_PREPARED_FILES]:
                arrayfile.remove(old)


def _unwritable(path: Path | str, error: Exception) -> TupleRankError:
    cause = getattr(error, "strerror", None) or error
    return TupleRankError(f"Cannot write to {path}: {cause}. Free some space, or set TUPLERANK_CACHE_DIR.")
