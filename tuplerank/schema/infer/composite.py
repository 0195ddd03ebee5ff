"""Links by several columns: one says which row, and the others say within what, as a team does within a year."""

from collections.abc import Collection, Iterator, Mapping

from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.columns import nouns
from tuplerank.schema.infer.evidence import Names
from tuplerank.schema.infer.judge import Judge
from tuplerank.schema.infer.keys import MOST_KEY_COLUMNS
from tuplerank.schema.infer.names import SURE, WHOLE, TableNames, is_generic, names_table, plain_name
from tuplerank.schema.infer.targets import is_itself, keys_of, main_key, open_columns

FEWEST_UNNAMED_VALUES = 5  # fewer may all fit by chance
MOST_UNNAMED_TRIES = 500  # in a whole database, since each may cost a statement


class Composites:
    def __init__(self, tables: Mapping[str, Table], names: TableNames, judge: Judge) -> None:
        self._tables, self._names, self._judge = tables, names, judge
        self._tries_left = MOST_UNNAMED_TRIES
        self._keys = {
            name: [(key, _own_part(table, key)) for key in keys_of(table) if 1 < len(key) <= MOST_KEY_COLUMNS]
            for name, table in tables.items()
        }
        self._by_first_part: dict[object, list[tuple[Table, Names, str | None]]] = {}
        for name, keys in self._keys.items():
            for key, own in keys:
                first = plain_name(tables[name], next(each for each in key if each != own)).stem
                self._by_first_part.setdefault((tables[name].source.schema, first), []).append((tables[name], key, own))

    def named(self, table: Table, free: Collection[str]) -> Iterator[tuple[str, Reference]]:
        """Each with the column that names the table."""
        for name in free:
            read = plain_name(table, name)
            for candidate in self._names.candidates(table, read):
                target = self._tables[candidate.table]
                if candidate.score < SURE or (target is table and not read.role and names_table(read.stem, table)):
                    continue
                if candidate.score >= WHOLE and len(main_key(target)) == 1 and not self._keys[target.name]:
                    break  # `lake` means the lakes, and not `geo_lake`
                reason = f"{name} names the table, whose key has these columns, and the values are in it"
                tried = (
                    self._link(table, name, target, key, own, reason) for key, own in self._keys[target.name] if own
                )
                if link := next((e for e in tried if e and self._holds(table, name, e, candidate.score)), None):
                    yield name, link
                    break

    def unnamed(self, table: Table, free: Collection[str]) -> Iterator[tuple[str, Reference]]:
        """A capital is a city of the same country. A table may also repeat the whole of another's declared key."""
        stems = dict.fromkeys([*(plain_name(table, name).stem for name in table.columns), nouns(table.source.table)])
        for target, key, own in (e for stem in stems for e in self._by_first_part.get((table.source.schema, stem), ())):
            if target is table or self._tries_left <= 0:
                continue
            if own is None or not is_generic(plain_name(target, own)):
                repeats = key == target.primary_key and table.columns.keys() >= set(key) and key[-1] in free
                link = Reference(key, target.name, key, guessed=True, reason="it repeats that table's key")
                if repeats and set(key) < set(main_key(table)) and self._holds(table, key[-1], link, 0):
                    yield key[-1], link
                continue
            for name in free if target.columns[own].kind == "text" else ():
                if table.columns[name].kind != "text" or name in main_key(table):
                    continue
                found = self._link(table, name, target, key, own, "its values are in that table's key")
                if found and len(self._judge.values(table, (name,))) >= FEWEST_UNNAMED_VALUES:
                    self._tries_left -= 1
                    if self._holds(table, name, found, 0):
                        yield name, found

    def _link(self, table: Table, name: str, target: Table, key: Names, own: str, reason: str) -> Reference | None:
        columns = [name if part == own else _counterpart(table, name, target, part) for part in key]
        if None in columns or len(set(columns)) < len(key) or not self._judge.may_match(table, name, target, own):
            return None
        if is_itself(table, name, target, own):
            return None
        found = tuple(filter(None, columns))
        together = len({table.columns[each].holder for each in found}) == 1
        return Reference(found, target.name, key, guessed=True, reason=reason) if together else None

    def _holds(self, table: Table, name: str, link: Reference, score: float) -> bool:
        if self._judge.values(table, link.columns):
            return self._judge.bears_out(table, link, self._tables[link.table], score)
        self._judge.wait_for(table, name)
        return score >= SURE and plain_name(table, name).marked


def _own_part(table: Table, key: Names) -> str | None:
    """The part of a key that is the row's own, rather than borrowed from what the row is within."""
    names = {name: plain_name(table, name) for name in key}
    joins = all(set(read.stem) <= set(nouns(table.source.table)) for read in names.values())  # as `project_users` does
    own = [name for name, read in names.items() if names_table(read.stem, table) and not joins]
    own += [name for name, read in names.items() if is_generic(read) and read.phrase not in (("year",), ("date",))]
    return own[0] if own else None


def _counterpart(table: Table, naming: str, target: Table, part: str) -> str | None:
    """The column that stands for a part of the target's key, in the same role as the naming column if there is one."""
    wanted, naming_name = plain_name(target, part).stem, plain_name(table, naming)
    role = tuple(word for word in naming_name.stem if word not in nouns(target.source.table))
    by_name = {(read.stem, read.role): name for name in open_columns(table)[::-1] for read in [plain_name(table, name)]}
    for option in (wanted, naming_name.role), (role + wanted, ()), (wanted + role, ()), (wanted, ()):
        if option in by_name:
            return by_name[option]
    if names_table(wanted, table):  # a country's own code, for the country of its capital
        return main_key(table)[0] if len(main_key(table)) == 1 else _own_part(table, main_key(table))
    return None
