"""`weights evaluate` and `weights learn`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tuplerank.cli.common import ConfigFile, Db, Json, Ranking, Tables, Timeout, open_ranker, progress_bar
from tuplerank.errors import TupleRankError

if TYPE_CHECKING:
    from tuplerank.learning.reading import Examples
    from tuplerank.ranker import TupleRank

WORST_SHOWN = 20  # queries; they fill a screen, and --json has them all
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Examples: query, table, key, and perhaps a grade.")]
Sql = Annotated[str | None, typer.Option(metavar="QUERY", help="The same, from a SELECT.")]
Depth = Annotated[int, typer.Option("-k", metavar="N", help="How many rows of each ranking are scored.")]

app = typer.Typer()


@app.command()
def evaluate(
    db: Db,
    csv: Csv = None,
    sql: Sql = None,
    ranking: Ranking = "relevance",
    k: Depth = 10,
    tables: Tables = None,
    timeout: Timeout = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Score the ranking on queries whose right rows are known."""
    from tuplerank.cli.output import print_json, print_table, say
    from tuplerank.safetext import printable

    with open_ranker(db, config) as ranker, progress_bar() as progress:
        examples = _read(ranker, csv, sql, tables)
        scores = ranker.weights.evaluate(examples, ranking, k=k, tables=tables, timeout=timeout, progress=progress)
    if as_json:
        print_json(scores.to_dict())
        return
    worst = sorted(scores.by_query.items(), key=lambda each: each[1].ndcg)[:WORST_SHOWN]
    say(f"Examples read: {len(examples):,}.", scores, "The worst come first:")
    print_table(["nDCG", "MRR", "query"], [(f"{s.ndcg:.3f}", f"{s.mrr:.3f}", printable(q, 100)) for q, s in worst])


@app.command()
def learn(
    db: Db,
    csv: Csv = None,
    sql: Sql = None,
    apply: Annotated[bool, typer.Option("--apply", help="Store the rates, if they score better.")] = False,
    ranking: Ranking = "relevance",
    k: Depth = 10,
    tables: Tables = None,
    timeout: Timeout = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Fit the rates to queries whose right rows are known."""
    from tuplerank.cli.output import print_json, print_table, say

    with open_ranker(db, config) as ranker, progress_bar() as progress:
        examples, present = _read(ranker, csv, sql, tables), ranker.weights.list()
        if apply:
            ranker.weights.history()  # fails now, not after the wait, if there is nowhere to store them
        learned = ranker.weights.learn(examples, ranking, k=k, tables=tables, timeout=timeout, progress=progress)
        change = ranker.weights.apply(learned.weights) if apply and learned.improved else None
    if as_json:
        print_json(learned.to_dict() | {"change": change and change.number})
        return
    say(f"Examples read: {len(examples):,}.", learned)
    if not learned.improved:
        return
    rows = [
        (name, *(f"{getattr(present[name], way):.3f} -> {rate:.3f}" for way, rate in rates.items()))
        for name, rates in learned.weights.items()
    ]
    print_table(["relation", "forward", "backward"], rows)
    if change:
        say(f"Stored as change {change.number}. `tuplerank weights rollback` undoes it.")
    else:
        say("Nothing is stored. Add --apply to store these rates, or copy them under [weights] in tuplerank.toml.")


def _read(ranker: "TupleRank", csv: Path | None, sql: str | None, tables: list[str] | None) -> "Examples":
    if (csv is None) == (sql is None):
        raise TupleRankError("Give the examples by one of --csv and --sql.")
    return ranker.weights.read_examples(csv=csv, sql=sql, table=tables[0] if tables and len(tables) == 1 else None)
