"""The process that compiles the kernels behind a first search. Its argument is a file to lock meanwhile."""

import os
import sys
from contextlib import suppress

import filelock

if __name__ == "__main__":
    with suppress(filelock.Timeout), filelock.FileLock(sys.argv[1], timeout=1):
        if hasattr(os, "nice"):
            os.nice(10)
        from tuplerank.compiling import compile_kernels  # only now, since it takes a second

        compile_kernels()
