"""What is passed from one update to the next."""

from dataclasses import dataclass
from datetime import datetime

from tuplerank.search.view import View
from tuplerank.snapshots.origin import Origin
from tuplerank.snapshots.read.rows import RowReader


@dataclass(frozen=True, eq=False)
class StoredBase:
    """Each is an object of its own, so `is` tells whether two versions began from the same one."""

    name: str
    origin: Origin

    @property
    def as_of(self) -> datetime:
        return self.origin.as_of


@dataclass(frozen=True, eq=False)
class Version:
    view: View
    origin: Origin
    checked: datetime  # it has every change that could be noticed before then
    stored: StoredBase | None = None  # None while its base is not the host's
    behind: int = 0  # changes that a new process would read again
    rows: RowReader | None = None
