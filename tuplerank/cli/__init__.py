"""The `tuplerank` command. Heavy imports wait inside the commands, so that `--help` is quick."""

import gc
import logging
import os
import sys
import threading

import typer

from tuplerank.cli import cache, installing, learning, paths, querying, schema, serve, upkeep, weights
from tuplerank.db.deadline import THREAD_NAME
from tuplerank.errors import TupleRankError
from tuplerank.safetext import printable

app = typer.Typer(
    help="Search a SQLite or PostgreSQL database, following its foreign keys.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in querying, schema, serve, upkeep, installing:
    app.add_typer(group.app)
app.add_typer(paths.app, name="paths")
weights.app.add_typer(learning.app)
app.add_typer(weights.app, name="weights")
app.add_typer(cache.app, name="cache")


def run() -> None:
    """As a process of its own. Collecting garbage among all that is imported would take a quarter of its time."""
    gc.set_threshold(200_000)
    try:
        main()
    except SystemExit as exit_:
        # Work that a timeout left behind may be inside the compiler, which the interpreter would wait for.
        if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
            sys.stdout.flush()
            os._exit(exit_.code if isinstance(exit_.code, int) else 1)
        raise
    finally:
        gc.freeze()


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"tuplerank: {printable(record.getMessage())}", file=sys.stderr)


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        getattr(stream, "reconfigure", lambda errors: None)(errors="replace")  # for a terminal that is not UTF-8
    logging.getLogger("tuplerank").addHandler(warnings := _Warnings(logging.WARNING))
    try:
        app(prog_name="tuplerank")
    except TupleRankError as error:
        print(f"tuplerank: {printable(error)}", file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        logging.getLogger("tuplerank").removeHandler(warnings)
