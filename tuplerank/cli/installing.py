"""`install`, `upgrade` and `uninstall`."""

import sys
from typing import Annotated

import typer

from tuplerank.cli.common import ConfigFile, Db, open_ranker
from tuplerank.errors import TupleRankError
from tuplerank.safetext import printable

Roles = list[str] | None

app = typer.Typer()


@app.command()
def install(
    db: Db,
    triggers: Annotated[bool | None, typer.Option(help="Record changes, so that `refresh` reads only those.")] = None,
    grant: Annotated[Roles, typer.Option(metavar="ROLE", help="Let a role read rankings and weights.")] = None,
    grant_snapshot: Annotated[
        Roles, typer.Option(metavar="ROLE", help="Also let it load the snapshot, which holds all indexed text.")
    ] = None,
    sql: Annotated[bool, typer.Option("--sql", help="Print the script instead of running it.")] = False,
    config: ConfigFile = None,
) -> None:
    """Add tuplerank's tables, views and triggers to the database, and store the configuration."""
    from tuplerank.cli.output import say

    with open_ranker(db, config) as ranker:
        if sql:
            script = ranker.install_sql(triggers=triggers, grant=grant or (), grant_snapshot=grant_snapshot or ())
            # SQLite has no way to spell out a control code in a name, so a file or a pipe gets it as it is.
            shown = (printable(line, keep_spaces=True) for line in script.split("\n"))
            print("\n".join(shown) if sys.stdout.isatty() else script)
        else:
            ranker.install(triggers=triggers, grant=grant or (), grant_snapshot=grant_snapshot or (), confirm=_confirm)
            say(f"Installed in {ranker.database_name}. Next: `tuplerank build`, `tuplerank cache add QUERY`.")


@app.command()
def upgrade(db: Db, config: ConfigFile = None) -> None:
    """Bring the installed objects up to this release and the present schema."""
    with open_ranker(db, config) as ranker:
        ranker.upgrade(confirm=_confirm)
    print("The installation is up to date.")


@app.command()
def uninstall(
    db: Db, yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False, config: ConfigFile = None
) -> None:
    """Remove all that `install` added, with the stored weights and cached rankings."""
    question = "This deletes the stored weights, their history and the cached rankings."
    with open_ranker(db, config) as ranker:
        if not yes and not (sys.stdin.isatty() and typer.confirm(f"{question} Go on?")):
            raise TupleRankError(f"{question} Nothing was removed; add --yes to go ahead.")
        print("Uninstalled." if ranker.uninstall() else "Nothing was installed.")


def _confirm(warning: str) -> bool:
    """A script is not asked, and gets the same text as a warning."""
    return not sys.stdin.isatty() or typer.confirm(f"{printable(warning)} Go on?")
