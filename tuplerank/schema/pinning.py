"""All that was decided, as a configuration that gives the same schema whatever the values become."""

from collections.abc import Iterable, Mapping

from tuplerank import tomltext
from tuplerank.aliases import Json
from tuplerank.config import ONE_COLUMN, Config, as_plain, names_in
from tuplerank.safetext import printable
from tuplerank.schema.model import Column, Entity, Relation, Schema

_HEADING = "# What tuplerank decided. Edit it, and save it as tuplerank.toml."
_SECTIONS = ("tables", "relations", "partitions", "returning")
_ABOUT = {"role": "role", "label": "label", "short_key": "key", "to": "link"}


def pinned_configuration(schema: Schema, config: Config) -> str:
    settings: dict[str, Json] = as_plain(config) | {"infer_links": False}
    tables, relations = (settings.setdefault(name, {}) for name in _SECTIONS[:2])
    for entity in (each for each in schema.entities if not each.derived):
        tables[entity.name] = _of_table(entity, tables.get(entity.name, {}))
    for relation in schema.relations:
        if relation.reads_a_table:
            tables[relation.name] = {"role": "relation"} | tables.get(relation.name, {})
        elif relation.guessed and not relation.parts:
            relations[relation.name] = _of_link(schema, relation)

    reasons = {(each.name, each.about): each.text for each in schema.reasons}
    lines = [_HEADING, *(tomltext.entry(n, v) for n, v in settings.items() if n not in (*_SECTIONS, "weights"))]
    for section in _SECTIONS:
        for name, entries in sorted(settings.get(section, {}).items()):
            lines += ["", f"[{section}.{tomltext.key(name)}]"]
            lines += [tomltext.entry(n, v, reasons.get((name, _ABOUT.get(n, "")))) for n, v in entries.items()]
            if section == "tables" and (name, "deleted") in reasons:
                lines.append(f"# You may {printable(reasons[name, 'deleted'])}.")
    if weights := settings.get("weights"):
        lines += ["", "[weights]", *map(tomltext.entry, weights, weights.values())]
    return "\n".join(lines) + "\n"


def _of_table(entity: Entity, given: Mapping[str, Json]) -> dict[str, Json]:
    def names(columns: Iterable[Column]) -> list[str]:
        return [_name(entity, column) for column in columns]

    text = dict(zip(names(each.column for each in entity.text), (each.weight for each in entity.text), strict=True))
    given_text = given.get("text", ())
    listed = {*(given_text if isinstance(given_text, Mapping) else names_in(given_text))}
    listed = listed.union(*(names_in(given.get(each, ())) for each in ("label", "key"))) - {
        *names_in(given.get("masked", ()))
    }
    # Listing a column would otherwise ask for it whatever it holds.
    masked = [name for name in dict.fromkeys([*text, *names(entity.label)]) if name not in listed]
    optional = {
        "owner": entity.owners,
        "short_key": names(entity.short_key),
        "label": names(entity.label),
        "read_as": {_name(entity, column): form for column, form in entity.forms},
        "masked": masked,
    }
    links = {"label_links": entity.label_links} if entity.label_links or not entity.label else {}
    decided = {"role": entity.role, **{name: value for name, value in optional.items() if value}, **links, "text": text}
    order = ["role", "owner", "key", "short_key", "label", "label_links", "text", "read_as", "masked", *ONE_COLUMN]
    return {name: value for name in order if (value := {**given, **decided}.get(name)) is not None}


def _of_link(schema: Schema, relation: Relation) -> dict[str, Json]:
    start, end = (schema.entities[table] for table in schema.ends(relation))
    to = f"{end.name}.{'+'.join(_name(end, column) for column in relation.end.referenced)}"
    when = {_name(start, column): value for column, value in relation.when}
    return {"to": to, **({"when": when} if when else {}), "guessed": True}


def _name(entity: Entity, column: Column) -> str:
    """A subclass's column goes by its table's name too, if the parent has a namesake."""
    ending = f"{entity.source_of(column).table}.{column.name}"
    return next((name for name in entity.column_names if column.holder and name.endswith(ending)), column.name)
