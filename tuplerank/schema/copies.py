"""Columns that repeat the name of a row that their table refers to, as an order's ship name does."""

from collections.abc import Mapping

from tuplerank.schema import columns as rules
from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.infer.evidence import ASKED_VALUES, Evidence
from tuplerank.schema.infer.names import names_table, plain_name

COPIED_SHARE = 0.5  # a copy stays as it was when the original is renamed
FEWEST_PLAIN_COPIES = 10  # different ones in a plain `name`, since an album may well be called after its artist


def copied_columns(table: Table, tables: Mapping[str, Table], evidence: Evidence) -> dict[str, str]:
    """Each with the table that it copies from."""
    linking = {name for link in table.references for name in link.columns}
    texts = [name for name in _texts(table) if name not in linking and name not in table.primary_key]
    copies: dict[str, str] = {}
    for link in (each for each in table.references if each.table != table.name and not each.when):
        target, stem = tables[link.table], plain_name(table, link.columns[0]).stem
        names = [name for name in texts if rules.may_be_a_name(name)]
        copies |= dict.fromkeys(_equal_to_label(table, names, link, target, evidence), target.name)
        for name in texts:
            own = plain_name(table, name)
            is_its_name = rules.may_be_a_name(name) and names_table(rules.nouns(name)[:-1] or ("",), target)
            if len(link.columns) == 1 and (is_its_name or (own.stem == stem and not own.role)):
                copies[name] = target.name
    return copies


def _texts(table: Table) -> list[str]:
    return [name for name, each in table.columns.items() if each.kind == "text" and name not in table.unkeyable]


def _equal_to_label(table: Table, names: list[str], link: Reference, target: Table, evidence: Evidence) -> list[str]:
    label = tuple(rules.naming_columns(target.name, {name: target.columns[name] for name in _texts(target)}))
    holders = {table.columns[name].holder for name in (*names, *link.columns)}
    holders |= {target.columns[name].holder for name in (*label, *link.referenced)}
    if not names or not label or holders != {0} or target.unkeyable.intersection(link.referenced):
        return []
    keys = list(zip(*(table.head[name] for name in link.columns), strict=True))[: ASKED_VALUES // 2]
    if not (asked := {tuple(filter(None, key)) for key in keys if all(key)}):
        return []
    labels = evidence.beside(target, link.referenced, asked, label)
    originals = [" ".join(filter(None, labels.get(key, ()))).casefold() for key in keys]

    def is_copy(name: str) -> bool:
        pairs = [(own, other) for own, other in zip(table.head[name], originals, strict=False) if own and other]
        same = [other for own, other in pairs if own.casefold() == other]
        fewest = FEWEST_PLAIN_COPIES if rules.is_plain_name(name) else 1
        return len(set(same)) >= fewest and len(same) >= COPIED_SHARE * len(pairs)

    return list(filter(is_copy, names))
