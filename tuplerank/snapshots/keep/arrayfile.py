"""One file of named arrays behind a JSON header: written atomically, checked on opening, then memory-mapped."""

import json
import mmap
import os
import struct
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import xxhash

from tuplerank.aliases import Json
from tuplerank.arrays import Array, Contents
from tuplerank.snapshots import FORMAT_VERSION

MAGIC = b"TUPLRANK"
ALIGNMENT = 64  # a cache line, which suits every vector instruction too
PARTIAL_SUFFIX = ".partial"
REPLACE_TRIES = 20  # Windows refuses while another process is reading the note, which takes it a moment
COARSEST_TICK_NANOSECONDS = 2 * 10**9  # of any file system's times
_PREAMBLE = struct.Struct("<8sII")  # magic, format version, header length
_CHECKSUM = struct.Struct("<Q")  # XXH3 of all that comes before, at the very end


def serialise(header: Mapping[str, Json], arrays: Mapping[str, Array]) -> Iterator[bytes | memoryview]:
    layout, position = {}, 0
    for name, array in arrays.items():
        layout[name] = [array.dtype.str, array.shape, position]
        position += array.nbytes + -array.nbytes % ALIGNMENT
    text = json.dumps({"header": header, "arrays": layout}).encode()
    text += b" " * (-(len(text) + _PREAMBLE.size) % ALIGNMENT)
    parts: list[bytes | memoryview] = [_PREAMBLE.pack(MAGIC, FORMAT_VERSION, len(text)), text]
    for array in arrays.values():
        parts += [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, bytes(-array.nbytes % ALIGNMENT)]
    checksum = xxhash.xxh3_64()
    for part in parts:
        checksum.update(part)
        yield part
    yield _CHECKSUM.pack(checksum.intdigest())


def fingerprint(header: Mapping[str, Json], arrays: Mapping[str, Array]) -> str:
    *_, checksum = serialise(header, arrays)
    return checksum.hex()


def write(path: Path, header: Mapping[str, Json], arrays: Mapping[str, Array], modified_after: int = 0) -> None:
    """Readers see the old file or the new. There is no fsync: a file torn by a power cut fails its checksum."""
    descriptor, partial = tempfile.mkstemp(PARTIAL_SUFFIX, dir=path.parent)  # readable by its owner only
    try:
        with os.fdopen(descriptor, "wb") as file:
            parts = list(serialise(header, arrays))
            with suppress(AttributeError, OSError):  # without it, ext4 flushes the whole file when it is renamed
                os.posix_fallocate(descriptor, 0, sum(map(len, parts)))
            file.writelines(parts)
        if Path(partial).stat().st_mtime_ns <= modified_after:
            os.utime(partial, ns=(later := modified_after + COARSEST_TICK_NANOSECONDS, later))
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def read(path: Path) -> Contents | None:
    """None if the file is missing, damaged or of another format. It stays locked for as long as it is mapped."""
    try:
        with path.open("rb") as file:
            with suppress(OSError):
                _lock(file.fileno(), shared=True)
            return parse(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except (OSError, ValueError):
        return None


def write_note(path: Path, note: Json, modified_after: int = 0) -> None:
    """A small file, which is never mapped and so may be replaced."""
    for _ in range(REPLACE_TRIES):
        with suppress(PermissionError):
            return write(path, {"note": note}, {}, modified_after)
        time.sleep(0.005)
    return write(path, {"note": note}, {}, modified_after)


def read_note(path: Path) -> Json:
    try:
        contents = parse(path.read_bytes())
    except (OSError, ValueError):
        return None
    return contents and contents[0].get("note")


def remove(path: Path) -> bool:
    """Unless some process maps it. Says whether it is gone."""
    try:
        with path.open("rb") as file:
            _lock(file.fileno(), shared=False)
        path.unlink()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def _lock(descriptor: int, *, shared: bool) -> None:
    """It raises BlockingIOError. Windows needs no lock, since it refuses by itself to remove a mapped file."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError):  # any other is from a file system that has no locks
                raise


def parse(data: bytes | mmap.mmap) -> Contents | None:
    if len(data) < _PREAMBLE.size + _CHECKSUM.size:
        return None
    magic, version, length = _PREAMBLE.unpack_from(data)
    if (magic, version) != (MAGIC, FORMAT_VERSION):
        return None
    if _CHECKSUM.pack(xxhash.xxh3_64_intdigest(memoryview(data)[: -_CHECKSUM.size])) != data[-_CHECKSUM.size :]:
        return None
    start = _PREAMBLE.size + length
    stored = json.loads(data[_PREAMBLE.size : start])
    arrays = {
        name: np.frombuffer(data, kind, int(np.prod(shape)), start + position).reshape(shape)
        for name, (kind, shape, position) in stored["arrays"].items()
    }
    return stored["header"], arrays
