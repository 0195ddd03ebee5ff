"""`paths`."""

from pathlib import Path
from typing import Annotated

import typer

from tuplerank.cli.common import ConfigFile, Count, Db, ExcludeKnown, Json, Key, Offset, Table, Timeout, open_ranker

app = typer.Typer(
    help="Learn a relation from example pairs, predict links and find similar rows.", no_args_is_help=True
)


@app.command()
def discover(
    source: Annotated[str, typer.Argument(metavar="FROM", help="The table of each pair's first row.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="The table of its second row.")],
    db: Db,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Pairs: both keys, and perhaps a weight.")] = None,
    sql: Annotated[str | None, typer.Option(metavar="QUERY", help="The same, from a SELECT.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model as JSON.")] = None,
    show_sql: Annotated[bool, typer.Option("--show-sql", help="Print the join that each path stands for.")] = False,
    max_paths: Annotated[int, typer.Option(metavar="N", help="The most paths in the model.")] = 30,
    max_length: Annotated[int, typer.Option(metavar="N", help="The most steps in a path.")] = 4,
    max_work: Annotated[int, typer.Option(metavar="N", help="The most links to follow.")] = 200_000_000,
    max_megabytes: Annotated[int, typer.Option(metavar="N", help="The most memory for the search.")] = 500,
    timeout: Timeout = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Find the join paths that explain some example pairs."""
    if (csv is None) == (sql is None):
        raise typer.BadParameter("give the pairs by one of --csv and --sql.")
    from tuplerank.cli.output import print_json, print_table, say
    from tuplerank.safetext import printable

    with open_ranker(db, config) as ranker:
        given = ranker.paths.read_pairs(source, target, csv=csv, sql=sql)
        model = ranker.paths.discover(
            given.pairs,
            given.weights,
            max_paths=max_paths,
            max_length=max_length,
            max_work=max_work,
            max_megabytes=max_megabytes,
            timeout=timeout,
        )
    joins = [path.sql() if show_sql else None for path in model.paths]
    if save:
        model.save(save)
    if as_json:
        paths = [
            {"steps": path.steps, "weight": path.weight, "coverage": path.coverage, "sentence": str(path), "sql": join}
            for path, join in zip(model.paths, joins, strict=True)
        ]
        print_json({"pairs": len(given.pairs), "intercept": model.intercept, "paths": paths})
        return
    read = ", ".join(filter(None, [f"{len(given.pairs):,}", given.columns]))
    say(f"Pairs read: {read}. The paths that explain them, the strongest first:")
    rows = [(n, f"{path.weight:.4g}", f"{path.coverage:.0%}", path) for n, path in enumerate(model.paths, 1)]
    print_table(["#", "weight", "joins", "path"], rows)
    for number, join in enumerate(filter(None, joins), 1):
        print(f"\n-- {number}", *map(printable, f"{join};".split("\n")), sep="\n")


@app.command()
def predict(
    table: Table,
    key: Key,
    model: Annotated[Path, typer.Option(metavar="FILE", help="From `paths discover --save`.")],
    db: Db,
    k: Count = 10,
    offset: Offset = 0,
    exclude_known: ExcludeKnown = False,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Rank the rows that a row is most likely linked to, by a learned model."""
    from tuplerank.cli.output import print_results

    with open_ranker(db, config) as ranker:
        results = ranker.paths.load(model).predict((table, tuple(key)), k, offset=offset, exclude_known=exclude_known)
    print_results(results, [], as_json)


@app.command()
def similar(
    table: Table,
    key: Key,
    db: Db,
    path: Annotated[str | None, typer.Option(metavar="STEP,STEP", help="Relations, with :back for a reverse.")] = None,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Use a learned model's paths.")] = None,
    measure: Annotated[str, typer.Option(metavar="M", help="walk, count or pathsim.")] = "walk",
    k: Count = 10,
    offset: Offset = 0,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Rank the rows that are most like a row, along a path or a model's paths."""
    if (path is None) == (model is None):
        raise typer.BadParameter("give one of --path and --model.")
    from tuplerank.cli.output import print_results

    with open_ranker(db, config) as ranker:
        along = ranker.paths.load(model) if model else [step.strip() for step in (path or "").split(",")]
        print_results(ranker.paths.similar((table, tuple(key)), along, measure, k, offset=offset), [], as_json)
