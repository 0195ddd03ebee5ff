"""`schema`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from tuplerank.cli.common import ConfigFile, Db, Json, open_ranker
from tuplerank.errors import TupleRankError

if TYPE_CHECKING:
    from tuplerank.schema.report import SchemaReport, TableReport

SHOWN_KEY_COLUMNS = 4  # a table with no key has all its columns as one, which would fill the line
app = typer.Typer()


@app.command()
def schema(
    db: Db,
    mermaid: Annotated[bool, typer.Option("--mermaid", help="Print a Mermaid diagram.")] = False,
    toml: Annotated[bool, typer.Option("--toml", help="Print a configuration that gives the same schema.")] = False,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Show the tables, relations and rates in use, with the reasons, and what is skipped."""
    from tuplerank.cli.output import print_json

    if mermaid + toml + as_json > 1:
        raise TupleRankError("--mermaid, --toml and --json each choose the output; give one.")
    with open_ranker(db, config) as ranker:
        report = ranker.schema
    if mermaid:
        print(_mermaid(report))
    elif toml:
        sys.stdout.buffer.write(report.to_toml().encode())  # TOML is UTF-8, whatever the terminal is
    elif as_json:
        print_json(report.to_dict())
    else:
        _print_schema(report)


def _print_schema(report: "SchemaReport") -> None:
    from tuplerank.cli.output import print_table
    from tuplerank.schema.report import no_links_advice

    tables = [
        (t.name, t.role, f"{t.rows:,}", _key(t), _label(t), ", ".join(f"{c} {w:g}" for c, w in t.text.items()))
        for t in report.tables
    ]
    print_table(["table", "role", "rows", "key", "label", "text and weights"], tables)
    relations = [
        (r.name, r.kind, r.source, r.target, f"{r.links:,}", f"{r.forward:.3f}", f"{r.backward:.3f}")
        for r in report.relations
    ]
    if relations:
        print()
        print_table(["relation", "kind", "from", "to", "links", "forward", "backward"], relations)
    if not relations and (count := sum(each.role == "entity" for each in report.tables)) > 1:
        print(f"\n{no_links_advice(count)}")
    if report.inferred:
        print()
        inferred = [(each.name, f"{each.target}.{'+'.join(each.referenced)}", each.reason) for each in report.inferred]
        print_table(["inferred link", "to", "reason"], inferred)
    if reasons := _grouped_reasons(report):
        print()
        print_table(["decided", "reason", "for"], reasons)
    if advice := [(name, each["deleted"]) for name, each in report.reasons.items() if "deleted" in each]:
        print()
        print_table(["table", "suggestion"], advice)
    if report.skipped:
        print()
        print_table(["skipped", "reason"], report.skipped.items())


def _key(table: "TableReport") -> str:
    return ", ".join(table.short_key or table.key[:SHOWN_KEY_COLUMNS]) + ", …" * (
        not table.short_key and len(table.key) > SHOWN_KEY_COLUMNS
    )


def _label(table: "TableReport") -> str:
    return ", ".join([*(f"({name.removeprefix(f'{table.name}.')})" for name in table.label_links), *table.label])


def _grouped_reasons(report: "SchemaReport") -> list[tuple[str, str, str]]:
    """One line for all that share a reason. Inferred links have a list of their own."""
    inferred, grouped = {each.name for each in report.inferred}, dict[tuple[str, str], list[str]]()
    for name, reasons in report.reasons.items():
        for about, reason in reasons.items() if name not in inferred else ():
            grouped.setdefault((about, reason), []).append(name)
    order = ["role", "key", "label", "text", "link"]
    return [(*each, ", ".join(grouped[each])) for about in order for each in grouped if each[0] == about]


def _mermaid(report: "SchemaReport") -> str:
    def quoted(name: str) -> str:
        return "".join(c if c.isalnum() or c in " _.+/" else f"#{ord(c)};" for c in name)

    ends = {name for each in report.relations for name in (each.source, each.target)}
    entities = [table for table in report.tables if table.role != "relation" or table.name in ends]
    inferred = {name for each in report.inferred for name in (each.name, *_joined_by(each.name, each.table))}
    nodes = {table.name: f"t{number}" for number, table in enumerate(entities)}
    lines = [f'{nodes[table.name]}["{quoted(table.name)}<br>{table.rows:,} rows"]' for table in entities]
    for each in report.relations:
        arrow = "-->" if each.kind == "cross" else "-.->"
        label = (
            f"{quoted(each.name)}{' (inferred)' * (each.name in inferred)}<br>{each.forward:.2f} / {each.backward:.2f}"
        )
        lines.append(f'{nodes[each.source]} {arrow}|"{label}"| {nodes[each.target]}')
    if marked := [str(number) for number, each in enumerate(report.relations) if each.name in inferred]:
        lines.append(f"linkStyle {','.join(marked)} stroke:#d97706")
    return "\n    ".join(["flowchart LR", *lines])


def _joined_by(link: str, table: str) -> tuple[str, str]:
    """The names that a relation table's relation may have, given one of its links."""
    return table, f"{table}@{link.partition('@')[2]}"
