"""Which columns of a file or a SELECT hold the query, the table, the key and the grade."""

from collections.abc import Sequence
from typing import NamedTuple

from tuplerank.aliases import Value
from tuplerank.errors import TupleRankError
from tuplerank.schema.columns import name_words, nouns
from tuplerank.schema.model import Entity

# Each list has the surest words first.
_QUERY_WORDS = "query", "queries", "q", "search", "keywords", "keyword", "terms", "term", "phrase", "words", "question"
_TABLE_WORDS = "table", "tablename", "tbl", "entity", "model", "type", "kind"
_GRADE_WORDS = "grade", "relevance", "rating", "judgement", "judgment", "clicks", "count", "weight", "relevant", "score"
_KEY_WORDS = "key", "pk", "row", "record", "object", "result", "hit", "clicked", "doc", "document", "item"
_NUMBERING = {"id", "no", "nr", "number", "position", "rank", "at", "time", "date"}


class Cells(NamedTuple):
    """One example as it was written."""

    query: Value
    key: Sequence[Value]
    grade: Value  # None if it has none


class Header:
    def __init__(self, names: Sequence[Value]) -> None:
        self._words = [tuple(name_words(str(name))) for name in names]
        self._free = list(range(len(names)))
        self._query = self._take(_QUERY_WORDS)
        self.table = self._take(_TABLE_WORDS)
        self._grade = self._take(_GRADE_WORDS)
        self._keys: dict[str, list[int]] = {}

    @property
    def names_the_query(self) -> bool:
        return self._query is not None and bool(self._free)

    def table_named(self, entities: Sequence[Entity]) -> Entity | None:
        """The one table that a column such as `paper_id` points to."""
        found = [each for each in entities if self._with_table_name(each)]
        return found[0] if len(found) == 1 else None

    def cells(self, line: Sequence[Value], entity: Entity) -> Cells:
        if entity.name not in self._keys:
            self._keys[entity.name] = self._key_places(entity)
        key = [cell(line, place) for place in self._keys[entity.name]]
        while len(key) > 1 and is_blank(key[-1]):  # spare columns, for the tables with longer keys
            key.pop()
        return Cells(cell(line, self._query), key, cell(line, self._grade))

    def _take(self, wanted: Sequence[str]) -> int | None:
        places = [place for place in self._free if _NUMBERING.isdisjoint(self._words[place])]
        found = [(len(self._words[at]), n, at) for at in places for n, w in enumerate(wanted) if w in self._words[at]]
        if not found:
            return None
        self._free.remove(place := min(found)[-1])
        return place

    def _key_places(self, entity: Entity) -> list[int]:
        """A column that is called just `id` may number the lines, so any surer name comes first."""
        named = {self._words[place]: place for place in self._free}
        own = [named.get(tuple(name_words(column.name)), -1) for column in entity.short_key or entity.key]
        if min(own) >= 0 and len(own) > 1:
            return own
        if places := self._with_table_name(entity):
            return places
        for word in _KEY_WORDS:
            places = [place for place in self._free if word in self._words[place]]
            if places := [at for at in places if _is_plain([each for each in self._words[at] if each != word])]:
                return places
        if min(own) >= 0:
            return own
        if ("id",) in named or len(self._free) in (1, len(own)):
            return [named["id",]] if ("id",) in named else self._free
        raise TupleRankError(f"No column seems to hold the key of {entity.name!r}. Name that column `key`.")

    def _with_table_name(self, entity: Entity) -> list[int]:
        table, key = nouns(entity.name.rpartition(".")[2]), nouns(entity.key[0].name)
        names = {place: nouns(" ".join(self._words[place])) for place in self._free}
        for wanted in (*table, *key), (*table, *nouns("id")), table:
            if places := [place for place, name in names.items() if name == wanted]:
                return places[:1]
        return []


def _is_plain(other_words: Sequence[str]) -> bool:
    return all(word in ("id", "key", "primary") or word.isdigit() for word in other_words)


def by_position(query: Value, rest: Sequence[Value], entity: Entity) -> Cells:
    """The key takes as many values as it has columns, and one more is the grade."""
    width = 1 if rest and is_json(rest[0]) else len(entity.short_key or entity.key)
    if not width <= len(rest) <= width + 1:
        columns = ", ".join(column.name for column in entity.short_key or entity.key)
        raise TupleRankError(f"Give the query, the table, its key ({columns}), and perhaps a grade.")
    return Cells(query, rest[:width], cell(rest, width))


def cell(line: Sequence[Value], place: int | None) -> Value:
    return line[place] if place is not None and place < len(line) else None


def is_blank(value: Value) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def is_json(value: Value) -> bool:
    return isinstance(value, dict | list) or (isinstance(value, str) and value.strip()[:2] in ('{"', '["'))
