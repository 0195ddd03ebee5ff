"""Example pairs from a CSV file or a SQL query: the first row's key, the second row's key, and perhaps a weight."""

import math
import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from tuplerank.aliases import Key, Value
from tuplerank.db.userquery import read_query
from tuplerank.errors import TupleRankError
from tuplerank.graph.keyforms import spellings
from tuplerank.paths.layout import Side, arrange
from tuplerank.safetext import key_text, printable
from tuplerank.search.options import Options
from tuplerank.search.rows import Rows
from tuplerank.service import Service
from tuplerank.textfile import MOST_TITLE_LINES, Records, read_records

MOST_PAIRS = 10_000  # each starts a walk, and all the walks are held in memory together


class Pairs(NamedTuple):
    pairs: list[tuple[Value, Value]]
    weights: list[float]
    columns: str = ""  # those of a file that were read, in words


def pairs_from_csv(service: Service, tables: Sequence[str], path: str | os.PathLike[str]) -> Pairs:
    records = read_records(path, MOST_PAIRS + MOST_TITLE_LINES + 1)
    with service.context(Options()) as context:
        sides = _sides(context.rows, tables)
        records, columns = arrange(records, sides)
        return _resolve(sides, records, str(path))._replace(columns=columns)


def pairs_from_sql(service: Service, tables: Sequence[str], query: str) -> Pairs:
    _, records = read_query(service.database, query, MOST_PAIRS, "pairs")
    with service.context(Options()) as context:
        return _resolve(_sides(context.rows, tables), records, "The query")


def _sides(rows: Rows, tables: Sequence[str]) -> list[Side]:
    numbers = [rows.table_number(table) for table in tables]
    ends = [
        (relation.start, relation.end)
        for relation in rows.schema.relations
        if relation.is_table and list(rows.schema.ends(relation)) == numbers
    ]

    def find(table: int, key: Sequence[Value]) -> Key | None:
        return next((each for each in spellings(key) if rows.find(table, each) >= 0), None)

    return [
        Side(rows.schema.entities[table], [c.name for each in ends for c in each[side].columns], partial(find, table))
        for side, table in enumerate(numbers)
    ]


def _resolve(sides: Sequence[Side], records: Records, name: str) -> Pairs:
    if not 1 <= len(records) <= MOST_PAIRS:
        raise TupleRankError(f"{name} has {'too many' if records else 'no'} pairs; give from 1 to {MOST_PAIRS:,}.")
    found, columns = Pairs([], []), [column.name for side in sides for column in side.entity.key]
    first, width = len(sides[0].entity.key), len(columns)
    for place, cells in records:
        if not width <= len(cells) <= width + 1:
            raise TupleRankError(
                f"{place}: found {len(cells)} values; give {width} ({', '.join(columns)}), and perhaps a weight."
            )
        pair = []
        for side, part in zip(sides, (cells[:first], cells[first:width]), strict=True):
            if (key := side.find(part)) is None:
                shown = printable(", ".join(map(key_text, part)), 200)
                raise TupleRankError(
                    f"{place}: there is no row of {side.entity.name!r} with the key {shown}. Correct or remove it."
                )
            pair.append((side.entity.name, key))
        found.pairs.append((pair[0], pair[1]))
        found.weights.append(_weight(cells[width], place) if len(cells) > width else 1.0)
    return found


def _weight(value: Value, place: str) -> float:
    try:
        weight = float(str(value).replace(",", "."))
    except ValueError:
        weight = math.nan
    if not 0 < weight < math.inf:
        raise TupleRankError(f"{place}: the weight is {printable(value, 50)!r}; give a number above 0.")
    return weight
