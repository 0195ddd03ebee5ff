"""`serve`."""

import os
from importlib.util import find_spec
from typing import Annotated

import typer

from tuplerank.cli.common import ConfigFile, Db, MaxAge, open_ranker
from tuplerank.errors import TupleRankError

app = typer.Typer()


@app.command()
def serve(
    db: Db,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free one.")] = 8765,
    host: Annotated[str, typer.Option(metavar="H", help="Any but this machine's own needs a token.")] = "127.0.0.1",
    allow_weights: Annotated[bool, typer.Option("--allow-weights", help="Let the page store rates.")] = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", min=0.001, max=3600, help="For each query.")] = 15,
    max_age: MaxAge = None,
    config: ConfigFile = None,
) -> None:
    """Explore the database in a browser."""
    if not all(map(find_spec, ("starlette", "uvicorn"))):
        raise TupleRankError("`serve` needs the extra `web`. Install it with: pip install 'tuplerank[web]'")
    from tuplerank.cli.output import say
    from tuplerank.web.server import Address, run_server

    with Address(host, port, os.environ.get("TUPLERANK_TOKEN")) as address, open_ranker(db, config, max_age) as ranker:
        _ = ranker.schema  # any build shows its progress, and any fault its message, before the page opens
        if not address.is_loopback:
            say("Anyone who has the token can read the searched tables. The traffic is not encrypted.")

        def announce() -> None:
            say(f"Exploring {ranker.database_name} at {address.url}")
            print("Press Ctrl+C to stop.", flush=True)

        run_server(ranker, address, announce, allow_weights=allow_weights, timeout=timeout)
