"""`demo`, `search`, `facets` and `related`."""

from importlib import resources
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tuplerank.cli.common import (
    ConfigFile,
    Count,
    Db,
    ExcludeKnown,
    Json,
    Key,
    MaxAge,
    Offset,
    Ranking,
    Table,
    Tables,
    Timeout,
    Total,
    open_ranker,
)

if TYPE_CHECKING:
    from tuplerank.ranker import TupleRank
    from tuplerank.results import Results

DEMO_QUERY = "shiokawa objectrank"
Explain = Annotated[bool, typer.Option("--explain", help="Show the words and chains of rows behind each hit.")]
Precision = Annotated[float | None, typer.Option(help="Narrow each score's bounds to this relative width.")]
S = Annotated[int | None, typer.Option("--s", metavar="N", help="Links to look ahead, or rows that Ripple expands.")]
Threshold = Annotated[float | None, typer.Option(help="Of the look-ahead. Above 0 it is approximate.")]
Words = Annotated[list[str], typer.Argument(metavar="QUERY", help='Words, "phrases", -word, or, word*, table:word.')]
Prefix = Annotated[bool, typer.Option("--prefix", help="The last word may be unfinished.")]
Match = Annotated[str, typer.Option(metavar="M", help="near, or all for only the rows that have every word.")]

app = typer.Typer()


@app.command()
def demo(
    query: Annotated[str, typer.Argument(metavar="[QUERY]")] = DEMO_QUERY,
    k: Count = 10,
    explain: Explain = False,
    as_json: Json = False,
) -> None:
    """Search a small bundled database of papers on random walks."""
    from tuplerank.cli.output import say
    from tuplerank.config import Config
    from tuplerank.ranker import TupleRank

    with resources.as_file(resources.files("tuplerank") / "demo" / "papers.sqlite") as path:
        if not as_json:
            say(f"Searching the demo database for {query!r}.")
        with TupleRank(path, config=Config()) as ranker:
            _report(ranker, ranker.search(query, k), explain, as_json)


@app.command()
def search(
    query: Words,
    db: Db,
    k: Count = 10,
    offset: Offset = 0,
    tables: Tables = None,
    ranking: Ranking = "relevance",
    method: Annotated[str, typer.Option(metavar="M", help="schemarank, power or lookahead.")] = "schemarank",
    s: S = None,
    threshold: Threshold = None,
    prefix: Prefix = False,
    match: Match = "near",
    order_by: Annotated[str | None, typer.Option(metavar="T.COLUMN", help="Sort by it; a leading - descends.")] = None,
    total: Total = False,
    precision: Precision = None,
    timeout: Timeout = None,
    max_age: MaxAge = None,
    explain: Explain = False,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Rank the rows of every table for some words."""
    with open_ranker(db, config, max_age) as ranker:
        settings: dict[str, Any] = {"method": method, "prefix": prefix, "precision": precision, "timeout": timeout}
        settings |= {"match": match, "order_by": order_by}
        results = ranker.search(
            " ".join(query), k, offset, tables or None, ranking=ranking, s=s, threshold=threshold, **settings
        )
        _report(ranker, results, explain, as_json, total)


@app.command()
def facets(
    query: Words,
    db: Db,
    by: Annotated[str | None, typer.Option(metavar="T.COLUMN", help="Count by its values, not by table.")] = None,
    match: Match = "near",
    limit: Annotated[int | None, typer.Option(metavar="N", help="How many values; by default 100.")] = None,
    tables: Tables = None,
    prefix: Prefix = False,
    timeout: Timeout = None,
    max_age: MaxAge = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Count the rows that hold some words, by table or by the values of a column."""
    from tuplerank.cli.output import print_facets

    with open_ranker(db, config, max_age) as ranker:
        settings: dict[str, Any] = {"tables": tables or None, "prefix": prefix, "timeout": timeout}
        counts = ranker.facets(" ".join(query), by=by, match=match, limit=limit, **settings)
    print_facets(counts, by or "table", as_json)


@app.command()
def related(
    table: Table,
    key: Key,
    db: Db,
    k: Count = 10,
    offset: Offset = 0,
    tables: Tables = None,
    direction: Annotated[str, typer.Option(metavar="D", help="outbound or inbound.")] = "outbound",
    returning: Annotated[str | None, typer.Option(metavar="NAME", help="Walk this returning relation.")] = None,
    walk: Annotated[str | None, typer.Option(metavar="T1,T2,T3", help="Walk round these tables.")] = None,
    exclude_known: ExcludeKnown = False,
    total: Total = False,
    cache: Annotated[str | None, typer.Option(metavar="NAME", help="Also store the ranking for SQL.")] = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="schemarank, power or lookahead; inbound, ripple or squeeze.")
    ] = None,
    s: S = None,
    t: Annotated[int | None, typer.Option("--t", metavar="N", help="Ripple's iterations in each round.")] = None,
    threshold: Threshold = None,
    precision: Precision = None,
    timeout: Timeout = None,
    max_age: MaxAge = None,
    explain: Explain = False,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Rank the rows that are related to one row."""
    with open_ranker(db, config, max_age) as ranker:
        settings: dict[str, Any] = {"method": method, "precision": precision, "timeout": timeout}
        names = None if walk is None else [name.strip() for name in walk.split(",")]
        row = (table, tuple(key))
        chosen: dict[str, Any] = {"exclude_known": exclude_known, "tables": tables or None}
        settings |= {"offset": offset, "s": s, "t": t, "threshold": threshold}
        results = ranker.related(row, k, direction, returning, names, **chosen, **settings)
        if cache is not None:
            ranker.cache.add_related(cache, row, k, direction, returning, names, **chosen)
        _report(ranker, results, explain, as_json, total)


def _report(ranker: "TupleRank", results: "Results", explain: bool, as_json: bool, total: bool = False) -> None:
    from tuplerank.cli.output import print_results

    print_results(results, [ranker.explain(hit) for hit in results] if explain else [], as_json, total)
