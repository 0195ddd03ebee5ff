"""The listening socket, and the server on it."""

import ipaddress
import re
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import uvicorn

from tuplerank.errors import TupleRankError
from tuplerank.ranker import TupleRank
from tuplerank.web.app import create_app
from tuplerank.web.explorer import Explorer

MOST_CONNECTIONS = 200  # a browser opens six
LONGEST_HEAD = 128 * 1024  # bytes of a URL and its headers; the longest query fits, however it is escaped
STOPPING_SECONDS = 2  # for requests that are running; a learning run is not worth the wait
_TOKEN = re.compile(r"[\w.~-]{16,200}", re.ASCII)  # too long to guess, and safe in a URL and a cookie


class Address:
    """Bound at once, so that a port in use is reported before any long build."""

    def __init__(self, host: str, port: int, token: str | None) -> None:
        if token and not _TOKEN.fullmatch(token):
            raise TupleRankError("TUPLERANK_TOKEN must be 16 to 200 letters, digits or dashes. Change it or unset it.")
        try:
            family, _, _, _, place = min(socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM))
            self.socket = socket.create_server(place[:2], family=family)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise TupleRankError(f"Cannot listen on {host}:{port}: {cause}. Give another --host or --port.") from None
        name, self.port = self.socket.getsockname()[:2]
        bound = ipaddress.ip_address(name)
        self.is_loopback = bound.is_loopback
        self.token = token or (None if self.is_loopback else secrets.token_urlsafe(24))
        shown = socket.gethostname() if bound.is_unspecified else f"[{name}]" if bound.version == 6 else name
        self.url = f"http://{shown}:{self.port}/" + (f"?token={self.token}" if self.token else "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.socket.close()


def run_server(
    ranker: TupleRank, address: Address, announce: Callable[[], None], *, allow_weights: bool, timeout: float
) -> None:
    """Until it is interrupted. It keeps no log of requests, since they hold the token and what people search for."""
    explorer = Explorer(ranker, timeout, allow_weights=allow_weights)
    config = uvicorn.Config(
        create_app(explorer, address.token, is_loopback=address.is_loopback),
        http="h11",
        ws="none",
        lifespan="off",
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        h11_max_incomplete_event_size=LONGEST_HEAD,
        timeout_graceful_shutdown=STOPPING_SECONDS,
    )
    explorer.warm_up()
    announce()
    try:
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([address.socket])
    finally:
        explorer.is_stopping = True
