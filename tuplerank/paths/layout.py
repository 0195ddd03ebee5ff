"""Where the pairs stand in a CSV file: below any title and header, in the columns that its names and values show."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import islice, product
from typing import NamedTuple

from tuplerank.aliases import Key, Value
from tuplerank.schema.columns import name_words
from tuplerank.schema.model import Entity
from tuplerank.textfile import MOST_TITLE_LINES, Records

SAMPLED_LINES = 30  # enough to tell a column of keys from one that fits by chance
MOST_CHOICES = 100  # of columns for one key, since every two choices are compared

_SIDE_WORDS = (
    {"from", "source", "src", "first", "left", "start", "a", "1"},
    {"to", "target", "dst", "dest", "destination", "second", "right", "end", "b", "2"},
)
_WEIGHT_WORDS = {"weight", "weights", "strength", "score"}
_OTHER_WORDS = {"id", "row", "index", "no", "nr", "number", "line", "year", "date", "note", "notes", "comment"}
Places = tuple[int, ...]


class Side(NamedTuple):
    """One row of each pair."""

    entity: Entity
    known_as: Sequence[str]  # the columns by which relation tables refer to this side
    find: Callable[[Sequence[Value]], Key | None]


def arrange(records: Records, sides: Sequence[Side]) -> tuple[Records, str]:
    """The lines of pairs, each as both keys and any weight; and which columns a header led to."""
    width = sum(len(side.entity.key) for side in sides)
    header, records = _split_header(records, sides, width)
    if not header or not records:
        return records, ""
    sample, words = [cells for _, cells in records[:SAMPLED_LINES]], [set(name_words(name)) for name in header]
    weight = next((place for place, each in enumerate(words) if each & _WEIGHT_WORDS), None)
    free = [place for place in range(len(header)) if place != weight or len(header) == width]
    choices = [_choices(side, number, free, words, sample) for number, side in enumerate(sides)]

    def merit(pair: tuple[Places, Places]) -> tuple[int, ...]:
        return tuple(map(sum, zip(choices[0][pair[0]], choices[1][pair[1]], strict=True)))

    apart = [(first, second) for first, second in product(*choices) if not set(first) & set(second)]
    first, second = max(apart, key=merit)  # in a tie, the leftmost
    keys = [*first, *second]
    rest = [place for place in range(len(header)) if place not in keys]
    if weight not in rest:
        # Under any other name, a weight is the one column of numbers after the keys.
        last = rest == [width] and words[width] and not words[width] & _OTHER_WORDS
        weight = width if last and any(_is_number(_cell(cells, width)) for cells in sample) else None

    def arranged(cells: Sequence[str]) -> Sequence[str]:
        if len(cells) < width:
            return cells
        return [_cell(cells, place) for place in keys] + list(filter(str.strip, [_cell(cells, weight)]))

    names = [" + ".join(repr(header[place].strip()) for place in places) for places in (first, second)]
    read = f"from {names[0]} to {names[1]}" + ("" if weight is None else f", weighted by {header[weight].strip()!r}")
    return [(place, arranged(cells)) for place, cells in records], read


def _split_header(records: Records, sides: Sequence[Side], width: int) -> tuple[Sequence[str], Records]:
    """A header is as wide as the keys, names no row, and has no cell that starts with a digit. Titles come before."""

    def names_a_row(cells: Sequence[str]) -> bool:
        return any(side.find(key) is not None for side in sides for key in _runs(cells, len(side.entity.key)))

    top = [cells for _, cells in records[: MOST_TITLE_LINES + 1]]
    top = top[: next((number for number, cells in enumerate(top) if names_a_row(cells)), len(top))]
    headers = [
        number
        for number, cells in enumerate(top)
        if len(cells) >= width and not any(re.match(r"\W*\d", cell) for cell in cells)
    ]
    if headers:
        number = max(headers, key=lambda number: len(top[number]))
        return top[number], records[number + 1 :]
    titles = next((number for number, cells in enumerate(top) if len(cells) >= width), len(top))
    return (), records[titles:] if titles < len(records) else records


def _choices(
    side: Side, number: int, free: list[int], words: list[set[str]], sample: list[Sequence[str]]
) -> dict[Places, tuple[int, int]]:
    """Columns that may hold a side's key, with whether most of their values do and how well their names fit."""
    key = [set(name_words(column.name)) for column in side.entity.key]
    by_name = product(*([place for place in free if each <= words[place]] for each in key))
    options = {*_runs(free, len(key)), *(each for each in islice(by_name, MOST_CHOICES) if len(set(each)) == len(key))}
    table = {word.removesuffix("s") for word in name_words(side.entity.source.table)}

    def fit(place: int, column: set[str]) -> int:
        named = words[place]
        return (
            4 * any(named == set(name_words(name)) for name in side.known_as)
            + 2 * bool(named & _SIDE_WORDS[number])
            + 2 * (table <= {word.removesuffix("s") for word in named})
            + (column <= named)
            - (not named or (named <= _OTHER_WORDS and not column <= named))
        )

    choices = {}
    for places in sorted(options):
        found = sum(side.find([_cell(cells, place) for place in places]) is not None for cells in sample)
        choices[places] = (2 * found > len(sample)) + (found > 0), sum(map(fit, places, key))
    return choices


def _runs(values: Sequence[Value], size: int) -> list[tuple[Value, ...]]:
    return [tuple(values[first : first + size]) for first in range(min(len(values) - size + 1, MOST_CHOICES))]


def _cell(cells: Sequence[str], place: int | None) -> str:
    return cells[place] if place is not None and place < len(cells) else ""


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text.replace(",", ".")))
    except ValueError:
        return False
