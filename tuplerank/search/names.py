"""The tables, columns and links that the words of a query can name."""

from collections import Counter
from collections.abc import Iterable, Sequence, Set
from itertools import product
from typing import NamedTuple

import inflection

from tuplerank.schema.columns import name_words
from tuplerank.schema.model import Entity, Relation, Schema
from tuplerank.text import words
from tuplerank.text.stemming import Languages, keys_of, stem_keys

SHORTEST_PART = 3  # letters, so that the id of author_id names nothing
LONGEST_ENDING = 3  # letters by which a plural may differ, as children does
Key = tuple[str, ...]


class Steering(NamedTuple):
    """What one term names."""

    tables: frozenset[int] = frozenset()
    attributes: frozenset[int] = frozenset()  # tables that have it in their name, or in that of a column
    relations: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return any(self)


class Names:
    def __init__(self, schema: Schema, languages: Languages) -> None:
        self.qualifiers = _qualifiers(schema)
        self._schema, self._languages = schema, languages
        self._tables, self._columns, self._parts, self._relations = (dict[Key, set[int]]() for _ in range(4))
        self._keys: dict[str, set[str]] = {}
        prefixes = Counter(_short_name(entity).partition("_")[0] for entity in schema.entities)
        for number, entity in enumerate(schema.entities):
            prefix, _, rest = _short_name(entity).partition("_")
            self._file(self._tables, number, _spellings(_short_name(entity)))
            # The first word of `shop_product` and `shop_brand` names the application, and neither table.
            self._file(self._parts, number, _parts(rest if rest and prefixes[prefix] > 1 else _short_name(entity)))
            keys = (*(entity.short_key or entity.key), *(() if entity.label_links else entity.label))
            for name in set(entity.column_names) - {column.name for column in keys}:
                self._file(self._columns, number, _spellings(name))
                self._file(self._parts, number, _parts(name))
        for number, relation in enumerate(schema.relations):
            self._file(self._relations, number, self._own_words(relation))
        self._every_key = {*self._tables, *self._columns, *self._parts, *self._relations}

    def tables_named(self, parts: Sequence[str], asleep: Set[int]) -> frozenset[int]:
        """In the singular or the plural. `documentation` has the stem of `documents`, but does not ask for them."""
        typed, entities = sum(len(words.bare(part)) for part in parts), self._schema.entities
        lengths = {n: len("".join(name_words(_short_name(entities[n])))) for n in self._filed(self._tables, parts)}
        return frozenset(table for table, length in lengths.items() if abs(length - typed) <= LONGEST_ENDING) - asleep

    def steering(self, parts: Sequence[str], asleep: Set[int]) -> Steering:
        """The whole name of a table leaves no room for parts of other names."""
        if self._every_key.isdisjoint(self._keys_of(parts)):
            return Steering()
        columns = self._filed(self._columns, parts) - asleep
        if tables := self.tables_named(parts, asleep):
            return Steering(tables, columns)
        schema, relations = self._schema, self._filed(self._relations, parts)
        awake = frozenset(each for each in relations if asleep.isdisjoint(schema.ends(schema.relations[each])))
        return Steering(tables, columns | (self._filed(self._parts, parts) - asleep), awake)

    def _own_words(self, relation: Relation) -> set[Key]:
        """`assigned` for `assigned_to_id`, and `border` for a table of borders."""
        names = [relation.through.table] if relation.is_table else []
        ends = (relation.start, relation.end) if relation.is_table else (relation.end,)
        names += [column.name for end in ends for column in end.columns[:1]]
        return {key for name in names for key in _spellings(name) | _parts(name)}

    def _file(self, filed: dict[Key, set[int]], number: int, names: Iterable[Key]) -> None:
        for name in names:
            for word in name:
                if word not in self._keys:
                    self._keys[word] = set[str]().union(*stem_keys(_numbers_of(word), self._languages))
            for key in product(*map(self._keys.__getitem__, name)) if len(name) <= 2 else ():
                filed.setdefault(key, set()).add(number)

    def _filed(self, filed: dict[Key, set[int]], parts: Sequence[str]) -> frozenset[int]:
        return frozenset[int]().union(*(filed.get(key, ()) for key in self._keys_of(parts)))

    def _keys_of(self, parts: Sequence[str]) -> Iterable[Key]:
        parts = parts if len(parts) <= 2 else ["".join(map(words.bare, parts))]
        return product(*[keys_of(part, self._languages) for part in parts])


def _short_name(entity: Entity) -> str:
    return entity.name if entity.derived else entity.source.table


def _spellings(name: str) -> set[Key]:
    parts = tuple(filter(None, map(words.word_of, name_words(name))))
    return {parts, ("".join(map(words.bare, parts)),)} if parts else set()


def _parts(name: str) -> set[Key]:
    return {(words.word_of(part),) for part in name_words(name) if len(part) >= SHORTEST_PART and part.isalpha()}


def _numbers_of(word: str) -> list[str]:
    """A stemmer does not know that people is the plural of person."""
    is_irregular = word.endswith(
        ("person", "people", "man", "men", "child", "children", "um", "a", "is", "ses", "ices")
    )
    return [word, inflection.singularize(word), inflection.pluralize(word)] if is_irregular else [word]


def _qualifiers(schema: Schema) -> dict[str, list[tuple[int, int | None]]]:
    """By what may stand before a colon: tables, each with one of its text columns or with None."""
    found: dict[str, list[tuple[int, int | None]]] = {}
    for number, entity in enumerate(schema.entities):
        for name in {entity.name, _short_name(entity), _short_name(entity).replace(" ", "_")}:
            found.setdefault(name.casefold(), []).append((number, None))
    of_tables = set(found)
    for number, entity in enumerate(schema.entities):
        for column, text in enumerate(entity.text):
            for name in {text.column.name.casefold(), f"{entity.name}.{text.column.name}".casefold()} - of_tables:
                found.setdefault(name, []).append((number, column))
    return found
