"""What a SQLite database's files say about its last commit, read without disturbing SQLite's locks."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

FINE_TICK_SECONDS = 0.011  # Linux moves file times on every 10 ms at worst
COARSE_TICK_SECONDS = 2.0  # FAT's; other file systems that count whole seconds have 1
_IN_WAL_MODE = 2  # at byte 18 of the header
_CHANGE_COUNTER = slice(24, 28)
_WAL_INDEX_BYTES = 48  # its header, which is stored twice
_LAST_FRAME, _FRAMES_AND_SALTS = slice(16, 20), slice(16, 40)

Times = tuple[int, ...]  # the inode, the size, and when the file's contents and its status last changed


class FileState(NamedTuple):
    """`counter` is empty where it cannot tell every commit, and the times must."""

    times: list[Times]
    counter: str
    awaits_index: bool = False  # the log has frames, and no connection of this process has opened its index yet

    @property
    def unsettled_for(self) -> float:
        """Seconds until another write is sure to change the times."""
        waits = [0.0]
        for modified in (each[2] for each in self.times if each and not self.counter):
            tick = FINE_TICK_SECONDS if modified % 10**9 else COARSE_TICK_SECONDS
            age = (time.time_ns() - modified) / 1e9
            waits.append(tick - max(age, 0) if age > -tick else 0)
        return max(waits)


class DatabaseFiles:
    def __init__(self, path: Path) -> None:
        self._main, self._index, self._log = _Header(str(path)), _Header(f"{path}-shm"), f"{path}-wal"

    def state(self) -> FileState:
        """In WAL mode a commit shows only once the index has it, which is after the log's last write."""
        times = _times(self._main.path)
        header = self._main.read(100)
        if header and header[18] != _IN_WAL_MODE:
            return FileState([times], header[_CHANGE_COUNTER].hex())
        log = _times(self._log)
        if not log or not (index := self._index.read(2 * _WAL_INDEX_BYTES)):
            return FileState([times, log], "", awaits_index=bool(log))
        if not any(index[_LAST_FRAME]):
            return FileState([times], "")
        # A checkpoint changes the main file's times, but no row. While a commit is entered, the two copies differ.
        return FileState(
            [times[:1]], index[_FRAMES_AND_SALTS].hex() + index[_WAL_INDEX_BYTES:][_FRAMES_AND_SALTS].hex()
        )


class _Header:
    """The start of a file that SQLite has open.

    On POSIX, closing any descriptor of a file drops all of the process's locks on it, so SQLite's own is borrowed.
    """

    def __init__(self, path: str) -> None:
        self.path, self._descriptor = path, -1

    def read(self, size: int) -> bytes | None:
        with suppress(OSError):
            if os.name == "nt":
                with open(self.path, "rb", buffering=0) as file:  # noqa: PTH123
                    data = file.read(size)
            else:
                data = self._borrowing(size, os.stat(self.path))  # noqa: PTH116
            return data if len(data) == size else None
        return None

    def _borrowing(self, size: int, status: os.stat_result) -> bytes:
        if data := _read_if_open_as(self._descriptor, status, size):
            return data
        for descriptor in map(int, os.listdir("/dev/fd")):  # noqa: PTH208
            if data := _read_if_open_as(descriptor, status, size):
                self._descriptor = descriptor
                return data
        return b""


def _read_if_open_as(descriptor: int, status: os.stat_result, size: int) -> bytes:
    """Its owner may close it at any moment, and its number be reused, so it is checked before and after."""
    with suppress(OSError):
        if os.path.samestat(os.fstat(descriptor), status):
            data = os.pread(descriptor, size, 0)
            return data if os.path.samestat(os.fstat(descriptor), status) else b""
    return b""


def _times(path: str) -> Times:
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return ()
    return (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns) if status.st_size else ()
