"""Printing. Text from the database is never read as markup or as terminal codes."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from tuplerank.aliases import Json, Value
from tuplerank.results import Explanation, Hit, Results
from tuplerank.safetext import SEPARATOR, json_value, printable

PIPED_WIDTH = 1000  # so that no cell is wrapped for a program that reads lines
SHARED_START = 40  # characters that show a snippet to be the text that the label was cut from
RIGHT_ALIGNED = ("#", "score", "rows", "links", "forward", "backward", "weight", "joins", "k", "nDCG", "MRR")


def say(*parts: object) -> None:
    print(*map(printable, parts))


def print_json(value: Value) -> None:
    print(json.dumps(value, indent=2, default=json_value))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=None, pad_edge=False, header_style="bold")
    for header in headers:
        table.add_column(Text(header), justify="right" if header in RIGHT_ALIGNED else "left", overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else PIPED_WIDTH)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def moment(when: datetime) -> str:
    return when.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def age(when: datetime) -> str:
    seconds = max((datetime.now(UTC) - when).total_seconds(), 0)
    for unit, size in ("day", 86400), ("hour", 3600), ("minute", 60):
        if seconds >= size:
            return f"{int(seconds // size)} {unit}{'s' if seconds >= 2 * size else ''} ago"
    return "just now"


def key_cell(key: dict[str, Value]) -> str:
    return printable(", ".join(str(json_value(value)) for value in key.values() if value is not None), 60)


def print_results(results: Results, explanations: Sequence[Explanation], as_json: bool, total: bool = False) -> None:
    counted = {"total": results.total, "has_more": results.has_more} if total else {}
    if as_json:
        print_json(results_json(results, explanations) | counted)
        return
    if results.stale:
        print(printable(results.stale), file=sys.stderr)
    for typed, corrected in results.corrections.items():
        say(f"Searched for {corrected!r} instead of {typed!r}.")
    if results.ignored:
        say("Matched nothing:", printable(", ".join(results.ignored), 200))
    if not results:
        say("No results on this page." if total and results.total else "No results.")
    else:
        trees = [explanation.tree() for explanation in explanations] or [[]] * len(results)
        rows = [
            (hit.rank, f"{hit.score:.4g}", hit.table, key_cell(hit.short_key), _text_cell(hit, tree))
            for hit, tree in zip(results, trees, strict=True)
        ]
        print_table(["#", "score", "table", "key", "text"], rows)
    if total and results:
        say(f"Rows {results[0].rank:,} to {results[-1].rank:,} of {results.total:,}.")
    elif total and results.total:
        say(f"Rows in all: {results.total:,}.")
    say(f"{'Exact' if results.exact else 'Approximate'} ranking of the data as read {age(results.as_of)}.")


def print_facets(counts: dict[Value, int], heading: str, as_json: bool) -> None:
    def plain(value: Value) -> Any:
        return value if type(value) is bool or (type(value) is float and math.isfinite(value)) else json_value(value)

    if as_json:
        print_json({"facets": [{"value": plain(value), "count": count} for value, count in counts.items()]})
    elif counts:
        rows = [(f"{n:,}", "(null)" if value is None else printable(plain(value), 200)) for value, n in counts.items()]
        print_table(["rows", printable(heading)], rows)
    else:
        say("No results.")


def _text_cell(hit: Hit, tree: list[str]) -> Text:
    """The label, then the matching fields that it does not show already."""
    label, snippet, others = Text(hit.label), Text(hit.snippet.text), []
    for start, end in hit.snippet.spans:
        snippet.stylize("bold yellow", start, end)
    for field in snippet.split(SEPARATOR) if hit.snippet.spans else ():
        if (place := hit.label.find(field.plain)) >= 0:
            label.spans += [span.move(place) for span in field.spans]
        else:
            others.append(field)
    if others and hit.label.endswith("…") and others[0].plain.startswith(hit.label[:SHARED_START]):
        lines = [snippet]
    else:
        lines = [Text.assemble(label, " — ", Text(SEPARATOR).join(others)) if others else label]
    return Text("\n").join([*lines, *(Text(printable(line, keep_spaces=True), "dim") for line in tree)])


def results_json(results: Results, explanations: Sequence[Explanation]) -> dict[str, Json]:
    printed = results.to_dict()
    for hit, explanation in zip(printed["hits"], explanations, strict=False):
        hit["explanation"] = [word.to_dict() for word in explanation.words]
    return printed
