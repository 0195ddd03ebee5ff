"""One row's values as the caller may see them: no withheld column, and no credential in any other."""

import numpy as np

from tuplerank.aliases import Value
from tuplerank.graph.screening import as_seen, masked_columns, masked_value
from tuplerank.graph.statements import KeyQuery, labelled
from tuplerank.schema.expressions import as_compared, as_text, start_of
from tuplerank.schema.model import Column, Entity
from tuplerank.search.columns import readable_fields
from tuplerank.search.rows import LONGEST_TEXT, Rows

LONGEST_SHOWN = 5000  # characters, which fill a screen. A value is cut after masking, or half a secret might pass.
BINARY = "(binary data)"


def read_fields(rows: Rows, row: int) -> dict[str, str | None]:
    """As text, in the order of the table's columns."""
    ((table, _, keys),) = rows.snapshot.keys_of(np.array([row]))
    entity, fields = rows.schema.entities[table], readable_fields(rows, table)
    if entity.derived or not fields:
        return {}
    beside = [column for each in fields if each.screen for column in each.screen.beside]
    columns = list(dict.fromkeys([*(each.column for each in fields), *beside]))
    statement, expression_of, _ = rows.reading(table, columns)
    texts = [start_of(as_text(expression_of(each), each, entity.source), LONGEST_TEXT) for each in columns]
    compared = [as_compared(expression_of(each), each, entity.source) for each in entity.key]
    ((query, parameters),) = KeyQuery(
        table, statement.add_columns(*labelled(texts).selected_columns), compared
    ).restricted(keys)
    if not (found := rows.execute(query.limit(1), parameters)):
        return {}
    values = {column: [value] for column, value in zip(columns, found[0], strict=True)}
    masked = values | masked_columns(entity, values)
    return {each.name: _shown(entity, each.column, masked[each.column][0]) for each in fields}


def _shown(entity: Entity, column: Column, value: Value) -> str | None:
    if value is None:
        return None
    is_searched = any(each.column == column for each in entity.text)
    if not is_searched and (column.kind == "bytes" or isinstance(value, bytes)):
        return BINARY
    if dict(entity.forms).get(column) != "date":  # of which a search sees only the day
        (value,) = as_seen(entity, column, [value])
    if not is_searched and column not in entity.key:
        value = masked_value(value, cards=False)
    text = BINARY if isinstance(value, bytes) else str(value)
    return text if len(text) <= LONGEST_SHOWN else f"{text[:LONGEST_SHOWN]}…"
