"""`cache`."""

from dataclasses import asdict
from typing import Annotated

import typer

from tuplerank.cli.common import ConfigFile, Count, Db, Json, Ranking, Tables, open_ranker

DEFAULT_K = 100  # as in admin/cache.py, which is too slow to import for `--help`

app = typer.Typer(help="Compute rankings ahead, for SQL to read.", no_args_is_help=True)


@app.command()
def add(
    query: Annotated[list[str], typer.Argument(metavar="QUERY")],
    db: Db,
    k: Count = DEFAULT_K,
    ranking: Ranking = "relevance",
    tables: Tables = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Compute a search and store it."""
    with open_ranker(db, config) as ranker:
        report_count(
            "rows", "cached", ranker.cache.add(" ".join(query), k, ranking=ranking, tables=tables or None), as_json
        )


@app.command()
def words(
    db: Db,
    top: Annotated[int | None, typer.Option(metavar="N", help="Only the N most frequent words.")] = None,
    k: Count = DEFAULT_K,
    threshold: Annotated[float, typer.Option(metavar="SCORE", help="Keep no row that scores less.")] = 0.0,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Build ObjectRank's keyword index. After an interruption, run it again to go on."""
    with open_ranker(db, config) as ranker:
        report_count("words", "computed", ranker.cache.words(top, k, threshold=threshold, scheduler=scheduler), as_json)


@app.command("list")
def list_rankings(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """Show the cached rankings."""
    from tuplerank.cli.output import moment, print_json, print_table, say

    with open_ranker(db, config) as ranker:
        cached = ranker.cache.list()
    if as_json:
        print_json({"rankings": list(map(asdict, cached))})
        return
    named, indexed = ([each for each in cached if (each.source == "words") == side] for side in (False, True))
    shown = named + indexed[:20]
    rows = [(each.query, each.source, each.k, moment(each.computed_at), "stale" * each.stale) for each in shown]
    print_table(["query", "source", "k", "computed", ""], rows)
    if len(cached) > len(shown):
        say(f"And {len(cached) - len(shown):,} more words; --json lists them all.")


@app.command()
def refresh(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """Serve the waiting requests, and compute the stale rankings again."""
    with open_ranker(db, config) as ranker:
        report_count("rankings", "computed", ranker.cache.refresh(), as_json)


@app.command()
def drop(
    db: Db,
    query: Annotated[list[str] | None, typer.Argument(metavar="[QUERY]")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Drop every cached ranking.")] = False,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Delete a cached ranking."""
    with open_ranker(db, config) as ranker:
        count = ranker.cache.drop(" ".join(query) if query else None, everything=everything)
    report_count("rankings", "dropped", count, as_json)


def report_count(things: str, verb: str, count: int, as_json: bool) -> None:
    from tuplerank.cli.output import print_json

    print_json({things: count}) if as_json else print(f"{things.capitalize()} {verb}: {count:,}.")
