"""What the page of one row shows."""

from collections.abc import Collection

from tuplerank.aliases import Json
from tuplerank.errors import TupleRankError
from tuplerank.safetext import json_key
from tuplerank.schema.model import Schema
from tuplerank.schema.routes import direction_ends, parse_route
from tuplerank.search.fields import read_fields
from tuplerank.search.linked import linked_rows, open_directions
from tuplerank.search.rows import Found, Rows
from tuplerank.web.answers import Refused
from tuplerank.web.asked import Asked


def find_row(rows: Rows, asked: Asked) -> Found:
    rows.identify(row := asked.row())
    try:
        (found,) = rows.read(rows.locate([row]))
    except TupleRankError as error:
        raise (Refused(404, str(error)) if type(error) is TupleRankError else error) from None
    if found is None:
        raise Refused(404, "The row has just been deleted.")
    return found


def describe_row(rows: Rows, found: Found) -> Json:
    schema, ends, row = rows.schema, direction_ends(rows.schema), found.row
    counts = {each: count for each in open_directions(rows, row) if (count := len(linked_rows(rows, row, each)))}
    fields = [{"name": name, "value": value} for name, value in read_fields(rows, row).items()]
    links = [
        {"step": schema.step_name(direction), "table": schema.entities[ends[direction][1]].name, "count": count}
        for direction, count in counts.items()
    ]
    return _named(found) | {"fields": fields, "links": links, "near": _near(schema, {ends[each][1] for each in counts})}


def list_linked(rows: Rows, found: Found, asked: Asked) -> Json:
    (k, offset), (direction,) = asked.page(), parse_route(rows.schema, [asked.text("step")])
    if direction not in open_directions(rows, found.row):
        return {"rows": []}
    return {"rows": [_named(each) for each in rows.read(linked_rows(rows, found.row, direction)[offset:][:k]) if each]}


def _named(found: Found) -> dict[str, Json]:
    return {"table": found.table, "key": json_key(found.key), "label": found.label}


def _near(schema: Schema, linked: Collection[int]) -> list[str]:
    """The tables that a row has links to, and then those one link further."""
    further = {far for own, far in direction_ends(schema) if own in linked}
    tables = dict.fromkeys([*sorted(linked), *sorted(further)])
    return [schema.entities[table].name for table in tables if table not in schema.dormant]
