"""The rows that `related` starts from, and their weights."""

import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import sqlalchemy as sa

from tuplerank.arrays import Array
from tuplerank.errors import TupleRankError
from tuplerank.results import Results
from tuplerank.search.filters import key_query, row_numbers
from tuplerank.search.rows import Rows


def starting_rows(rows: Rows, given: Any) -> tuple[Array, Array]:
    """Distinct rows in ascending order. Weights of 0 are kept, since those rows are still left out of the results."""
    if isinstance(given, sa.SelectBase):
        numbers, weights = _selected(rows, given)
    elif isinstance(given, Mapping):
        numbers, weights = rows.locate(list(given)), list(given.values())
    else:
        numbers, weights = rows.locate(list(given) if _is_several(given) else [given]), None
    distinct, places = np.unique(numbers, return_inverse=True)
    if weights is None:
        return distinct, np.ones(len(distinct))
    for weight in weights:
        if not isinstance(weight, Real | Decimal) or not 0 <= float(weight) < math.inf:
            raise TupleRankError(f"A starting row has the weight {weight!r}; give numbers of 0 or more.")
    values = np.array(weights, np.float64)
    if len(values) and not values.any():
        raise TupleRankError("Every starting row has the weight 0; give at least one a positive weight.")
    return distinct, np.bincount(places, values / values.max(initial=0), len(distinct))


def _is_several(given: Any) -> bool:
    if isinstance(given, tuple):
        return not given or not isinstance(given[0], str | type | sa.TableClause)
    return isinstance(given, list | set | frozenset | Results)


def _selected(rows: Rows, statement: Any) -> tuple[Array, list[Any] | None]:
    query, others = key_query(rows, statement)
    # The weight is the last column, unless that merely belongs to a model or table that is selected whole.
    last = getattr(statement, "column_descriptions", [{}])[-1]
    whole_model = last.get("entity") is not None and last["expr"] is last["entity"]
    weighted = others and not whole_model and not isinstance(others[-1].type, sa.String)
    if weighted and len(others) > 1:
        weighted = not any(isinstance(base, sa.Column) for base in others[-1].base_columns)
    fetched = rows.execute(query.statement.add_columns(others[-1]) if weighted else query.statement)
    numbers = row_numbers(rows, query, fetched)
    known = np.flatnonzero(numbers >= 0)
    return numbers[known], [fetched[place][-1] or 0 for place in known.tolist()] if weighted else None
