"""`total` and `has_more`, which are worked out only when they are read."""

import asyncio
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NoReturn

from tuplerank.db.offload import is_on_loop, run_on_loop
from tuplerank.errors import TupleRankError
from tuplerank.search.answers import Answer
from tuplerank.search.filters import Restrictions
from tuplerank.search.listing import listings
from tuplerank.search.rows import Rows

Work = Callable[[Rows, Restrictions], Any]
Revisit = Callable[[Work], Any]  # does some work on the query's snapshot, with its caller's rights


class Tally:
    """Of one page, which ends after the rank `end`. `goes_on` says whether a row follows it."""

    def __init__(self, answer: Answer, end: int, goes_on: Work, revisit: Revisit, total: int | None) -> None:
        self._end, self._total = end, total
        self._turn = asyncio.Lock() if is_on_loop() else None  # a session serves one task at a time
        self._has_more: bool | None = None
        self._means = (answer, goes_on, revisit) if total is None else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_means": None, "_turn": self._turn is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _turn=asyncio.Lock() if state["_turn"] else None)

    def total(self) -> Any:
        return Awaited("total", self._count, self._turn) if self._turn else self._count()

    def has_more(self) -> Any:
        return Awaited("has_more", self._look_ahead, self._turn) if self._turn else self._look_ahead()

    def _count(self) -> int:
        means = self._means  # another thread may be counting too
        if self._total is None:
            answer, _, revisit = means or _refuse_unpickled("total")
            self._total = revisit(partial(_count_listed, answer))
            self._means = None  # which lets go of the snapshot
        return self._total

    def _look_ahead(self) -> bool:
        means = self._means
        if self._has_more is None and self._total is None:
            answer, goes_on, revisit = means or _refuse_unpickled("has_more")
            if not answer.is_listed:  # listing it would take the whole walk
                self._has_more = revisit(goes_on)
        return self._count() > self._end if self._has_more is None else self._has_more


def _count_listed(answer: Answer, rows: Rows, restrictions: Restrictions) -> int:
    listed = answer.listed()
    with rows.guarded():
        return sum(each.count() for each in listings(rows, restrictions, listed).values())


def _refuse_unpickled(name: str) -> NoReturn:
    raise TupleRankError(f"These results were pickled before their {name} was read; read it first, or search again.")


class Awaited:
    """A value of async results, which may need the database. Used without `await`, it says so."""

    def __init__(self, name: str, work: Callable[[], Any], turn: asyncio.Lock) -> None:
        self._name, self._work, self._turn = name, work, turn

    def __await__(self) -> Generator[Any, None, Any]:
        return self._in_turn().__await__()

    async def _in_turn(self) -> Any:
        async with self._turn:
            return await run_on_loop(self._work)

    def __repr__(self) -> str:
        return f"<await results.{self._name}>"

    def _refuse(self, *_: object) -> NoReturn:
        raise TupleRankError(f"These results came from AsyncTupleRank; write `await results.{self._name}`.")

    __bool__ = __int__ = __index__ = __str__ = __format__ = __eq__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __hash__ = object.__hash__  # asyncio.gather keeps its arguments in a dict
