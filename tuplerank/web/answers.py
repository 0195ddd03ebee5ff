"""The API's responses."""

import json

from starlette.responses import Response

from tuplerank.aliases import Json
from tuplerank.errors import TupleRankError
from tuplerank.safetext import json_value


class Refused(TupleRankError):
    """With a status that says more than 400 would."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def as_json(content: Json, status: int = 200) -> Response:
    """In ASCII, since stored text may hold half a surrogate pair, which UTF-8 cannot."""
    return Response(json.dumps(content, default=json_value), status, media_type="application/json")


def refusal(status: int, message: str) -> Response:
    return as_json({"error": message}, status)
