"""One file of named arrays behind a JSON header: written atomically, checked on opening, then memory-mapped."""

import json
import mmap
import os
import struct
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from tuplerank.arrays import Array, Contents

FORMAT_VERSION = 3
MAGIC = b"TUPLRANK"
ALIGNMENT = 64
PARTIAL_SUFFIX = ".partial"
_PREAMBLE = struct.Struct("<8sII")  # magic, format version, header length
_CHECKSUM = struct.Struct("<Q")  # XXH3 of all that comes before, at the very end


def serialise(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Iterator[bytes | memoryview]:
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


def fingerprint(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> str:
    *_, checksum = serialise(header, arrays)
    return checksum.hex()


def write(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Readers see the old file or the new. There is no fsync: a file torn by a power cut fails its checksum."""
    descriptor, partial = tempfile.mkstemp(PARTIAL_SUFFIX, dir=path.parent)  # readable by its owner only
    try:
        with os.fdopen(descriptor, "wb") as file:
            parts = list(serialise(header, arrays))
            with suppress(AttributeError, OSError):  # without it, ext4 flushes the whole file when it is renamed
                os.posix_fallocate(descriptor, 0, sum(map(len, parts)))
            file.writelines(parts)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def read(path: Path) -> Contents | None:
    """None if the file is missing, damaged or of another format."""
    try:
        with path.open("rb") as file:
            return parse(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except (OSError, ValueError):
        return None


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
