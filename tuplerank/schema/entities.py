"""One table as an entity: its key, its text with the weights, and its label."""

from collections.abc import Collection, Mapping

from tuplerank.aliases import Json
from tuplerank.config import ONE_COLUMN, names_in
from tuplerank.errors import TupleRankError, unknown
from tuplerank.schema import columns as rules
from tuplerank.schema import searchable
from tuplerank.schema.catalog import Reference, Table, require_columns
from tuplerank.schema.labels import Label, find_label, heaviest_columns
from tuplerank.schema.marks import check_boost, deletion_advice
from tuplerank.schema.model import Column, Entity, Field, Reason, Text
from tuplerank.schema.roles import CONFIGURED, Role

KEY_KINDS = ("integer", "text", "enum", "uuid", "date", "datetime", "decimal", "boolean")
Settings = Mapping[str, Json]


def check_columns(table: Table, settings: Settings) -> None:
    named = [name for key in ("label", "key", "short_key", *ONE_COLUMN) for name in names_in(settings.get(key, ()))]
    require_columns(table, [*_listed_text(settings), *named, *settings.get("read_as", ())])
    weight = table.columns.get(settings.get("node_weight", ""))
    if weight and weight.kind not in (*searchable.NUMBER_KINDS, "boolean"):
        raise TupleRankError(f"{table.name}.{weight.name} holds no numbers, so it cannot be a node_weight.")
    if "boost" in settings:
        check_boost(table, settings["boost"])


def listed_columns(table: Table, settings: Settings) -> set[str]:
    """The columns that are asked for by name, and so are used whatever they hold."""
    weights = _listed_text(settings) if "text" in settings else table.text_weights
    named = [name for key in ("label", "key") for name in names_in(settings.get(key, ()))]
    asked = {*named, *(name for name, weight in weights.items() if weight)}
    return asked - set(names_in(settings.get("masked", ())))


def declared_key(table: Table, settings: Settings) -> tuple[str, ...]:
    if "key" in settings:
        return names_in(settings["key"])
    storable = table.columns.keys() - table.unkeyable
    return next((key for key in (table.primary_key, *table.unique_keys) if key and storable >= set(key)), ())


def key_of(table: Table, settings: Settings) -> tuple[str, ...]:
    if key := declared_key(table, settings):
        return key
    if not table.columns.keys() >= set(table.primary_key):
        return ()
    # With no declared key that may be stored, a row is known by its values.
    return tuple(name for name, each in table.columns.items() if name not in table.unkeyable and each.kind in KEY_KINDS)


def make_entity(
    table: Table, settings: Settings, role: Role, copies: Mapping[str, str], unshown: Collection[str]
) -> tuple[Entity, list[Reason]]:
    """`unshown` names the tables whose rows lend no label."""
    key, listed = key_of(table, settings), listed_columns(table, settings)
    linking = {name for each in table.references for name in (*each.columns, *dict(each.when))}
    declared = {name for each in table.references if not each.guessed for name in each.columns}
    own = {name: each for name, each in table.columns.items() if name not in {*declared, *table.secrets, table.deleted}}
    texts = {name: each for name, each in own.items() if each.kind in rules.TEXT_KINDS}
    # A row keeps a plain `name`, although that may be a link or a copy too.
    naming = {n: each for n, each in texts.items() if rules.is_plain_name(n) or (n not in copies and n not in linking)}
    label = _configured_label(table, settings) or find_label(table, naming, role, unshown)

    weights = {name: weight for name in own if (weight := _weight(table, name, key, name in linking, name in copies))}
    heaviest = heaviest_columns(table, {name: each for name, each in naming.items() if name not in copies})
    if role.name == "subtype":  # the parent has the name
        heaviest = {name: min(weight, rules.UNNAMED_LABEL_WEIGHT) for name, weight in heaviest.items()}
    if "label" in settings:
        heaviest = {name: rules.NAME_WEIGHT for name in label.columns if name in texts}
    weights |= heaviest | table.text_weights
    if "text" in settings:
        weights = _listed_text(settings)
    if label.reason != CONFIGURED and any(not weights.get(name) for name in label.columns):
        worded = [name for name in weights if weights[name] and ("text" in settings or name in texts)]
        label = label._replace(
            columns=sorted(worded, key=lambda name: -weights[name])[:1],
            reason="it is the searched column with the most weight",
        )

    shown = [name for name in table.columns if weights.get(name) or name in label.columns]
    forms = {name: searchable.form_of(table, name, name in listed) for name in shown} | settings.get("read_as", {})

    def columns(names: Collection[str]) -> tuple[Column, ...]:
        return tuple(table.columns[name] for name in names)

    entity = Entity(
        table.name,
        table.source,
        columns(key),
        tuple(Text(table.columns[name], float(weights[name])) for name in shown if weights.get(name)),
        columns(label.columns),
        tuple(name for name in own if name not in linking),
        tuple(table.extensions),
        table.columns.get(settings.get("node_weight", "")),
        screens=tuple(
            table.screens[name] for name in table.columns if name in table.screens and name in (*shown, *key)
        ),
        keyed_by_values=not declared_key(table, settings),
        role=role.name,
        owners=tuple(map(table.name_of, role.owners)),
        short_key=columns(table.short_key if len(table.short_key) < len(key) else ()),
        label_links=tuple(map(table.name_of, label.links)),
        forms=tuple((table.columns[name], form) for name in shown if (form := forms[name]) not in (None, "auto")),
        has_rowid=_has_rowid(table) and len(key) > 1,
        deleted=table.columns.get(table.deleted),
        boost=table.columns.get(settings.get("boost", "")),
        fields=tuple(
            Field(n, each, table.screens.get(n)) for n, each in table.columns.items() if n not in table.secrets
        ),
    )
    reasons = [Reason(table.name, "role", role.reason), Reason(table.name, "label", label.reason)]
    reasons += deletion_advice(table) if role.name != "bookkeeping" else []
    if entity.short_key:
        why = (
            CONFIGURED
            if "short_key" in settings
            else f"no key is declared, and {' + '.join(table.short_key)} is unique"
        )
        reasons.append(Reason(table.name, "key", why))
    copied = [(name, source) for name, source in copies.items() if weights.get(name) and "text" not in settings]
    return entity, reasons + [
        Reason(table.name, "text", f"{name} repeats {source}, so it weighs little") for name, source in copied
    ]


def _listed_text(settings: Settings) -> dict[str, float]:
    text = settings.get("text", ())
    return dict(text) if isinstance(text, Mapping) else dict.fromkeys(names_in(text), 1.0)


def _configured_label(table: Table, settings: Settings) -> Label | None:
    if not settings.keys() & {"label", "label_links"}:
        return None
    by_name: dict[str, Reference] = {table.name_of(each): each for each in table.references}
    for name in (names := names_in(settings.get("label_links", ()))):
        if name not in by_name:
            raise unknown("link", name, by_name, f"tables.{table.name}.label_links")
    return Label(list(names_in(settings.get("label", ()))), CONFIGURED, tuple(by_name[name] for name in names))


def _weight(table: Table, name: str, key: tuple[str, ...], is_link: bool, is_copy: bool) -> float:
    """Of a column that is no label. 0 leaves it out."""
    if any(
        holds(table, name) for holds in (searchable.holds_years, searchable.holds_days, searchable.holds_days_as_text)
    ):
        return rules.COPY_WEIGHT if is_link else rules.TIME_WEIGHT
    if table.columns[name].kind in rules.TEXT_KINDS:
        return rules.COPY_WEIGHT if is_link or is_copy else rules.OTHER_WEIGHT
    is_looked_up = table.columns[name].kind == "integer" and (name,) == key
    wanted = searchable.holds_other_text(table, name) or (searchable.identifies(table, name) and not is_looked_up)
    is_id = table.columns[name].kind != "uuid" and searchable.is_own_id(table, name)
    return 0.0 if is_link or not wanted else rules.ID_WEIGHT if is_id else rules.OTHER_WEIGHT


def _has_rowid(table: Table) -> bool:
    """A SQLite table with no primary key always has one."""
    is_shadowed = "_rowid_" in map(str.lower, table.columns)
    return table.source.schema is None and not (table.primary_key or table.is_view or table.extensions or is_shadowed)
