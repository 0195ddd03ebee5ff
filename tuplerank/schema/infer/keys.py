"""The columns that act as the key of a table that declares none."""

from collections.abc import Iterator
from itertools import combinations

from tuplerank.schema.catalog import Table
from tuplerank.schema.columns import is_year, name_words, naming_columns
from tuplerank.schema.infer.evidence import NO_VALUE, Evidence, Names
from tuplerank.schema.infer.names import is_generic, is_own_name, plain_name

NEARLY_UNIQUE = 0.95  # imported files repeat a few rows
MOST_KEY_COLUMNS = 4  # enough columns together are unique by chance
MOST_CHOICES = 7  # of columns for a composite key, which makes a hundred combinations
LONGEST_CODE = 40  # a UUID fits
_PARTS = frozenset(["line", "seq", "sequence", "position", "pos", "step", "round", "half", "stint", "period", "month"])


def find_short_key(table: Table, usable: Names, evidence: Evidence) -> Names:
    """`usable` are the columns that the row's stored key has."""
    filled = [name for name in usable if len(table.values(name)) >= NEARLY_UNIQUE * table.size]
    ranked = sorted((rank, place, name) for place, name in enumerate(filled) if (rank := _rank(table, name)) < 9)
    for rank, _, name in ranked:
        if (table.size > 1 or rank <= 1) and is_unique(table, name, evidence, NEARLY_UNIQUE if rank <= 2 else 1):
            return (name,)
    parts = tuple(name for name in filled if _may_be_a_part(table, name))[:MOST_CHOICES]
    if len(parts) < 2 or table.size < 2:
        return ()
    own = [name for name in parts if is_own_name(table, name)]
    # The first rows may all be of one year. Those that share their most telling value show what else is needed.
    telling = max(own or parts, key=lambda name: len(set(table.values(name))))
    samples = (
        set(evidence.rows_sharing(table, parts, telling)),
        set(zip(*(table.head[name] for name in parts), strict=False)),
    )
    for places in _choices(parts, own):
        if all(len({tuple(row[n] for n in places) for row in rows}) == len(rows) for rows in samples):
            return tuple(parts[n] for n in places) if _tells_apart(table, parts) else ()
    return ()


def is_unique(table: Table, name: str, evidence: Evidence, share: float = NEARLY_UNIQUE) -> bool:
    values = [value for value in table.values(name) if value not in NO_VALUE]
    if len(set(values)) < share * len(values) - (share < 1 and len(values) > 5):
        return False
    if table.is_whole or not values:
        return table.is_whole
    fit = evidence.fit(evidence.counted(table, (name,)), table, (name,))
    return fit.found_values > 0 and fit.repeated <= (1 - share) * fit.found_values


def holds_codes(table: Table, name: str) -> bool:
    values = table.values(name)
    return all(len(value) <= LONGEST_CODE and " " not in value.rstrip() for value in values)


def _rank(table: Table, name: str) -> int:
    """How likely a unique column is the one that people know a row by. From 9 on, it is unique by chance."""
    read, words, kind = plain_name(table, name), name_words(name), table.columns[name].kind
    is_own = is_generic(read) or is_own_name(table, name)
    if kind not in ("integer", "decimal", "text", "uuid") or not words:
        return 9
    if read.marked and is_own:
        return 0
    # Beside other ids, and with no name, it is one end of a link that has no repeat yet.
    is_alone = sum(plain_name(table, each).marked for each in table.columns) == 1
    is_named = bool(naming_columns(table.name, {n: each for n, each in table.columns.items() if each.kind == "text"}))
    if read.marked and name == next(iter(table.columns)):
        return 1 if is_named or (is_alone and table.size) else 9
    if not table.size:
        return 9
    if words[-1] in ("code", "sku", "isbn", "slug", "username", "login", "symbol", "abbreviation"):
        return 2 if is_own or len(words) == 1 else 4
    if read.marked:
        return 4 if kind in ("uuid", "text") and is_named else 9
    if kind == "text" and is_own and words[-1] not in ("type", "value", "date", "day", "time"):
        return 3
    if kind == "text" and holds_codes(table, name) and name == next(iter(table.columns)):
        return 5
    return 6 if words == ["index"] else 9


def _may_be_a_part(table: Table, name: str) -> bool:
    kind, words = table.columns[name].kind, name_words(name)
    if kind == "text":
        return holds_codes(table, name) or plain_name(table, name).marked or len(table.columns) <= MOST_CHOICES
    return kind in ("date", "uuid") or plain_name(table, name).marked or is_year(name) or bool(_PARTS & set(words))


def _tells_apart(table: Table, names: Names) -> bool:
    return len(set(zip(*(table.head[name] for name in names), strict=False))) >= NEARLY_UNIQUE * table.size


def _choices(parts: Names, own: list[str]) -> Iterator[tuple[int, ...]]:
    """The fewest columns first, and among those, the ones with a column that is named after the table."""
    years = {place for place, name in enumerate(parts) if is_year(name)}
    for size in range(2, min(MOST_KEY_COLUMNS, len(parts)) + 1):
        # A table that has had one year so far will have another.
        dated = [each for each in combinations(range(len(parts)), size) if not years or years.intersection(each)]
        yield from sorted(dated, key=lambda each: all(parts[n] not in own for n in each))
