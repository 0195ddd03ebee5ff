"""Keyword search for relational databases that follows foreign keys."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tuplerank.asyncranker import AsyncTupleRank
    from tuplerank.compiling import compile_kernels
    from tuplerank.config import Config
    from tuplerank.errors import TupleRankError
    from tuplerank.paths.model import PathModel
    from tuplerank.ranker import TupleRank
    from tuplerank.results import Hit, Results

__all__ = ["AsyncTupleRank", "Config", "Hit", "PathModel", "Results", "TupleRank", "TupleRankError", "compile_kernels"]

# Imported on first use, so that `tuplerank --help` loads neither numba nor SQLAlchemy.
_HOMES = {
    "AsyncTupleRank": "asyncranker",
    "Config": "config",
    "Hit": "results",
    "PathModel": "paths.model",
    "Results": "results",
    "TupleRank": "ranker",
    "TupleRankError": "errors",
    "compile_kernels": "compiling",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'tuplerank' has no attribute {name!r}")
        return getattr(import_module(f"tuplerank.{_HOMES[name]}"), name)
