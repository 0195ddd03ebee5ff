"""A row's label, from its own values and the labels of the rows that it joins."""

from collections.abc import Mapping, Sequence

import numpy as np

from tuplerank.aliases import Key, Value
from tuplerank.graph.snapshot import Snapshot
from tuplerank.safetext import SEPARATOR, key_text, printable
from tuplerank.schema.columns import COPY_WEIGHT, is_link_attribute, naming_columns
from tuplerank.schema.labels import MOST_JOINED
from tuplerank.schema.model import Column, Entity
from tuplerank.search.grants import Grants
from tuplerank.walk.links import neighbours

LONGEST_LABEL = 200  # characters; it holds a long title, and keeps a whole text out of a list
LONGEST_JOINED = 60  # of one label among several
MOST_KEY_VALUES = 3  # of a row that is known by all its values
Values = Mapping[Column, Value]


def label_lenders(snapshot: Snapshot, grants: Grants, rows: Sequence[tuple[int, int, Values]]) -> dict[int, list[int]]:
    """From rows with their tables and values, to the rows whose labels begin theirs."""
    schema, links, lenders = snapshot.schema, snapshot.links, {}
    for table, row, values in rows:
        entity = schema.entities[table]
        if not entity.label_links and (not entity.label or _has_a_label(entity, values)):
            continue
        if not (numbers := [schema.relation_numbers[name] for name in entity.label_links]):
            own = [
                n for n, each in enumerate(schema.relations) if each.start.entity == entity.name and not each.is_table
            ]
            numbers = [
                n
                for n in own
                if schema.ends(schema.relations[n])[1] not in schema.dormant and not _spare_name(entity, values)
            ]
        steps = [links.relation_steps[number, 0] for number in numbers if grants.may_follow((2 * number,))]
        if found := [other for step in steps for other in neighbours(links, step, np.array([row]))[:1].tolist()]:
            lenders[row] = found[:MOST_JOINED] if not entity.label_links else found
    return lenders


def _has_a_label(entity: Entity, values: Values) -> bool:
    first = values[entity.label[0]]
    return (type(first) is str and first[:1].isalnum()) or any(_text(values[column]) for column in entity.label)


def label_parts(entity: Entity, values: Values, joined: Sequence[str]) -> list[str]:
    """`joined` has the names of other rows. The columns of a name make one part, and no part comes twice."""
    if len(entity.label) == 1 and not joined and (only := _text(values[entity.label[0]])):
        return [only]
    texts = {column: text for column in entity.label if (text := _text(values[column]))}
    times = [texts[column] for column, form in entity.forms if form in ("number", "date") and column in texts]
    name = " ".join(dict.fromkeys(text for text in texts.values() if text not in times))
    if not texts and entity.label and not joined:
        name = _spare_name(entity, values)
    own = [part for part in (name, *times) if part]
    others = [printable(part, LONGEST_JOINED) for part in joined] if len(joined) + len(own) > 1 else joined
    return list({part.casefold(): part for part in (*others, *own)}.values())


def _spare_name(entity: Entity, values: Values) -> str:
    """For a row whose label is empty, as that of a user who gave no name."""
    columns = [each.column for each in entity.text if each.column.kind == "text" and each.weight > COPY_WEIGHT]
    filled = {column.name: column for column in columns if _text(values[column]) and not is_link_attribute(column)}
    return next((_text(values[filled[name]]) for name in (*naming_columns(entity.name, filled), *filled)), "")


def label_of(entity: Entity, key: Key, parts: Sequence[str], is_borrowed: bool) -> str:
    if parts and not is_borrowed:
        return printable(SEPARATOR.join(parts), LONGEST_LABEL)
    values = short_key(entity, key) if entity.short_key else key[: MOST_KEY_VALUES if entity.keyed_by_values else None]
    by_key = f"{entity.name} {', '.join(dict.fromkeys(key_text(value) for value in values if value is not None))}"
    if is_borrowed and len(parts) == 1 and entity.role != "subtype":  # it would pass for the row that it joins
        parts = [*parts, entity.name if entity.keyed_by_values or entity.owners else by_key]
    return printable(SEPARATOR.join(parts) or by_key, LONGEST_LABEL)


def short_key(entity: Entity, key: Key) -> Key:
    return tuple(key[entity.key.index(column)] for column in entity.short_key)


def _text(value: Value) -> str:
    return "" if value is None or isinstance(value, bytes) else " ".join(str(value)[: LONGEST_LABEL * 4].split())
