"""The process that compiles the kernels behind a first search. Its argument is a file to lock meanwhile."""

import _thread
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import filelock


def _stop_once_removed(lock: Path) -> None:
    """Whoever has deleted the folder does not want it filled again."""
    while lock.exists():
        time.sleep(0.2)
    _thread.interrupt_main()


if __name__ == "__main__":
    with suppress(filelock.Timeout, KeyboardInterrupt), filelock.FileLock(sys.argv[1], timeout=1):
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it as ignored
        threading.Thread(target=_stop_once_removed, args=[Path(sys.argv[1])], daemon=True).start()
        if hasattr(os, "nice"):
            os.nice(10)
        from tuplerank.compiling import compile_kernels  # only now, since it takes a second

        compile_kernels()
