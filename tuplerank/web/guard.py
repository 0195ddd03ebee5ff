"""Who may ask, and the headers that keep a browser from misusing the answers."""

import ipaddress
import secrets
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tuplerank.hashing import digest
from tuplerank.web.answers import refusal

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, *, is_loopback: bool) -> None:
        self._app, self._token, self._is_loopback = app, token, is_loopback
        self._cookie = f"tuplerank-{digest(token)[:6]}"  # the ports of a host share their cookies

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        answer = self._check_host(request) or self._check_token(request) or _check_origin(request)
        await (answer or self._app)(scope, receive, send_with_headers)

    def _check_host(self, request: Request) -> Response | None:
        """Another site can point its own name at this machine, and would then be of the same origin."""
        if not self._is_loopback or _is_this_machine(request.headers.get("host", "")):
            return None
        return refusal(403, "The Host header does not name this machine. Open the address that `serve` printed.")

    def _check_token(self, request: Request) -> Response | None:
        if self._token is None:
            return None
        if request.scope["path"] == "/" and self._is_the_token(request.query_params.get("token", "")):
            onward = RedirectResponse("/", 303)  # which takes the token out of the address bar
            onward.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
            return onward
        bearer = request.headers.get("authorization", "").partition(" ")[2]
        if any(
            map(
                self._is_the_token,
                (bearer, request.cookies.get(self._cookie, ""), request.query_params.get("token", "")),
            )
        ):
            return None
        refused = refusal(
            401, "A token is needed. Open the address that `serve` printed, or send it as a Bearer token."
        )
        refused.headers["WWW-Authenticate"] = "Bearer"
        return refused

    def _is_the_token(self, given: str) -> bool:
        return given.isascii() and secrets.compare_digest(given, self._token or "")


def _check_origin(request: Request) -> Response | None:
    """Another site may link to the page. It may not call the API, since even the time of an answer tells something."""
    is_reading, origin = request.method in ("GET", "HEAD"), request.headers.get("origin")
    if is_reading and not request.scope["path"].startswith("/api"):
        return None
    own = [f"{scheme}://{request.headers.get('host')}" for scheme in ("http", "https")]
    if request.headers.get("sec-fetch-site", "none") in ("none", "same-origin") and (
        is_reading or origin in (None, *own)
    ):
        return None
    return refusal(403, "This request comes from another origin. Send it from the explorer's own page.")


def _is_this_machine(host: str) -> bool:
    try:
        parts = urlsplit(f"//{host}")
        _ = parts.port  # any, for the sake of tunnels, but it must be a number
        if parts.netloc != host or "@" in host:
            return False
        return parts.hostname == "localhost" or ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        return False
