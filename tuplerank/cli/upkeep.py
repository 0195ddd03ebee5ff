"""`compile`, `build`, `refresh`, `watch`, `status` and `doctor`."""

import signal
import threading
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from tuplerank.cli.common import ConfigFile, Db, Json, open_ranker, progress_bar
from tuplerank.errors import TupleRankError

if TYPE_CHECKING:
    from tuplerank.admin.health import Status

app = typer.Typer()


@app.command("compile")
def compile_ahead() -> None:
    """Compile all the kernels now, so that no search waits for that. Run it when you build an image."""
    from tuplerank import compile_kernels

    with progress_bar() as progress:
        compile_kernels(progress=progress)
    print("The kernels are compiled and stored.")


@app.command()
def build(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """Read the whole database into a new snapshot."""
    from tuplerank.cli.output import print_json, say

    with open_ranker(db, config) as ranker:
        started = time.monotonic()
        done = ranker.build()
    rows, links, seconds = done.rows, done.links, time.monotonic() - started
    if as_json:
        print_json({"rows": rows, "links": links, "as_of": done.as_of, "seconds": seconds})
    else:
        say(f"Read {rows:,} rows and {links:,} links in {seconds:.1f} s.")


@app.command()
def refresh(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """Bring the snapshot up to date, reading only the changed rows where triggers record them."""
    from tuplerank.cli.output import print_json, say

    with open_ranker(db, config) as ranker:
        done = ranker.refresh()
    print_json(asdict(done) | {"rebuilt": done.rebuilt}) if as_json else say(done.summary())


@app.command()
def watch(
    db: Db,
    interval: Annotated[float, typer.Option(metavar="SECONDS", help="How often to look for work.")] = 1.0,
    config: ConfigFile = None,
) -> None:
    """Keep the snapshot and the cached rankings fresh, and serve requests, until SIGTERM or Ctrl-C."""
    from tuplerank.safetext import printable

    def report(line: str) -> None:
        print(time.strftime("%Y-%m-%d %H:%M:%S"), printable(line), flush=True)

    def stop_soon(*_: object) -> None:
        # The interrupted code may hold the event's lock.
        threading.Thread(target=stop.set).start()

    stop = threading.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, stop_soon)
    with open_ranker(db, config) as ranker:
        ranker.watch(interval=interval, stop=stop, report=report)
    report("Stopped.")


@app.command()
def status(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """Show the version, the snapshot's age, the cached rankings and any problems."""
    with open_ranker(db, config) as ranker:
        _print_status(ranker.status(), as_json)


@app.command()
def doctor(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """The same as `status`, but with exit status 1 if there is a problem."""
    with open_ranker(db, config) as ranker:
        found = ranker.status()
    _print_status(found, as_json)
    if found.problems:
        raise TupleRankError(f"{found.problems[0].description} Run `{found.problems[0].command}`.")


def _print_status(found: "Status", as_json: bool) -> None:
    from tuplerank.cli.output import age, print_json, print_table, say

    if as_json:
        print_json(asdict(found))
        return
    installed = (
        f"revision {found.revision}, with{'' if found.triggers else ' no'} triggers" if found.revision else "yes"
    )
    size = "" if found.rows is None else f", {found.rows:,} rows and {found.links:,} links"
    lines = {
        "installed": installed if found.installed else "no; `tuplerank install` adds views, weights and triggers",
        "snapshot": f"read {age(found.as_of)}{size}" if found.as_of else "none",
        "pending changes": found.pending_changes,
        "cached rankings": found.cached_rankings,
        "stale rankings": found.stale_rankings,
        "waiting requests": found.waiting_requests,
    }
    print_table(["tuplerank", found.version], [line for line in lines.items() if line[1] is not None])
    print()
    for problem in found.problems:
        say(problem.description, f"Run `{problem.command}`.")
    if not found.problems:
        say("No problems.")
