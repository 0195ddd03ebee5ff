"""Ways through the schema. A direction is 2 * a relation's number, plus one for its reverse."""

from collections.abc import Sequence

from tuplerank.errors import TupleRankError, unknown
from tuplerank.schema.model import Schema

LONGEST_ROUTE = 3  # links; longer ones are too many to choose among, and can be configured
Route = tuple[int, ...]


def direction_ends(schema: Schema) -> list[tuple[int, int]]:
    """By direction: the table that it leaves, and the one that it reaches."""
    return [ends for each in map(schema.ends, schema.relations) for ends in (each, (each[1], each[0]))]


def reverse(route: Sequence[int]) -> Route:
    return tuple(direction ^ 1 for direction in reversed(route))


def shortest_routes(schema: Schema, source: int, target: int) -> list[Route]:
    """By declared links if there are any such, so that a guess changes no route that was in use before it."""
    ends, silent = direction_ends(schema), schema.silent(schema.dormant & {source, target})
    declared = {n for n, each in enumerate(schema.relations) if not each.guessed}
    heard = set(range(len(schema.relations))) - silent
    for usable in declared & heard, declared, heard:
        steps = [(n, *each) for n, each in enumerate(ends) if n // 2 in usable]
        routes: list[tuple[Route, int]] = [((), source)]
        for _ in range(LONGEST_ROUTE):
            routes = [((*route, n), last) for route, at in routes for n, first, last in steps if first == at]
            if arrived := [route for route, at in routes if at == target]:
                return arrived
    names = schema.entities[source].name, schema.entities[target].name
    raise TupleRankError(
        f"No route of up to {LONGEST_ROUTE} links leads from {names[0]!r} to {names[1]!r}. "
        "`tuplerank schema` lists the relations."
    )


def parse_route(schema: Schema, steps: Sequence[str]) -> Route:
    """From names such as `paper.venue_id:back`. Each step must start where the one before it ends."""
    ends = direction_ends(schema)
    numbers = {schema.step_name(direction): direction for direction in range(len(ends))}
    if not isinstance(steps, list | tuple) or not steps:
        raise TupleRankError(f"A path is {steps!r}; give a list of one or more relation names.")
    route: list[int] = []
    for step in steps:
        if not isinstance(step, str) or step not in numbers:
            raise unknown("step", step, numbers)
        if route and ends[numbers[step]][0] != ends[route[-1]][1]:
            at = ends[route[-1]][1]
            choices = ", ".join(name for name, direction in numbers.items() if ends[direction][0] == at)
            raise TupleRankError(
                f"The step {step!r} does not start at {schema.entities[at].name!r}; these do: {choices}."
            )
        route.append(numbers[step])
    return tuple(route)
