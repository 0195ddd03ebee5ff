"""Which state of the database a snapshot shows."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from tuplerank.aliases import Json
from tuplerank.schema.model import Source
from tuplerank.store.capture import Cursor


class Gap(Exception):
    """The journal cannot bring a snapshot up to date. The message says why."""


class Position(NamedTuple):
    """A place in the journal."""

    batch: int
    token: str  # the batch's; a restored database may reuse its number
    cursor: Cursor  # in the log
    superseded: int | None = None  # the generation in which a build began that the snapshot must give way to


class Origin(NamedTuple):
    as_of: datetime
    stamp: str  # see Database.stamp
    schema_stamp: str
    tables_stamp: str  # see Capture.stamp
    commits: str  # see Database.probe
    generation: int  # of an installed database's announcements
    position: Position | None  # None if the changes are not logged, or this role may not read them
    unfollowed: tuple[Source, ...]  # the tables whose changes the journal does not tell
    writes: int  # to those, by the server's statistics

    def to_json(self) -> Json:
        return [self.as_of.isoformat(), *self[1:]]

    @classmethod
    def from_json(cls, stored: Json) -> "Origin":
        origin = cls(datetime.fromisoformat(stored[0]), *stored[1:])
        position = origin.position and Position(*origin.position)
        return origin._replace(position=position, unfollowed=tuple(Source(*each) for each in origin.unfollowed))


@dataclass(frozen=True)
class Refresh:
    """What bringing the snapshot up to date took."""

    as_of: datetime
    changes: int = 0  # rows that were read again
    reason: str | None = None  # why everything was
    rows: int = 0  # that the snapshot now has
    links: int = 0

    @property
    def rebuilt(self) -> bool:
        return self.reason is not None

    def summary(self) -> str:
        return (
            f"Rebuilt, because {self.reason}." if self.reason else f"Up to date. Changed rows read: {self.changes:,}."
        )
