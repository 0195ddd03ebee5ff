"""The addresses, and the status of each kind of error."""

from collections.abc import Awaitable, Callable
from importlib import resources

import anyio
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

from tuplerank.aliases import Json
from tuplerank.errors import DatabaseError, TimedOut, TupleRankError
from tuplerank.web.answers import Refused, as_json, refusal
from tuplerank.web.asked import Asked, read_request
from tuplerank.web.explorer import Explorer
from tuplerank.web.guard import Guard

QUERIES_AT_ONCE = 4  # within SQLAlchemy's usual pool of five, and each holds arrays as long as the graph
# Not from the system's own table, which on Windows may call a script plain text.
MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
Endpoint = Callable[[Request], Awaitable[Response]]


def create_app(explorer: Explorer, token: str | None, *, is_loopback: bool) -> ASGIApp:
    turns = anyio.Semaphore(QUERIES_AT_ONCE)

    def endpoint(answer: Callable[[Asked], Json], respond: Callable[[Json], Response] = as_json) -> Endpoint:
        async def call(request: Request) -> Response:
            asked = await read_request(request)
            async with turns:
                await anyio.to_thread.run_sync(explorer.is_warm.wait, abandon_on_cancel=True)
                if await request.is_disconnected():  # the next letter has been typed
                    return refusal(408, "The request was given up.")
                return respond(await anyio.to_thread.run_sync(answer, asked, abandon_on_cancel=True))

        return call

    reading = {
        "search": explorer.search,
        "facets": explorer.facets,
        "explain": explorer.explain,
        "row": explorer.row,
        "linked": explorer.linked,
        "related": explorer.related,
        "schema": explorer.schema,
        "weights": explorer.weights,
        "learn": explorer.learning_progress,
    }
    posting = {
        "weights": endpoint(explorer.save_weights),
        "weights/rollback": endpoint(explorer.roll_back_weights),
        "learn": endpoint(explorer.learn),
        "examples.csv": endpoint(explorer.export_examples, _as_csv),
    }
    routes = [Route(f"/api/{name}", endpoint(answer)) for name, answer in reading.items()]
    routes += [Route(f"/api/{name}", call, methods=["POST"]) for name, call in posting.items()]
    for file in (resources.files("tuplerank.web") / "static").iterdir():
        if media_type := MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            routes.append(Route(path, _asset(file.read_bytes(), media_type)))
    app = Starlette(routes=routes, exception_handlers=dict.fromkeys([TupleRankError, HTTPException, 500], _failed))
    app.router.redirect_slashes = False
    return Guard(app, token, is_loopback=is_loopback)


def _asset(content: bytes, media_type: str) -> Endpoint:
    async def call(_: Request) -> Response:
        return Response(content, media_type=media_type)

    return call


def _as_csv(text: str) -> Response:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    headers = {"Content-Disposition": 'attachment; filename="examples.csv"'}
    return Response(text.encode("utf-8-sig", "replace"), headers=headers, media_type="text/csv")


async def _failed(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, f"{error.detail}. The manual's page on the web API lists the addresses.")
    if not isinstance(error, TupleRankError):
        return refusal(500, "The server failed. Its terminal shows the cause.")
    usual = 503 if isinstance(error, DatabaseError) else 422 if isinstance(error, TimedOut) else 400
    return refusal(error.status if isinstance(error, Refused) else usual, str(error))
