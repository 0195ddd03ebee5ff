"""What a query returns."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import InitVar, dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, overload

from tuplerank.aliases import Json, Value
from tuplerank.errors import TupleRankError
from tuplerank.safetext import Snippet, json_key

if TYPE_CHECKING:
    from sqlalchemy import Select

    Unlisted: TypeAlias = Any
else:
    # An attribute that is no field. Flask and FastAPI encode every field, so only plain data may be one.
    Unlisted = InitVar[Any]

Model = TypeVar("Model")


@dataclass(frozen=True)
class Hit:
    """One row of a ranking. The true score lies within `bounds`, and `score` is their lower end."""

    rank: int
    table: str
    key: dict[str, Value]
    score: float
    bounds: tuple[float, float]
    label: str
    object: Unlisted = None
    # The text around the matches. Given as a function, it is made when it is first read.
    snippet: Snippet = field(default_factory=Snippet, repr=False, compare=False)
    _origin: Unlisted = None  # the request, for `explain`
    short_key: dict[str, Value] = field(default_factory=dict, repr=False, compare=False)  # `key`, or enough of it

    if not TYPE_CHECKING:

        def __post_init__(self, object: Any, origin: Any) -> None:
            vars(self).update(object=object, _origin=origin)
            if callable(self.snippet):
                vars(self)["_make_snippet"] = vars(self).pop("snippet")

        def __getattr__(self, name: str) -> Snippet:
            if name != "snippet":
                raise AttributeError(f"'Hit' object has no attribute {name!r}", name=name, obj=self)
            return vars(self).setdefault(name, self._make_snippet())

    def to_dict(self) -> dict[str, Json]:
        """What `--json` prints for a hit."""
        plain = {"rank": self.rank, "table": self.table, "key": json_key(self.key), "score": self.score}
        shown = {"short_key": json_key(self.short_key), "label": self.label, "snippet": str(self.snippet)}
        return plain | {"bounds": list(self.bounds)} | shown

    def __hash__(self) -> int:
        return hash((self.table, self.rank, self.score))

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "snippet": self.snippet, "_make_snippet": None, "_origin": None}
        return state if _can_be_pickled(state["object"]) else state | {"object": None}


def _can_be_pickled(value: object) -> bool:
    """A mapped object cannot be if it was loaded under loader criteria, or if its class is a local one."""
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True


class Mapped(Protocol):
    """The mapped classes behind some hits."""

    def objects(self, hits: Sequence[Hit]) -> list[Any]: ...

    def select(self, model: Any) -> "Select[Any]": ...


class Tally(Protocol):
    """What lies beyond a page."""

    def total(self) -> Any: ...

    def has_more(self) -> Any: ...


@dataclass(frozen=True, repr=False)
class Results(Sequence[Hit]):
    """Hits in rank order. `as_of` is when the snapshot was read from the database."""

    hits: tuple[Hit, ...]
    exact: bool
    as_of: datetime
    ignored: list[str] = field(default_factory=list)  # words that matched nothing
    corrections: dict[str, str] = field(default_factory=dict)  # from the typed word to the one searched for
    _mapped: Unlisted = None
    _tally: Unlisted = None
    stale: str | None = field(default=None, kw_only=True, compare=False)  # why they may be, and what to run

    if not TYPE_CHECKING:

        def __post_init__(self, mapped: Mapped | None, tally: Tally | None) -> None:
            vars(self).update(_mapped=mapped, _tally=tally)

    @overload
    def __getitem__(self, index: int) -> Hit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Hit]: ...
    def __getitem__(self, index: int | slice) -> Hit | list[Hit]:
        return list(self.hits[index]) if isinstance(index, slice) else self.hits[index]

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)

    def __len__(self) -> int:
        return len(self.hits)

    def __repr__(self) -> str:
        return f"Results({list(self.hits)!r})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An application's cache may hold pickles of release 0.1.0, where the field was `_hits`.
        vars(self).update({"hits" if name == "_hits" else name: value for name, value in state.items()})

    @property
    def total(self) -> Any:
        """How many rows the call would return with no limit on k. Await it if the call was awaited."""
        return self._require_tally().total()

    @property
    def has_more(self) -> Any:
        """Whether there is a next page. Await it if the call was awaited."""
        return self._require_tally().has_more()

    def to_dict(self) -> dict[str, Json]:
        """What `--json` prints."""
        notes = {"ignored": list(self.ignored), "corrections": dict(self.corrections), "stale": self.stale}
        return {"hits": [hit.to_dict() for hit in self], "exact": self.exact, "as_of": self.as_of.isoformat(), **notes}

    @overload
    def objects(self) -> list[Any]: ...
    @overload
    def objects(self, model: type[Model]) -> list[Model]: ...
    def objects(self, model: type[Any] = object) -> list[Any]:
        """The hits' mapped objects in rank order; with `model`, only its instances."""
        return [each for each in self._require_mapped().objects(self.hits) if isinstance(each, model)]

    def select(self, model: type[Model]) -> "Select[Model]":
        """A SELECT of the hits that are instances of `model`, in rank order."""
        return self._require_mapped().select(model)

    def _require_tally(self) -> Tally:
        tally: Tally | None = self._tally
        if tally is None:
            raise TupleRankError("These results do not know what lies beyond them; search again.")
        return tally

    def _require_mapped(self) -> Mapped:
        mapped: Mapped | None = self._mapped
        if mapped is None:
            raise TupleRankError("These results have no mapped classes; pass models= to TupleRank.")
        return mapped


@dataclass(frozen=True)
class Step:
    """A row on a chain. `relation` led to it; the first row has none."""

    table: str
    key: dict[str, Value]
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

    def to_dict(self) -> dict[str, Json]:
        """What `--explain --json` prints for a word."""
        chains = [
            {"share": chain.share, "rows": [vars(step) | {"key": json_key(step.key)} for step in chain.rows]}
            for chain in self.chains
        ]
        return vars(self) | {"chains": chains}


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
