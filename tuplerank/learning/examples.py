"""Queries with their right rows."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from tuplerank.aliases import Key
from tuplerank.arguments import RowRef
from tuplerank.errors import TupleRankError
from tuplerank.safetext import printable
from tuplerank.search.options import check_query
from tuplerank.search.rows import Rows

MOST_EXAMPLES = 100_000  # each row is looked up in the database; a longer click log can be grouped first
MOST_QUERIES = 10_000  # each is one search

Example: TypeAlias = tuple[str, RowRef] | tuple[str, RowRef, float]
Grades = dict[tuple[str, Key], float]  # by table and stored key, which outlast a snapshot's row numbers


class Judged(NamedTuple):
    query: str
    grades: Grades  # all above 0

    def by_row(self, rows: Rows) -> dict[int, float]:
        """Without any row that has been deleted since the examples were read."""
        found = {rows.find(rows.table_number(table), key): grade for (table, key), grade in self.grades.items()}
        return {row: grade for row, grade in found.items() if row >= 0}


def checked_examples(examples: Iterable[Example]) -> list[tuple[str, RowRef, float]]:
    is_several = isinstance(examples, Iterable) and not isinstance(examples, str | bytes)
    given = list(islice(examples, MOST_EXAMPLES + 1)) if is_several else []
    if not 1 <= len(given) <= MOST_EXAMPLES:
        raise TupleRankError(
            f"Give a list of 1 to {MOST_EXAMPLES:,} examples, each as (query, row) or (query, row, grade). "
            "`weights.read_examples` reads them from a file or a SELECT."
        )
    return [_checked(example, f"Example {number}") for number, example in enumerate(given, 1)]


def _checked(example: object, place: str) -> tuple[str, RowRef, float]:
    if isinstance(example, str) or not isinstance(example, Sequence) or len(example) not in (2, 3):
        raise TupleRankError(f"{place} is {printable(repr(example), 80)}; give (query, row) or (query, row, grade).")
    query, row, grade = example[0], example[1], example[2] if len(example) > 2 else 1
    check_query(query)
    if not query.strip():
        raise TupleRankError(f"{place} has an empty query. Correct or remove it.")
    if not isinstance(grade, Real | Decimal) or not 0 <= float(grade) < math.inf:
        raise TupleRankError(f"{place} has the grade {printable(repr(grade), 50)}; give a number of 0 or more.")
    return query.strip(), tuple(row) if isinstance(row, list) else row, float(grade)


def group_by_query(examples: Sequence[tuple[str, RowRef, float]], rows: Rows) -> list[Judged]:
    """The grades of a row that is given again add up, as its clicks do."""
    numbers = rows.locate([row for _, row, _ in examples])
    distinct, places = np.unique(numbers, return_inverse=True)
    named = [(entity.name, key) for entity, key in rows.snapshot.named(distinct)]
    grades: dict[str, Grades] = {}
    for (query, _, grade), place in zip(examples, places.tolist(), strict=True):
        if grade:
            own = grades.setdefault(query, {})
            own[named[place]] = own.get(named[place], 0.0) + grade
    if not grades:
        raise TupleRankError("Every example has the grade 0. Give at least one row that is right.")
    if len(grades) > MOST_QUERIES:
        raise TupleRankError(f"The examples have {len(grades):,} different queries; give {MOST_QUERIES:,} at most.")
    return [Judged(*each) for each in grades.items()]
