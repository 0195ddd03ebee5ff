"""`install`, `upgrade` and `uninstall`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from tuplerank.cli.common import ConfigFile, Db, open_ranker
from tuplerank.errors import TupleRankError
from tuplerank.safetext import printable

if TYPE_CHECKING:
    from tuplerank.ranker import TupleRank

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
            _confirm_harm(ranker)
            ranker.install(triggers=triggers, grant=grant or (), grant_snapshot=grant_snapshot or ())
            say(f"Installed in {ranker._service.database.name}. Next: `tuplerank build`, `tuplerank cache add QUERY`.")


@app.command()
def upgrade(db: Db, config: ConfigFile = None) -> None:
    """Bring the installed objects up to this release and the present schema."""
    with open_ranker(db, config) as ranker:
        _confirm_harm(ranker)
        ranker.upgrade()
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


def _confirm_harm(ranker: "TupleRank") -> None:
    """A script is not asked, and gets the same text as a warning."""
    from tuplerank.admin.installing import warning_before

    if sys.stdin.isatty():
        with ranker._service.database.connect() as connection:
            warning = warning_before(ranker._service, connection)
        if warning and not typer.confirm(f"{printable(warning)} Go on?"):
            raise TupleRankError("Nothing was changed. Run the command again when the subscribers are ready.")
