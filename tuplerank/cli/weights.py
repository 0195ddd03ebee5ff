"""`weights`."""

from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tuplerank.cli.common import ConfigFile, Count, Db, Json, Ranking, open_ranker
from tuplerank.errors import TupleRankError

if TYPE_CHECKING:
    from tuplerank.ranker import TupleRank

Forward = Annotated[float | None, typer.Option(metavar="X", help="The forward rate, from 0 to 1.")]
Backward = Annotated[float | None, typer.Option(metavar="Y", help="The backward rate, from 0 to 1.")]

app = typer.Typer(help="See and change the authority-transfer rates.", no_args_is_help=True)


@app.command("list")
def list_rates(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """Show each relation's rates and who set them."""
    with open_ranker(db, config) as ranker:
        _print_rates(ranker, None, as_json)


@app.command("set")
def set_rates(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    db: Db,
    forward: Forward = None,
    backward: Backward = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Store a relation's rates, for every process at once."""
    with open_ranker(db, config) as ranker:
        _print_rates(ranker, ranker.weights.set(name, forward, backward), as_json)


@app.command()
def reset(
    db: Db,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Forget the stored rates of one relation, or of all."""
    with open_ranker(db, config) as ranker:
        _print_rates(ranker, ranker.weights.reset(name), as_json)


@app.command()
def preview(
    query: Annotated[str, typer.Argument(metavar="QUERY")],
    name: Annotated[str, typer.Argument(metavar="NAME")],
    db: Db,
    forward: Forward = None,
    backward: Backward = None,
    k: Count = 10,
    ranking: Ranking = "relevance",
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Show a query's ranking before and after a change, and save nothing."""
    from tuplerank.admin.weights import given_rates
    from tuplerank.cli.output import print_json, print_table
    from tuplerank.safetext import printable

    weights = given_rates(name, forward, backward)
    with open_ranker(db, config) as ranker:
        before, after = (ranker.search(query, k, ranking=ranking, weights=each) for each in (None, weights))
    if as_json:
        print_json({"before": before.to_dict(), "after": after.to_dict()})
        return
    ranks = {(hit.table, *hit.key.values()): hit.rank for hit in before}

    def cell(hit: Any) -> str:
        return f"{hit.table}: {printable(hit.label, 50)}" if hit else ""

    def move(hit: Any) -> str:
        was = hit and ranks.get((hit.table, *hit.key.values()))
        return "" if hit is None or was == hit.rank else f"{was - hit.rank:+}" if was else "new"

    pairs = enumerate(zip_longest(before, after), 1)
    print_table(["#", "before", "after", "moved"], [(rank, cell(a), cell(b), move(b)) for rank, (a, b) in pairs])


@app.command()
def history(db: Db, config: ConfigFile = None, as_json: Json = False) -> None:
    """Show who changed what, and when."""
    from tuplerank.cli.output import moment, print_json, print_table

    with open_ranker(db, config) as ranker:
        changes = ranker.weights.history()
    if as_json:
        print_json({"history": list(map(asdict, changes))})
    else:
        rows = [(each.number, moment(each.changed_at), each.changed_by, each.description) for each in changes]
        print_table(["#", "when", "who", "change"], rows)


@app.command()
def rollback(
    db: Db,
    number: Annotated[int | None, typer.Argument(metavar="[NUMBER]")] = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Undo the last change, or go back to the rates after a numbered one."""
    with open_ranker(db, config) as ranker:
        _print_rates(ranker, ranker.weights.rollback(number), as_json)


@app.command()
def export(
    db: Db, file: Annotated[Path | None, typer.Argument(metavar="[FILE]")] = None, config: ConfigFile = None
) -> None:
    """Print the stored rates as TOML, or write them to a new file."""
    with open_ranker(db, config) as ranker:
        text = ranker.weights.export()
    if file is None:
        print(text, end="")
        return
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(text)
    except OSError as error:
        raise TupleRankError(f"Cannot create {file}: {error.strerror}. Give another path.") from None


@app.command("import")
def import_rates(
    file: Annotated[Path, typer.Argument(metavar="FILE")], db: Db, config: ConfigFile = None, as_json: Json = False
) -> None:
    """Replace the stored rates with those of a TOML file."""
    with open_ranker(db, config) as ranker:
        _print_rates(ranker, ranker.weights.load(file), as_json)


def _print_rates(ranker: "TupleRank", change: Any, as_json: bool) -> None:
    from tuplerank.cli.output import print_json, print_table, say

    rates = ranker.weights.list()
    if as_json:
        print_json({"weights": {name: asdict(rate) for name, rate in rates.items()}})
        return
    if change:
        say(f"Change {change.number}: {change.description}.")
    rows = [(name, f"{rate.forward:.3f}", f"{rate.backward:.3f}", rate.source) for name, rate in rates.items()]
    print_table(["relation", "forward", "backward", "source"], rows)
