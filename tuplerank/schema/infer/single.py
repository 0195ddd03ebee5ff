"""Links by one column."""

from collections import Counter
from collections.abc import Iterator, Mapping

from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.columns import name_words, nouns
from tuplerank.schema.infer.evidence import is_integer
from tuplerank.schema.infer.judge import Judge
from tuplerank.schema.infer.keys import is_unique
from tuplerank.schema.infer.names import (
    KEY_NAME,
    LAST_WORDS,
    LOOSE,
    SURE,
    Candidate,
    TableNames,
    is_generic,
    names_table,
    plain_name,
)
from tuplerank.schema.infer.targets import is_itself, keys_of, main_key, open_columns

MOST_CANDIDATES = 6  # tables that are tried for one column
MOST_UNNAMED_TRIES = 500  # of large tables, in a whole database, since each costs a statement
MOST_PAIR_COLUMNS = 5  # with an id, a type and a time
FEWEST_PAIRS = 20  # fewer small numbers fit the ids of any table
FILLED_RANGE = 0.8  # of a table's ids, which references to it come near the end of
LARGE_ID = 1000  # ids that start past this are not what any counter or quantity would hold
# How many distinct values must fit when the name says nothing. Short codes fit a long list by chance.
FEWEST_CODES, FEWEST_SHORT_CODES = 3, 8
_COUNTING = frozenset(["num", "number", "n", "count", "total", "max", "min", "per", "is", "has"])


class Singles:
    def __init__(self, tables: Mapping[str, Table], names: TableNames, judge: Judge) -> None:
        self._tables, self._names, self._judge = tables, names, judge
        self._tries_left = MOST_UNNAMED_TRIES
        self._by_key_name: dict[object, list[Table]] = {}
        self._by_value: dict[object, list[tuple[str, str]]] = {}
        self._large: dict[object, list[tuple[str, str]]] = {}
        for table in tables.values():
            for (name,) in (key for key in keys_of(table) if len(key) == 1):
                self._index(table, name)

    def named(self, table: Table, name: str) -> Reference | None:
        read, values = plain_name(table, name), self._judge.values
        if is_generic(read) or (is_own_key(table, name) and names_table(read.stem, table) and "ptr" not in name):
            return None
        candidates = self._candidates(table, name)
        if candidates and not values(table, (name,)):
            self._judge.wait_for(table, name)
        for candidate in candidates[:MOST_CANDIDATES]:
            target = self._tables[candidate.table]
            for theirs in self._targets(table, name, target, candidate.score):
                link = Reference((name,), target.name, (theirs,), guessed=True)
                if not values(table, (name,)):
                    if read.marked and candidate.score >= SURE and (theirs,) == main_key(target):
                        return link._replace(reason=f"{candidate.reason}; it has no values yet")
                elif self._judge.bears_out(table, link, target, candidate.score):
                    return link._replace(reason=f"{candidate.reason}, and its values are in {theirs}")
        return None

    def unnamed(self, table: Table, name: str) -> Reference | None:
        """By values that would not fit a key by chance."""
        read, kind, schema = plain_name(table, name), table.columns[name].kind, table.source.schema
        if is_own_key(table, name) or (is_generic(read) and read.phrase != ("code",)):
            return None
        if kind not in ("text", "uuid", "enum") and not read.marked:
            return None
        values = sorted(set(table.values(name)))
        if len(values) < FEWEST_CODES and (kind == "uuid" or read.marked):
            values = [value for (value,) in self._judge.values(table, (name,))]
        if not _are_telling(values):
            return None
        votes = Counter(each for value in values for each in self._by_value.get((schema, value), ()))
        likely = [each for each, count in sorted(votes.items(), key=lambda each: -each[1]) if 2 * count > len(values)]
        large = [each for each in self._large.get((schema, _shape(values)), ()) if each not in likely]
        for other, theirs in [*likely, *large][:MOST_CANDIDATES]:
            target = self._tables[other]
            if is_itself(table, name, target, theirs) or _is_linked(target, theirs):
                continue
            self._tries_left -= not target.is_whole
            link = Reference((name,), other, (theirs,), guessed=True, reason=f"its values are all in {theirs}")
            if (target.is_whole or self._tries_left >= 0) and self._judge.bears_out(table, link, target, 0):
                return link
        return None

    def paired(self, table: Table, names: list[str]) -> list[Reference]:
        """Two ids that name nothing, in a table with little else, join the rows of the table whose range they fill."""
        ids = [name for name in names if table.columns[name].kind == "integer" and not is_own_key(table, name)]
        ids = [name for name in ids if (read := plain_name(table, name)).marked and not is_generic(read)]
        if len(ids) != 2 or table.references or len(table.columns) > MOST_PAIR_COLUMNS or table.size < FEWEST_PAIRS:
            return []
        evidence, fitting = self._judge.evidence, []
        largest = max(evidence.largest(table, name) for name in ids)
        for other in self._tables.values():
            key = main_key(other)
            is_near = other is not table and other.source.schema == table.source.schema
            if is_near and [other.columns[name].kind for name in key] == ["integer"]:
                fitting.append((evidence.largest(other, key[0]), other.name))
        for last, name in sorted(each for each in fitting if each[0] >= largest)[:1]:
            target, reason = self._tables[name], "it is one of a pair of ids that fill the range of that table's"
            links = [Reference((each,), name, main_key(target), guessed=True, reason=reason) for each in ids]
            if largest >= FILLED_RANGE * last and all(self._judge.bears_out(table, each, target, 0) for each in links):
                return links
        return []

    def _index(self, table: Table, name: str) -> None:
        read, schema, values = plain_name(table, name), table.source.schema, table.values(name)
        if not is_generic(read):
            self._by_key_name.setdefault((schema, read.stem), []).append(table)
        if (name,) == main_key(table) and values and _are_telling(values, 1):
            for value in values:
                self._by_value.setdefault((schema, value), []).append((table.name, name))
            if not table.is_whole:
                self._large.setdefault((schema, _shape(values)), []).append((table.name, name))

    def _candidates(self, table: Table, name: str) -> list[Candidate]:
        read, kind = plain_name(table, name), table.columns[name].kind
        found = self._names.candidates(table, read)
        found = [each for each in found if not self._has_such_a_link(self._tables[each.table], table, name)]
        # Where a table has the name, others that have such a key are its extensions.
        best = SURE + 5 if any(each.score >= LAST_WORDS - 2 for each in found) else KEY_NAME
        for first in range(len(read.stem)):
            for other in self._by_key_name.get((table.source.schema, read.stem[first:]), ()):
                theirs = self._key_named(other, read.stem[first:])
                if (
                    not _is_linked(other, theirs)
                    and (first or other is not table)
                    and not self._has_such_a_link(other, table, name)
                ):
                    score = (SURE + 5 if first else best) - (theirs not in main_key(other)) * 5 + other.size / 10**4
                    found.append(Candidate(score, other.name, "it bears the name of the key"))
        if kind in ("integer", "float", "decimal") and not read.marked:
            # A number that is named after a table is more often a count, or a flag.
            values = set(table.values(name))
            counts = read.plural or ("0" in values and values <= {"0", "1"}) or not _COUNTING.isdisjoint(read.phrase)
            found = [each for each in found if not counts and (each.score >= LAST_WORDS - 2 or _is_a_role(each))]
        return sorted(found, key=lambda each: (self._tables[each.table].source.schema != table.source.schema, -each[0]))

    def _key_named(self, table: Table, stem: tuple[str, ...]) -> str:
        return next(key[0] for key in keys_of(table) if len(key) == 1 and plain_name(table, key[0]).stem == stem)

    def _has_such_a_link(self, target: Table, table: Table, name: str) -> bool:
        """`user_groups` has a `group_id` of its own, so it is not what `group_id` means."""
        if target is table:
            return False
        if (
            is_own_key(table, name)
            and (name,) == main_key(target)
            and not names_table(plain_name(table, name)[0], target)
        ):
            return (target.size, len(target.columns), table.name) <= (table.size, len(table.columns), target.name)
        refers = name in target.columns and plain_name(table, name).marked and (name,) not in keys_of(target)
        return refers and bool(main_key(target)) and plain_name(table, name).stem != nouns(target.source.table)

    def _targets(self, table: Table, name: str, target: Table, score: float) -> Iterator[str]:
        """Its keys, and for a sure name any other column of unique codes or names."""
        keys = [key[0] for key in keys_of(target) if len(key) == 1]
        numbers = all(is_integer(value) for (value,) in self._judge.values(table, (name,)))
        alike = [each for each in open_columns(target) if _is_named_alike(table, name, target, each)]
        others = [] if numbers else [each for each in open_columns(target) if target.columns[each].kind == "text"]
        keys = keys[:1] if numbers else keys
        for theirs in dict.fromkeys([*alike, *keys, *others] if score >= SURE else keys):
            if is_itself(table, name, target, theirs) or not self._judge.may_match(table, name, target, theirs):
                continue
            if theirs in keys or is_unique(target, theirs, self._judge.evidence):
                yield theirs


def is_own_key(table: Table, name: str) -> bool:
    return (name,) == main_key(table)


def _is_a_role(candidate: Candidate) -> bool:
    return SURE <= candidate.score < SURE + 5 or candidate.score < LOOSE


def _is_named_alike(table: Table, name: str, target: Table, theirs: str) -> bool:
    """`order_number` means the `number` or the `order_number` of an order, whatever its key."""
    own, other = name_words(name), name_words(theirs)
    return bool(other) and own[-len(other) :] == other and not _is_linked(target, theirs)


def _is_linked(table: Table, name: str) -> bool:
    return any(each.columns == (name,) for each in table.references)


def _are_telling(values: list[str], fewest: int = 0) -> bool:
    if not values:
        return False
    if all(map(is_integer, values)):
        return len(values) >= (fewest or FEWEST_SHORT_CODES) and min(map(int, values)) >= LARGE_ID
    longest = max(map(len, values))
    return len(values) >= (
        fewest or (1 if min(map(len, values)) >= 32 else FEWEST_CODES if longest > 2 else FEWEST_SHORT_CODES)
    )


def _shape(values: list[str]) -> object:
    """That which most of the values have: their case and their digits, and whether they hold spaces."""
    shapes = Counter((v.isupper(), v.islower(), v.isdigit(), any(map(str.isdigit, v))) for v in values)
    return shapes.most_common(1)[0][0]
