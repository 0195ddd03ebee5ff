"""Hits that were marked as right in the page, as examples to learn from or to export."""

import csv
import io
import json
import re
from collections.abc import Iterable

from tuplerank.aliases import Json, Value
from tuplerank.ranker import TupleRank
from tuplerank.safetext import for_spreadsheet, json_value


def with_stars(ranker: TupleRank, query: str, timeout: float) -> str:
    """A query that was still being typed, with a star on each word that then counted as unfinished."""
    finished, typing = (ranker.search(query, 0, prefix=each, timeout=timeout) for each in (False, True))
    unfinished = {*finished.ignored, *finished.corrections} - {*typing.ignored, *typing.corrections}
    query = re.sub(r"\S+", lambda word: word[0] + "*" * (word[0] in unfinished), query)
    return query + "*" * query[-1:].isalnum()


def as_csv(examples: Iterable[tuple[str, Value, float]]) -> str:
    """As `weights learn --csv` reads them."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["query", "table", "key", "grade"])
    for query, (table, key), grade in examples:
        writer.writerow(map(for_spreadsheet, [query, table, _key_cell(key), f"{grade:g}"]))
    return text.getvalue()


def _key_cell(key: Json) -> str:
    values = list(key.values()) if isinstance(key, dict) else key if isinstance(key, list) else [key]
    if len(values) == 1 and values[0] is not None and (text := str(json_value(values[0]))) and text == text.strip():
        return text
    return json.dumps(key if isinstance(key, dict) else [each if each is None else str(each) for each in values])
