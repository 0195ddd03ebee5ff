"""The columns of a table that a link may refer to."""

from tuplerank.schema.catalog import Table
from tuplerank.schema.infer.evidence import Names
from tuplerank.schema.infer.names import plain_name


def keys_of(table: Table) -> list[Names]:
    """Those that are declared or were found, the main one first."""
    keys = dict.fromkeys([table.primary_key, table.short_key, *table.unique_keys])
    return [key for key in keys if key and table.columns.keys() >= set(key) and table.unkeyable.isdisjoint(key)]


def main_key(table: Table) -> Names:
    return next(iter(keys_of(table)), ())


def open_columns(table: Table) -> list[str]:
    """Those that hold no secret."""
    return [name for name in table.columns if name not in table.unkeyable]


def is_itself(table: Table, name: str, target: Table, theirs: str) -> bool:
    """A second id of the same row is no link."""
    if target is not table:
        return False
    pairs = [(own, key) for own, key in zip(table.head[name], table.head[theirs], strict=False) if own]
    same = 2 * sum(own == key for own, key in pairs) > len(pairs)
    return name == theirs or (same and plain_name(table, name).phrase[-1:] not in (("root",), ("thread",)))
