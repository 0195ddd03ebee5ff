"""Running a SELECT that a user typed, without letting it write."""

from collections.abc import Sequence

from tuplerank.aliases import Value
from tuplerank.db.database import Database
from tuplerank.errors import TupleRankError


def read_query(
    database: Database, query: str, most: int, what: str
) -> tuple[list[str], list[tuple[str, Sequence[Value]]]]:
    """The names of its columns, and its rows, each with where it stands. Reading stops once there are over `most`."""
    with database.connect() as connection, database.reading(connection, None), database.read_only(connection):
        try:
            result = connection.exec_driver_sql(
                query, execution_options={"no_parameters": True, "stream_results": True}
            )
            names, rows = (list(result.keys()), result.fetchmany(most + 1)) if result.returns_rows else ([], [])
            result.close()
        except Exception as error:  # whatever the driver makes of the user's text
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise TupleRankError(f"The query of {what} failed: {cause}. Give one SELECT.") from None
    return names, [(f"Row {number} of the query", row) for number, row in enumerate(rows, 1)]
