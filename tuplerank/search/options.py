"""The arguments that all queries share, checked once."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from sqlalchemy.orm import scoped_session

from tuplerank.arguments import Caller, ColumnRef, Selects, TableRefs
from tuplerank.config import Weights, check_weights, is_number
from tuplerank.errors import TupleRankError, unknown
from tuplerank.walk.walk import Method

LONGEST_QUERY = 10_000  # characters; it admits a pasted abstract, and bounds the work of one call
DEEPEST_RANK = 100_000  # every row above it must be put in its proven order
HIGHEST_DAMPING = 0.99  # the work grows with 1 / (1 - damping)
FINEST_PRECISION = 1e-12  # below it, rounding is wider than the bounds
LONGEST_SECONDS = 10**9  # 30 years, and still a number that every timer takes
RANKINGS = ("relevance", "objectrank")
MATCHES = ("near", "all")
METHODS = {
    "outbound": [Method("schemarank"), Method("power"), Method("lookahead", s=2)],
    "inbound": [Method("ripple", s=20, t=2), Method("squeeze")],
}


@dataclass(frozen=True)
class Options:
    k: int = 10
    offset: int = 0
    tables: TableRefs = None
    within: Selects = None
    scope: Selects = None
    method: Method = METHODS["outbound"][0]
    weights: Weights | None = None
    damping: float | None = None
    precision: float | None = None
    session: Caller = None
    timeout: float | None = None
    column: ColumnRef = None  # of the one table whose rows are sorted or counted by it
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if isinstance(self.session, scoped_session):
            object.__setattr__(self, "session", self.session())
        check_count("k", self.k)
        check_count("offset", self.offset)
        if self.k + self.offset > DEEPEST_RANK:
            raise TupleRankError(f"k + offset is {self.k + self.offset:,}; ask for {DEEPEST_RANK:,} rows at most.")
        if self.weights is not None:
            check_weights(self.weights)
        check_range("damping", self.damping, 0, HIGHEST_DAMPING)
        check_range("precision", self.precision, FINEST_PRECISION, 1)
        check_range("timeout", self.timeout, 0, LONGEST_SECONDS)


def choose_method(name: str | None, direction: str = "outbound", **settings: Any) -> Method:
    """`settings` holds s, t and threshold, each None unless it is given."""
    methods = {each.name: each for each in METHODS[direction]}
    if name is not None:
        check_choice(f"{direction} method", name, methods)
    method = methods[name or next(iter(methods))]
    given = {key: value for key, value in settings.items() if value is not None}
    for key, value in given.items():
        if key not in {"ripple": ("s", "t"), "lookahead": ("s", "threshold")}.get(method.name, ()):
            raise TupleRankError(f"The method {method.name!r} takes no {key}; leave it out.")
        check_range(key, value, 0, 1) if key == "threshold" else check_count(key, value, 1)
        check_range(key, value, 0, 10_000)
    return method._replace(**given)


def check_query(query: object) -> None:
    if not isinstance(query, str):
        raise TupleRankError(f"The query is a {type(query).__name__}; give a string.")
    if len(query) > LONGEST_QUERY:
        raise TupleRankError(f"The query has {len(query):,} characters; shorten it to {LONGEST_QUERY:,}.")


def check_count(name: str, value: object, least: int = 0) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise TupleRankError(f"{name} is {value!r}; give a whole number, {least} or more.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise TupleRankError(f"{unknown(name, value, choices)} The choices are {', '.join(choices)}.")


def check_range(name: str, value: object, lowest: float, highest: float) -> None:
    if value is not None and not (is_number(value) and lowest <= value <= highest):
        raise TupleRankError(f"{name} is {value!r}; give a number from {lowest:g} to {highest:g}.")


def several(value: Any) -> list[Any]:
    """One thing, or a collection of them."""
    return list(value) if isinstance(value, list | tuple | set | frozenset) else [value]
