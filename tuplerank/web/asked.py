"""What a request asks for, checked and within the limits."""

import json
import re
from collections.abc import Mapping

import anyio
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect, Request

from tuplerank.aliases import Json, Value
from tuplerank.config import Weights, check_weights
from tuplerank.errors import TupleRankError
from tuplerank.learning.examples import checked_examples
from tuplerank.safetext import printable
from tuplerank.web.answers import Refused

MOST_HITS = 100  # of one page
DEEPEST_OFFSET = 10_000  # nobody pages further, and every row above it must be put in order
MOST_BODY_BYTES = 2**20  # thousands of marked hits
BODY_SECONDS = 10  # a sender that stalls would hold its connection for ever


class Asked:
    def __init__(self, parameters: QueryParams, body: Mapping[str, Json]) -> None:
        self._parameters, self.body = parameters, body

    def text(self, name: str, default: str | None = None) -> str:
        if (value := self._parameters.get(name, default)) is None:
            raise TupleRankError(f"The parameter {name!r} is missing; add it to the URL.")
        return value

    def flag(self, name: str) -> bool:
        if (value := self.text(name, "0").lower()) not in ("0", "1", "false", "true", ""):
            raise TupleRankError(f"{name} is {printable(value, 50)!r}; give true or false.")
        return value in ("1", "true")

    def page(self) -> tuple[int, int]:
        """k and the offset."""
        return self._count("k", 10, MOST_HITS), self._count("offset", 0, DEEPEST_OFFSET)

    def tables(self) -> list[str] | None:
        return self._parameters.getlist("in") or None

    def row(self) -> tuple[str, Value]:
        """The key is a JSON object, or one parameter for each of its values."""
        first, given = self.text("key"), self._parameters.getlist("key")
        return self.text("table"), _checked_key(_parsed(first, "key") if first.startswith('{"') else given)

    def weights(self) -> Weights | None:
        if not (text := self.text("weights", "")):
            return None
        weights: Weights = _parsed(text, "weights")
        check_weights(weights)
        return weights

    def examples(self) -> list[tuple[str, Value, float]]:
        given = self.body.get("examples")
        if not isinstance(given, list) or not given or not all(map(_is_an_example, given)):
            raise TupleRankError('Give "examples": a list of objects with a query, a table, a key and perhaps a grade.')
        return checked_examples(
            (each["query"], (each["table"], _checked_key(each["key"])), each.get("grade", 1)) for each in given
        )

    def _count(self, name: str, default: int, most: int) -> int:
        text = self.text(name, "") or str(default)
        if not re.fullmatch("[0-9]{1,9}", text) or int(text) > most:
            raise TupleRankError(f"{name} is {printable(text, 50)!r}; give a whole number from 0 to {most:,}.")
        return int(text)


async def read_request(request: Request) -> Asked:
    if request.method != "POST":
        return Asked(request.query_params, {})
    # No form of another site can send this type.
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise Refused(415, "Send JSON, with the header Content-Type: application/json.")
    body = bytearray()
    try:
        with anyio.fail_after(BODY_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > MOST_BODY_BYTES:
                    raise Refused(413, f"The request is over the limit of {MOST_BODY_BYTES // 2**20} MB. Send less.")
    except (TimeoutError, ClientDisconnect):
        raise Refused(408, f"The request did not arrive within {BODY_SECONDS} seconds. Send it again.") from None
    if not isinstance(content := _parsed(body or "{}", "The body"), dict):
        raise TupleRankError("The body is not a JSON object. Send one.")
    return Asked(request.query_params, content)


def _parsed(text: str | bytearray, name: str) -> Json:
    try:
        return json.loads(text, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise TupleRankError(f"{name} is not valid JSON: {printable(error, 100)}. Correct it.") from None


def _integer(text: str) -> int | str:
    """A longer one would overflow a float; as a key it may be text."""
    return int(text) if len(text) < 40 else text


def _is_an_example(given: Json) -> bool:
    return isinstance(given, dict) and "key" in given and all(isinstance(given.get(n), str) for n in ("query", "table"))


def _checked_key(key: Json) -> Value:
    values = key.values() if isinstance(key, dict) else key if isinstance(key, list) else [key]
    if any(isinstance(value, dict | list) for value in values):
        raise TupleRankError("A key holds a list or an object; give the key as a hit has it.")
    return key
