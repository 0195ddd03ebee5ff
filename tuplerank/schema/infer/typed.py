"""Links by type and id: one column says in which table the other's row is."""

from collections.abc import Iterator, Mapping

import regex

from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.columns import name_words, nouns
from tuplerank.schema.infer.judge import LINK_KINDS, Judge
from tuplerank.schema.infer.names import WHOLE, TableNames, plain_name
from tuplerank.schema.infer.targets import main_key

MOST_TYPES = 100  # a column with more values does not name classes
_TYPE_WORDS = ("type", "class", "model", "table", "kind", "classname", "tablename")
_CLASS_NAME = regex.compile(r"[\p{L}_][\w:\\./ -]{0,120}")
_CAMEL_CASE = regex.compile(r"(\p{Lu}\w*(::|\\))*\p{Lu}\p{Ll}\w*")


def is_catalog_of_types(table: Table) -> bool:
    """Django's content types."""
    return table.columns.keys() >= {"id", "app_label", "model"}


def class_names(table: Table, judge: Judge) -> list[str]:
    """Those of the classes that share the table, as its discriminator gives them."""
    for name, column in table.columns.items():
        if name.lower() in ("type", "dtype", "discriminator") and column.kind == "text" and name not in table.unkeyable:
            values = [value for (value,) in judge.values(table, (name,))]
            return values if all(map(_CAMEL_CASE.fullmatch, values)) else []
    return []


def typed_pairs(table: Table) -> Iterator[tuple[str, str]]:
    """An id column, and the column that may give its type."""
    by_words = {tuple(name_words(name)): name for name in table.columns if name not in table.unkeyable}
    for words, name in by_words.items():
        if table.columns[name].kind not in LINK_KINDS or not plain_name(table, name).marked or len(words) < 2:
            continue
        options = [(*words[:-1], word) for word in _TYPE_WORDS]
        if words[-2] in ("object", "record", "row", "res"):
            options += [(*words[:-2], "content", "type", "id"), ("table", "name"), ("model",)]
        if kind := next((by_words[each] for each in options if each in by_words), None):
            yield name, kind


def typed_links(
    table: Table, name: str, kind: str, tables: Mapping[str, Table], names: TableNames, judge: Judge
) -> list[Reference] | None:
    """None if the type column is no such thing, as where `payment_type` holds "card"."""
    values = sorted(value for (value,) in judge.evidence.counted(table, (kind,), widely=True))[:MOST_TYPES]
    by_id = name_words(kind)[-1] == "id"
    classes = _content_types(table, values, tables, judge) if by_id else {v: v for v in values}
    links, named = [], False
    for value, spelling in classes.items():
        words = nouns(spelling) if _CLASS_NAME.fullmatch(spelling) else ()
        last = nouns(regex.split(r"::|[\\./]", spelling)[-1])
        when = ((kind, int(value) if table.columns[kind].kind == "integer" else value),)
        for candidate in names.of_class(table, words, len(last))[:2]:
            target, named = tables[candidate.table], True
            reason = f"{kind} names the table, and the ids are in it"
            link = Reference((name,), target.name, main_key(target), False, when, spelling, True, reason)
            if len(link.referenced) == 1 and judge.bears_out(table, link, target, WHOLE):
                links.append(link)
                break
    if len(values) < MOST_TYPES and (named or not values):
        judge.wait_for(table, kind, values if named else ())
    return links if named or by_id or (not values and not names.candidates(table, plain_name(table, name))) else None


def _content_types(table: Table, ids: list[str], tables: Mapping[str, Table], judge: Judge) -> dict[str, str]:
    for other in tables.values():
        if is_catalog_of_types(other) and other.source.schema == table.source.schema and ids:
            found = judge.evidence.beside(other, ("id",), list(zip(ids)), ("app_label", "model"))
            return {each: "{}.{}".format(*found[each,]) for each in ids if (each,) in found}
    return {}
