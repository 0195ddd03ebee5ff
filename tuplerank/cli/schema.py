"""`schema`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from tuplerank.cli.common import ConfigFile, Db, Json, open_ranker

if TYPE_CHECKING:
    from tuplerank.schema.report import SchemaReport

app = typer.Typer()


@app.command()
def schema(
    db: Db,
    mermaid: Annotated[bool, typer.Option("--mermaid", help="Print a Mermaid diagram.")] = False,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Show the tables, relations and rates in use, and what is skipped and why."""
    from tuplerank.cli.output import print_json

    with open_ranker(db, config) as ranker:
        report = ranker.schema
    if mermaid:
        print(_mermaid(report))
    elif as_json:
        print_json(_schema_json(report))
    else:
        _print_schema(report)


def _print_schema(report: "SchemaReport") -> None:
    from tuplerank.cli.output import print_table

    tables = [
        (t.name, t.role, f"{t.rows:,}", ", ".join(t.label), ", ".join(f"{c} {w:g}" for c, w in t.text.items()))
        for t in report.tables
    ]
    print_table(["table", "role", "rows", "label", "text and weights"], tables)
    relations = [
        (r.name, r.kind, r.source, r.target, f"{r.links:,}", f"{r.forward:.3f}", f"{r.backward:.3f}")
        for r in report.relations
    ]
    if relations:
        print()
        print_table(["relation", "kind", "from", "to", "links", "forward", "backward"], relations)
    if report.skipped:
        print()
        print_table(["skipped", "reason"], report.skipped.items())


def _schema_json(report: "SchemaReport") -> dict[str, Any]:
    names = {"source": "from", "target": "to"}
    return {
        "tables": [vars(table) | {"text": list(table.text), "text_weights": table.text} for table in report.tables],
        "skipped": [{"name": name, "reason": reason} for name, reason in report.skipped.items()],
        "relations": [{names.get(key, key): value for key, value in vars(each).items()} for each in report.relations],
    }


def _mermaid(report: "SchemaReport") -> str:
    def quoted(name: str) -> str:
        return "".join(c if c.isalnum() or c in " _.+/" else f"#{ord(c)};" for c in name)

    entities = [table for table in report.tables if table.role != "relation"]
    nodes = {table.name: f"t{number}" for number, table in enumerate(entities)}
    lines = [f'{nodes[table.name]}["{quoted(table.name)}<br>{table.rows:,} rows"]' for table in entities]
    for each in report.relations:
        arrow = "-->" if each.kind == "cross" else "-.->"
        label = f"{quoted(each.name)}<br>{each.forward:.2f} / {each.backward:.2f}"
        lines.append(f'{nodes[each.source]} {arrow}|"{label}"| {nodes[each.target]}')
    return "\n    ".join(["flowchart LR", *lines])
