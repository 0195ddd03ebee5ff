"""Partitions and subclass tables, folded into the table that holds all their rows."""

from tuplerank.schema.catalog import Catalog, Table
from tuplerank.schema.model import Extension


def fold_children(catalog: Catalog) -> None:
    """PostgreSQL reads a child's rows through its parent, so the parent takes over the child's keys and columns."""

    def depth(name: str) -> int:
        return 1 + depth(catalog.parents[name]) if name in catalog.parents else 0

    templates = set()
    for name in sorted(catalog.parents, key=lambda name: (-depth(name), name)):
        child, parent = catalog.tables.get(name), catalog.tables.get(catalog.parents[name])
        if child is None or parent is None:
            continue
        if child.columns.keys() <= parent.columns.keys():
            parent.primary_key = parent.primary_key or child.primary_key
        elif not parent.primary_key:
            templates.add(parent.name)
            continue
        fold(catalog, child, parent, {column: column for column in parent.columns if column in child.columns})
    for name in templates:
        catalog.skip(name, "it has no key, and the tables that inherit from it are searched instead")


def fold(catalog: Catalog, child: Table, parent: Table, shared: dict[str, str]) -> None:
    """Make `child` part of `parent`. `shared` maps the child's columns to the parent's that they repeat."""
    renamed = dict(shared)
    added = [column for name, column in child.columns.items() if name not in shared]
    if added:
        in_child = {theirs: own for own, theirs in shared.items()}
        first = len(parent.extensions) + 1
        parent.extensions += [Extension(child.source, tuple(in_child[name] for name in parent.primary_key))]
        parent.extensions += child.extensions
        for name, column in child.columns.items():
            if name not in shared:
                renamed[name] = f"{child.name}.{name}" if name in parent.columns else name
                parent.columns[renamed[name]] = column._replace(holder=first + column.holder)
    parent.text_weights |= {renamed[name]: weight for name, weight in child.text_weights.items()}

    def rename(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(renamed.get(name, name) for name in names)

    parent.references += [reference._replace(columns=rename(reference.columns)) for reference in child.references]
    catalog.skip(child.name, f"read as part of {parent.name}")
    for table in catalog.tables.values():
        moved = [
            each._replace(table=parent.name, referenced=rename(each.referenced)) if each.table == child.name else each
            for each in table.references
        ]
        table.references = [each for each in moved if each[:3] != (each.referenced, table.name, each.columns)]
