"""numba's cache of machine code, made safe against upgrades and damage, and quicker to load.

numba checks only a kernel's own file, though the code also holds the kernels and constants that it uses. It writes with
no fsync and reads with no checksum. This leans on numba's internals; where they change, kernels compile uncached.
"""

import inspect
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import xxhash
from numba.core import caching, codegen
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# What a kernel may use besides its own file. Hashing the whole package would recompile after any edit.
SHARED_PACKAGES = ("walk", "text")

_folders: list[Path] = []  # in which this process keeps its kernels; the first is that of this package


@cache
def _shared_sources() -> bytes:
    package = Path(__file__).parents[1]
    files = [file for name in SHARED_PACKAGES for file in sorted((package / name).glob("*.py"))]
    return xxhash.xxh3_128_digest(b"\0".join(file.read_bytes() for file in files))


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Whatever is stale or damaged counts as missing."""

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((key, data))
        with suppress(OSError):  # a full disk costs only another compilation
            super().save(key, (self._checksum(payload), payload))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, payload = super().load(key)
            if checksum == self._checksum(payload):
                # Two processes that compile at once may give different signatures the same file.
                saved_key, data = pickle.loads(payload)
                return data if saved_key == key else None
        return None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}

    def _checksum(self, payload: bytes) -> bytes:
        return xxhash.xxh3_128_digest(self._source_stamp + payload)


def _marker(folder: Path | str) -> Path:
    return Path(folder) / f"kernels-{_edition()}"


@cache
def _edition() -> str:
    """All that makes stored code unusable when it changes."""
    processor = numba.config.CPU_NAME or (llvm.get_host_cpu_name(), codegen.get_host_cpu_features())
    tools = sys.version_info[:2], numba.__version__, processor, numba.config.CPU_FEATURES
    return xxhash.xxh3_128_hexdigest(_shared_sources() + repr(tools).encode())


class _OrCompiledAhead:
    """numba passes over a folder that it cannot write to, even if all the kernels are in it."""

    def ensure_cache_path(self: Any) -> None:
        if not _marker(self.get_cache_path()).exists():
            super().ensure_cache_path()  # type: ignore[misc]


class _Places(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = tuple(
        type(each.__name__, (_OrCompiledAhead, each), {}) for each in caching.CompileResultCacheImpl._locator_classes
    )


def mark_as_complete() -> bool:
    """Says whether the kernels could be stored."""
    with suppress(OSError):
        for marker in map(_marker, set(_folders)):
            if not marker.exists():
                marker.touch()
        return bool(_folders)
    return False


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Places

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        sources = xxhash.xxh3_128_digest(_shared_sources() + Path(inspect.getfile(function)).read_bytes())
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, sources)
        _folders.append(Path(self._cache_path))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own first imports all that it would need to compile, which takes most of a second."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            return super().load_overload(signature, context)

    def holds(self, signature: Any, context: Any) -> bool:
        return self._cache_file.load(self._index_key(signature, context.codegen())) is not None

    @property
    def is_complete(self) -> bool:
        """`compile_kernels` has filled its folder."""
        return _marker(self._cache_path).exists()


def lock_file() -> Path | None:
    """For whoever compiles all the kernels. None if no folder can hold them."""
    return _folders[0] / "compiling.lock" if _folders else None
