"""What a query returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

from tuplerank.errors import TupleRankError
from tuplerank.safetext import Snippet

if TYPE_CHECKING:
    from sqlalchemy import Select

Model = TypeVar("Model")


@dataclass(frozen=True)
class Hit:
    """One row of a ranking. The true score lies within `bounds`, and `score` is their lower end."""

    rank: int
    table: str
    key: dict[str, Any]
    score: float
    bounds: tuple[float, float]
    label: str
    object: Any = field(default=None, repr=False, compare=False)
    _make_snippet: Callable[[], Snippet] = field(default=Snippet, repr=False, compare=False)
    _origin: Any = field(default=None, repr=False, compare=False)  # the request, for `explain`
    short_key: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)  # `key`, or enough of it

    @cached_property
    def snippet(self) -> Snippet:
        """The row's text around the matches."""
        return self._make_snippet()

    def __hash__(self) -> int:
        return hash((self.table, self.rank, self.score))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "snippet": self.snippet, "_make_snippet": Snippet, "_origin": None}


class Mapped(Protocol):
    """The mapped classes behind some hits."""

    def objects(self, hits: Sequence[Hit]) -> list[Any]: ...

    def select(self, model: Any, hits: Sequence[Hit]) -> "Select[Any]": ...


@dataclass(frozen=True, repr=False)
class Results(Sequence[Hit]):
    """Hits in rank order. `as_of` is when the snapshot was read from the database."""

    _hits: tuple[Hit, ...]
    exact: bool
    as_of: datetime
    ignored: list[str] = field(default_factory=list)  # words that matched nothing
    corrections: dict[str, str] = field(default_factory=dict)  # from the typed word to the one searched for
    _mapped: Mapped | None = field(default=None, compare=False)

    @overload
    def __getitem__(self, index: int) -> Hit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Hit]: ...
    def __getitem__(self, index: int | slice) -> Hit | list[Hit]:
        return list(self._hits[index]) if isinstance(index, slice) else self._hits[index]

    def __iter__(self) -> Iterator[Hit]:
        return iter(self._hits)

    def __len__(self) -> int:
        return len(self._hits)

    def __repr__(self) -> str:
        return f"Results({list(self._hits)!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_mapped": None}

    @overload
    def objects(self) -> list[Any]: ...
    @overload
    def objects(self, model: type[Model]) -> list[Model]: ...
    def objects(self, model: type[Any] = object) -> list[Any]:
        """The hits' mapped objects in rank order; with `model`, only its instances."""
        return [each for each in self._require_mapped().objects(self._hits) if isinstance(each, model)]

    def select(self, model: type[Model]) -> "Select[Model]":
        """A SELECT of the hits that are instances of `model`, in rank order."""
        return self._require_mapped().select(model, self._hits)

    def _require_mapped(self) -> Mapped:
        if self._mapped is None:
            raise TupleRankError("These results have no mapped classes; pass models= to TupleRank.")
        return self._mapped


@dataclass(frozen=True)
class Step:
    """A row on a chain. `relation` led to it; the first row has none."""

    table: str
    key: dict[str, Any]
    label: str
    relation: str | None


@dataclass(frozen=True)
class Chain:
    """Rows that carried authority from a starting row to the hit, and their share of what the word gave it."""

    rows: tuple[Step, ...]
    share: float

    def __str__(self) -> str:
        return " > ".join(step.label for step in self.rows)


@dataclass(frozen=True)
class WordShare:
    """`value` is what the word's walk gave the hit, and `share` is the word's part of the score."""

    word: str
    share: float
    value: float
    chains: tuple[Chain, ...]


@dataclass(frozen=True)
class Explanation:
    hit: Hit
    words: tuple[WordShare, ...]

    def tree(self) -> list[str]:
        """The lines of a drawing, without its root."""
        lines = []
        for word in self.words:
            last = word is self.words[-1]
            lines.append(f"{'└' if last else '├'}── {word.word}: {word.share:.0%}")
            for chain in word.chains:
                branch = "└" if chain is word.chains[-1] else "├"
                lines.append(f"{' ' if last else '│'}   {branch}── {chain} ({chain.share:.0%})")
        return lines

    def __str__(self) -> str:
        return "\n".join([self.hit.label, *self.tree()])
