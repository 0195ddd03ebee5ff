"""The order in which links are inferred, and which of them give way to others."""

from collections.abc import Callable, Collection, Mapping

from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.infer.composite import Composites
from tuplerank.schema.infer.judge import LINK_KINDS, Judge
from tuplerank.schema.infer.names import TableNames, plain_name
from tuplerank.schema.infer.single import Singles, is_own_key
from tuplerank.schema.infer.targets import open_columns
from tuplerank.schema.infer.typed import class_names, typed_links, typed_pairs


def infer_links(
    tables: Mapping[str, Table], settled: Collection[str], taken: Collection[tuple[str, str]], judge: Judge
) -> None:
    """Adds to each table's references. `settled` names the relation tables, which only links by type may change.

    `taken` has the columns, each with its table, that have a use already.
    """
    targets = {name: table for name, table in tables.items() if name not in settled}
    free = {name: [n for n in _free_columns(table) if (name, n) not in taken] for name, table in tables.items()}
    wanted = any(plain_name(tables[table], name).marked and not is_own_key(tables[table], name)
                 for table, names in free.items() for name in names)  # fmt: skip
    names = TableNames(targets, {name: class_names(table, judge) for name, table in targets.items() if wanted})
    composites, singles = Composites(targets, names, judge), Singles(targets, names, judge)

    def add(table: Table, link: Reference | None, *used: str) -> None:
        if link:
            table.references.append(link)
            free[table.name] = [name for name in free[table.name] if name not in used]

    def each_column(find: Callable[[Table, str], Reference | None], own_keys: bool) -> None:
        for table in targets.values():
            for name in free[table.name]:
                if is_own_key(table, name) == own_keys:
                    add(table, find(table, name), name)

    for table in tables.values():
        for name, kind in typed_pairs(table):
            if (
                name in free[table.name]
                and (found := typed_links(table, name, kind, targets, names, judge)) is not None
            ):
                table.references += found
                free[table.name] = [
                    each for each in free[table.name] if each not in (name, kind) or each.endswith("type_id")
                ]
    for table in targets.values():
        found_here = list(composites.named(table, free[table.name]))
        for _, link in found_here:
            if not any(set(link.columns) < set(other.columns) for _, other in found_here):
                add(table, link, *link.columns)
    # Keys that are links come first, so that a column which bears their name is led to the table that they share.
    each_column(singles.named, own_keys=True)
    each_column(singles.named, own_keys=False)
    for table in targets.values():
        for name, link in composites.unnamed(table, free[table.name]):
            add(table, link if name in free[table.name] else None, name)
    each_column(singles.unnamed, own_keys=False)
    for table in targets.values():
        table.references += singles.paired(table, free[table.name])
        table.references = [each for each in table.references if not _repeats_another(table, each)]


def _free_columns(table: Table) -> list[str]:
    linked = {name for each in table.references for name in (*each.columns, *dict(each.when))}
    return [name for name in open_columns(table) if name not in linked and table.columns[name].kind in LINK_KINDS]


def _repeats_another(table: Table, link: Reference) -> bool:
    """Beside `airport_id`, the code in `airport` says nothing new."""

    def rank(each: Reference) -> tuple[bool, bool, int]:
        return each.guessed, not plain_name(table, each.columns[0]).marked, table.references.index(each)

    def meaning(each: Reference) -> object:
        return each.table, each.when, [(name.stem, name.role) for name in (plain_name(table, n) for n in each.columns)]

    return link.guessed and any(meaning(each) == meaning(link) and rank(each) < rank(link) for each in table.references)
