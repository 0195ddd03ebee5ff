"""Examples from a CSV file or a SQL query."""

import json
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress

from tuplerank.aliases import Key, Value
from tuplerank.db.userquery import read_query
from tuplerank.errors import TupleRankError
from tuplerank.graph.keyforms import key_values, spellings
from tuplerank.learning.columns import Cells, Header, by_position, cell, is_blank, is_json
from tuplerank.learning.examples import MOST_EXAMPLES
from tuplerank.safetext import from_spreadsheet, key_text, printable
from tuplerank.schema.model import Entity
from tuplerank.search.options import Options, check_query
from tuplerank.search.rows import Rows
from tuplerank.service import Service
from tuplerank.textfile import MOST_TITLE_LINES, Records, read_records

Examples = list[tuple[str, tuple[str, Key], float]]
_YES_OR_NO = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


def examples_from_csv(service: Service, path: str | os.PathLike[str], table: str | None) -> Examples:
    records = read_records(path, MOST_EXAMPLES + MOST_TITLE_LINES + 1)
    records = [(place, list(map(from_spreadsheet, line))) for place, line in records]
    with service.context(Options()) as context:
        reader = _Reader(context.rows, table)
        return reader.read(*reader.split_header(records), str(path))


def examples_from_sql(service: Service, query: str, table: str | None) -> Examples:
    names, records = read_query(service.database, query, MOST_EXAMPLES, "examples")
    with service.context(Options()) as context:
        header = Header(names)
        return _Reader(context.rows, table).read(header if header.names_the_query else None, records, "The query")


class _Reader:
    def __init__(self, rows: Rows, table: str | None) -> None:
        self._rows, self._entities = rows, rows.schema.entities
        self._given = None if table is None else self._entities[rows.table_number(table)]
        self._by_name = {each.name.casefold(): each for each in self._entities} | {e.name: e for e in self._entities}

    def split_header(self, records: Records) -> tuple[Header | None, Records]:
        """Above the first example there may be a title and a header. One in unknown words is passed over."""
        top = [line for _, line in records[: MOST_TITLE_LINES + 1]]
        top = top[: next((number for number, line in enumerate(top) if self._is_example(line)), len(top))]
        worded = [n for n, line in enumerate(top) if len(line) > 1 and not any(re.match(r"\W*\d", c) for c in line)]
        if named := [number for number in worded if Header(top[number]).names_the_query]:
            number = max(named, key=lambda number: len(top[number]))
            return Header(top[number]), records[number + 1 :]
        if unnamed := [number for number in worded if not self._named(top[number][1])]:
            return None, records[max(unnamed, key=lambda number: len(top[number])) + 1 :]
        return None, records[next((number for number, line in enumerate(top) if len(line) > 1), len(top)) :]

    def read(self, header: Header | None, records: Records, name: str) -> Examples:
        if not 1 <= len(records) <= MOST_EXAMPLES:
            amount = "too many" if records else "no"
            raise TupleRankError(f"{name} has {amount} examples; give from 1 to {MOST_EXAMPLES:,}.")
        if header and header.table is None and not self._given:
            self._given = header.table_named(self._entities)
        examples = []
        for place, line in records:
            try:
                examples.append(self._example(header, line))
            except TupleRankError as error:
                raise TupleRankError(f"{place}: {error}") from None
        return examples

    def _is_example(self, line: Sequence[Value]) -> bool:
        try:
            return bool(self._example(None, line))
        except TupleRankError:
            return False

    def _example(self, header: Header | None, line: Sequence[Value]) -> tuple[str, tuple[str, Key], float]:
        entity, (query, key, grade) = self._by_header(header, line) if header else self._by_position(line)
        if is_blank(query):
            raise TupleRankError("The query is empty. Correct or remove it.")
        check_query(query := str(query).strip())
        return query, (entity.name, self._key(entity, key)), _grade(grade)

    def _by_header(self, header: Header, line: Sequence[Value]) -> tuple[Entity, Cells]:
        entity = self._entity(cell(line, header.table))
        return entity, header.cells(line, entity)

    def _by_position(self, line: Sequence[Value]) -> tuple[Entity, Cells]:
        has_table = len(line) > 2 and bool(self._named(line[1]) or not self._given)
        entity = self._entity(line[1] if has_table else None)
        return entity, by_position(line[0], line[1 + has_table :], entity)

    def _named(self, name: Value) -> Entity | None:
        return self._by_name.get(str(name).strip()) or self._by_name.get(str(name).strip().casefold())

    def _entity(self, name: Value) -> Entity:
        if not is_blank(name):
            return self._named(name) or self._entities[self._rows.table_number(str(name).strip())]
        if not self._given:
            raise TupleRankError("No table is named. Give the columns query, table and key, or give one `--table`.")
        return self._given

    def _key(self, entity: Entity, cells: Sequence[Value]) -> Key:
        table, readings = self._rows.schema.entity_numbers[entity.name], list[object]([tuple(cells)])
        if len(cells) == 1 and is_json(cells[0]):
            with suppress(ValueError, RecursionError):
                readings.insert(0, json.loads(cells[0]) if isinstance(cells[0], str) else cells[0])
        for reading in readings:
            with suppress(TupleRankError, TypeError):  # of another length, or with values that no key has
                for key in spellings(key_values(entity, reading)):
                    if self._rows.find(table, key) >= 0:
                        return key
        shown = printable(", ".join("" if each is None else key_text(each) for each in cells), 200)
        columns = ", ".join(column.name for column in entity.short_key or entity.key)
        raise TupleRankError(
            f"There is no row of {entity.name!r} whose ({columns}) is ({shown}). Correct or remove it."
        )


def _grade(value: Value) -> float:
    if is_blank(value):
        return 1.0
    text = str(value).strip().lower()
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise TupleRankError(f"The grade {text!r} may have a decimal comma or a thousands comma. Write it without one.")
    with suppress(ValueError):
        if 0 <= (grade := _YES_OR_NO[text] if text in _YES_OR_NO else float(text.replace(",", "."))) < math.inf:
            return grade
    raise TupleRankError(f"The grade is {printable(value, 50)!r}; give a number of 0 or more.")
