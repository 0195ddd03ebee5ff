"""Returning relations: members who share an event, by way of the event's via row."""

from collections.abc import Iterator, Mapping

from tuplerank.aliases import Json
from tuplerank.config import Config, names_in
from tuplerank.errors import TupleRankError, unknown
from tuplerank.schema.model import Returning, Schema
from tuplerank.schema.routes import Route, direction_ends, parse_route, shortest_routes


def returning_relations(schema: Schema, config: Config) -> tuple[Returning, ...]:
    found: dict[str, Returning] = {}
    for each in sorted(_discover(schema), key=lambda each: _is_guessed(schema, each)):
        found.setdefault(each.name, each)
    for name, settings in config.returning.items():
        chosen = _configured(schema, name, settings, found)
        found[name] = chosen
        if not settings.get("enabled", True):
            del found[name]
    return tuple(found[name] for name in sorted(found.keys() - schema.relation_numbers.keys()))


def _is_guessed(schema: Schema, returning: Returning) -> bool:
    return any(schema.relations[direction // 2].guessed for direction in returning.to_event + returning.to_via)


def _discover(schema: Schema) -> Iterator[Returning]:
    """A relation table joins members to events, and an event refers to its via.

    The reference may pass through a table that has no words, as a paper's does through an edition to a venue.
    """
    ends = direction_ends(schema)
    unused = {number for number in schema.silent() if schema.relations[number].guessed}
    references = [2 * n for n, relation in enumerate(schema.relations) if not relation.is_table and n not in unused]
    for direction, (members, event) in enumerate(ends):
        if not schema.relations[direction // 2].is_table or members == event or direction // 2 in unused:
            continue
        routes: list[Route] = [(first,) for first in references if ends[first][0] == event]
        passed = [(first, ends[first][1]) for (first,) in routes if not schema.entities[ends[first][1]].has_words]
        routes += [(first, second) for first, table in passed for second in references if ends[second][0] == table]
        for route in routes:
            if (via := ends[route[-1]][1]) not in (members, event):
                yield Returning(_name(schema, members, event, via), members, via, (direction,), route, 1.0)


def _configured(schema: Schema, name: str, settings: Mapping[str, Json], found: Mapping[str, Returning]) -> Returning:
    parts = name.split("/")
    splits = [
        ["/".join(parts[a:b]) for a, b in ((0, i), (i, j), (j, None))] for j in range(len(parts)) for i in range(1, j)
    ]
    if not splits:
        raise unknown("returning relation", name, found, "the configuration")
    tables = next((each for each in splits if schema.entity_numbers.keys() >= set(each)), splits[0])
    members, event, via = map(schema.entity_number, tables)
    if len({members, event, via}) < 3:
        raise TupleRankError(f"returning.{name} needs three different tables, as members/event/via.")
    ends, routes = direction_ends(schema), []
    for index, (key, source, target) in enumerate([("to_event", members, event), ("to_via", event, via)]):
        if key in settings:
            route = parse_route(schema, names_in(settings[key]))
            if (ends[route[0]][0], ends[route[-1]][1]) != (source, target):
                raise TupleRankError(
                    f"returning.{name}.{key} must lead from {tables[index]!r} to {tables[index + 1]!r}."
                )
        else:
            route = getattr(found[name], key) if name in found else shortest_routes(schema, source, target)[0]
        routes.append(route)
    return Returning(name, members, via, routes[0], routes[1], float(settings.get("partner_factor", 1)))


def _name(schema: Schema, *tables: int) -> str:
    return "/".join(schema.entities[table].name for table in tables)
