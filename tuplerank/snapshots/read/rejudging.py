"""Whether some changed rows may overturn what introspection decided from few rows, or from none."""

import sqlalchemy as sa

from tuplerank.graph.snapshot import Snapshot
from tuplerank.graph.statements import KeyQuery, Reader, labelled
from tuplerank.schema.sampling import as_sampled, sampled
from tuplerank.snapshots.read.patch import Patch


def has_new_values(connection: sa.Connection, snapshot: Snapshot, patch: Patch) -> bool:
    """In a column that had none, or a new type in a link by type and id. Only the changed rows are read."""
    schema = snapshot.schema
    for table, rows in patch.rows.items():
        entity = schema.entities[table]
        waiting = [each for each in schema.unjudged if each.table == entity.name]
        if waiting and (keys := [key for key, values in rows.items() if values is not None]):
            reader = Reader(entity.source, [each.column for each in waiting], entity)
            statement = labelled([sampled(reader[each.column], each.column, entity.source) for each in waiting])
            query = KeyQuery(
                table, statement.select_from(reader.clause).distinct(), list(map(reader.compared, entity.key))
            )
            read = [row for each in query.restricted(keys) for row in connection.execute(*each)]
            for each, values in zip(waiting, zip(*read, strict=True), strict=False):
                if set(as_sampled(each.column, values)) - {None, *each.known}:
                    return True
    return False


def has_outgrown(snapshot: Snapshot) -> bool:
    """A small table is judged again each time that it has doubled, which comes to eight times at most."""
    schema = snapshot.schema
    sizes = ((schema.entity_numbers.get(name), size) for name, size in schema.judged_sizes)
    return any(table is not None and len(snapshot.keys[table]) > 2 * size for table, size in sizes)
