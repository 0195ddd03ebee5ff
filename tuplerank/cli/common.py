"""The options that commands share, and opening the database that they name."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from tuplerank.ranker import TupleRank

Db = Annotated[str, typer.Option("--db", envvar="TUPLERANK_DB", metavar="URL", help="A SQLite file or a database URL.")]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML file; by default ./tuplerank.toml, if any.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Table = Annotated[str, typer.Argument(metavar="TABLE")]
Key = Annotated[list[str], typer.Argument(metavar="KEY...", help="One value for each key column, in their order.")]
Count = Annotated[int, typer.Option("-k", metavar="N", help="How many rows.")]
Offset = Annotated[int, typer.Option(metavar="N", help="How many rows to skip.")]
Tables = Annotated[list[str] | None, typer.Option("--table", metavar="T", help="Return only this table. Repeatable.")]
Ranking = Annotated[str, typer.Option(metavar="R", help="relevance or objectrank.")]
ExcludeKnown = Annotated[bool, typer.Option("--exclude-known", help="Leave out rows that are linked already.")]
Total = Annotated[bool, typer.Option("--total", help="Also count the rows of all pages.")]
MaxAge = Annotated[float | None, typer.Option(metavar="SECONDS", help="Answer at once from a snapshot this old.")]
Timeout = Annotated[float | None, typer.Option(metavar="SECONDS", help="Give up after this long.")]


@contextmanager
def open_ranker(db: str, config: Path | None, max_age: float | None = None) -> Iterator["TupleRank"]:
    """With a progress bar for any build, if standard error is a terminal."""
    from tuplerank.ranker import TupleRank

    with progress_bar() as progress, TupleRank(db, config=config, max_age=max_age, progress=progress) as ranker:
        yield ranker


class ProgressBar:
    """Appears at the first report and goes at the last."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, what: str, done: int, total: int) -> None:
        from tuplerank.safetext import printable

        if done >= total or not sys.stderr.isatty():
            self.close()
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.add_task("")
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=printable(what, 50), completed=done, total=total)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


@contextmanager
def progress_bar() -> Iterator[ProgressBar]:
    bar = ProgressBar()
    try:
        yield bar
    finally:
        bar.close()
