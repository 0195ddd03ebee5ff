"""The one error that callers catch, and help in wording it."""

import difflib
from collections.abc import Iterable


class TupleRankError(Exception):
    """Bad input or an unusable database. The message names the cause and the remedy."""


class DatabaseError(TupleRankError):
    """The database failed, rather than what was asked of it."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause  # in the database's own words


class Busy(DatabaseError):
    """Another connection holds a lock. It is worth trying again."""


class Unreadable(DatabaseError):
    """The statement cannot be run on this data, however often it is tried."""


class TimedOut(TupleRankError):
    pass


def unknown(kind: str, name: object, valid: Iterable[str], where: str = "") -> TupleRankError:
    """An error for a name that does not exist, which offers the nearest one that does."""
    by_folded = {choice.casefold(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(name)[:200].casefold(), by_folded, n=1, cutoff=0)
    remedy = f"did you mean {by_folded[nearest[0]]!r}?" if nearest else "there is none to choose from."
    return TupleRankError(f"Unknown {kind} {str(name)[:200]!r}{f' in {where}' if where else ''}; {remedy}")
