"""Example pairs from a CSV file or a SQL query: the first row's key, the second row's key, and perhaps a weight."""

import csv
import io
import math
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from tuplerank.errors import TupleRankError
from tuplerank.paths.facade import MOST_PAIRS
from tuplerank.safetext import key_text, printable
from tuplerank.search.options import Options
from tuplerank.service import Service
from tuplerank.textfile import read_text

SEPARATORS = ",;\t|"
Records = list[tuple[str, Sequence[Any]]]  # each with where it stands


class Pairs(NamedTuple):
    pairs: list[tuple[Any, Any]]
    weights: list[float]


def pairs_from_csv(service: Service, tables: Sequence[str], path: str | os.PathLike[str]) -> Pairs:
    text, separators = read_text(path), SEPARATORS
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's
        text, separators = "\n" + text[hint.end() :], hint[1]
    readings = [_records(text, separator, path) for separator in separators]
    # The separator is the one that splits the most lines. In a tie a comma loses, since it may be a decimal one.
    records = max(reversed(readings), key=lambda each: sum(len(cells) > 1 for _, cells in each))
    names = [cell.strip().lower() for cell in records[0][1]] if records else []
    if "weight" in names[:-1]:
        raise TupleRankError(f"{records[0][0]}: the weight is not the last column. Put it after both keys.")
    return _resolve(service, tables, records, str(path), may_have_header=True)


def pairs_from_sql(service: Service, tables: Sequence[str], query: str) -> Pairs:
    with service.database.reading() as connection, service.database.read_only(connection):
        try:
            result = connection.exec_driver_sql(
                query, execution_options={"no_parameters": True, "stream_results": True}
            )
            rows = result.fetchmany(MOST_PAIRS + 1) if result.returns_rows else []
            result.close()
        except Exception as error:  # whatever the driver makes of the user's text
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise TupleRankError(f"The query of pairs failed: {cause}. Give one SELECT.") from None
    return _resolve(service, tables, [(f"Row {n} of the query", row) for n, row in enumerate(rows, 1)], "The query")


def _records(text: str, separator: str, path: object) -> Records:
    reader, records, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), [], 1
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                records.append((f"{path}, line {line}", cells))
            if len(records) > MOST_PAIRS + 1:
                break
            line = reader.line_num + 1
    except csv.Error as error:
        raise TupleRankError(f"{path}, line {line}, cannot be read as CSV: {error}. Check its quotes.") from None
    return records  # type: ignore[return-value]


def _resolve(
    service: Service, tables: Sequence[str], records: Records, name: str, may_have_header: bool = False
) -> Pairs:
    found = Pairs([], [])
    with service.context(Options()) as context:
        rows, numbers = context.rows, [context.rows.table_number(table) for table in tables]
        first, width = len(rows.schema.entities[numbers[0]].key), sum(len(rows.schema.entities[n].key) for n in numbers)

        def known(table: int, key: Sequence[Any]) -> tuple[Any, ...] | None:
            trimmed = tuple(value.strip() if isinstance(value, str) else value for value in key)
            return next((each for each in (tuple(key), trimmed) if rows.find(table, each) >= 0), None)

        for index, (place, cells) in enumerate(records):
            parts = cells[:first], cells[first:width]
            keys = [known(*each) if len(cells) >= width else None for each in zip(numbers, parts, strict=True)]
            if (
                may_have_header
                and index == 0
                and keys == [None, None]
                and all(re.match(r"\W*[^\W\d]", c) for c in cells)
            ):
                continue
            if not width <= len(cells) <= width + 1:
                columns = ", ".join(column.name for n in numbers for column in rows.schema.entities[n].key)
                raise TupleRankError(
                    f"{place}: found {len(cells)} values; give {width} ({columns}), and perhaps a weight."
                )
            for table, part, key in zip(tables, parts, keys, strict=True):
                if key is None:
                    shown = printable(", ".join(map(key_text, part)), 200)
                    raise TupleRankError(
                        f"{place}: there is no row of {table!r} with the key {shown}. Correct or remove it."
                    )
            found.pairs.append(((tables[0], keys[0]), (tables[1], keys[1])))
            found.weights.append(_weight(cells[width], place) if len(cells) > width else 1.0)
    if not 1 <= len(found.pairs) <= MOST_PAIRS:
        raise TupleRankError(f"{name} has {'too many' if found.pairs else 'no'} pairs; give from 1 to {MOST_PAIRS:,}.")
    return found


def _weight(value: Any, place: str) -> float:
    try:
        weight = float(str(value).replace(",", "."))
    except ValueError:
        weight = math.nan
    if not 0 < weight < math.inf:
        raise TupleRankError(f"{place}: the weight is {printable(value, 50)!r}; give a number above 0.")
    return weight
