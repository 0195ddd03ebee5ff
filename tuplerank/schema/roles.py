"""What a table's rows are to someone who searches: things, parts of things, links, or nothing at all."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from tuplerank.aliases import Json
from tuplerank.config import names_in
from tuplerank.errors import TupleRankError, unknown
from tuplerank.schema import columns as rules
from tuplerank.schema.bookkeeping import bookkeeping_reason
from tuplerank.schema.catalog import Reference, Table
from tuplerank.schema.columns import name_words, nouns
from tuplerank.schema.infer.names import names_table, plain_name

Settings = Mapping[str, Json]
CONFIGURED = "the configuration says so"
ENTITY = "its rows are things of their own, since no other role fits"
LINKS_ONLY = "it has two links, nothing refers to it, and its text only qualifies the link"
FEWEST_ONE_TO_ONE = 20  # rows with no repeat, where no key says that there will be none
_ALWAYS_DETAILS = re.compile(
    r"(\b(tag|keyword|alias|identifier|synonym|preference|attribute|email address|phone number|i18n|l10n)"
    r"|meta|meta ?data|translation)(e?s)?$"
)
_DETAILS_OF_A_NAMED_OWNER = re.compile(
    r"(detail|propert(y|ie)|value|setting|option|profile|extra|\bext|extension|info|address|email|phone|url|link|name"
    r"|label|code|barcode|spec|specification|locale|lang|data|description|content)(e?s)?$"
)
_DEFINITIONS = re.compile(r"(field|attribute|property|propertie|language|locale|type|kind|key|definition|option)s?$")
_LANGUAGE = re.compile(r"(language|lang|locale|culture)( (code|id))?")
_ATTRIBUTE = re.compile(r"\b(key|name|attribute|attr|property|field|type|kind|scheme)( id)?$")
_VALUE = re.compile(r"\b(value|val)$")


class Role(NamedTuple):
    name: str
    reason: str
    owners: tuple[Reference, ...] = ()


def firm_links(table: Table) -> list[Reference]:
    """Those that hold in every row, and are no guess."""
    return [each for each in table.references if not each.guessed and not each.when]


def is_declared_relation(table: Table, settings: Settings, referenced: bool) -> bool:
    """By firm links alone, so that no guess takes a relation away from the rates that were stored for it."""
    links = firm_links(table)
    if len(links) != 2 or any(each.period for each in links):  # with a period, one of its rows may refer to several
        return False
    if settings.get("role", "bookkeeping") != "bookkeeping":
        return bool(settings["role"] == "relation")
    return not referenced and ("role" in settings or not settings) and _only_links(table, links)


def joined_pairs(table: Table, declared: bool) -> dict[str, tuple[Reference, Reference]]:
    """By name, the relations that the rows of a relation table make."""
    typed, others = [each for each in table.references if each.when], _plain_links(table)
    links = firm_links(table) if declared else [] if typed else others
    pairs = {table.name: (links[0], links[1])} if len(links) == 2 else {}
    return pairs | {f"{table.name}@{each.variant}": (each, others[0]) for each in typed if len(others) == 1}


def find_roles(
    tables: Mapping[str, Table], settings: Mapping[str, Settings], relations: Collection[str]
) -> dict[str, Role]:
    """`relations` names the declared relation tables."""
    roles = {}
    for name, table in tables.items():
        if settings[name].get("role") == "bookkeeping":
            roles[name] = Role("bookkeeping", CONFIGURED)
        elif not _is_asked_for(table, settings[name]) and (reason := bookkeeping_reason(table, tables)):
            roles[name] = Role("bookkeeping", reason)
    if tables.keys() <= {*roles, *relations}:  # then they are what the database is for
        roles = {name: role for name, role in roles.items() if role.reason == CONFIGURED}
    for name, table in tables.items():
        if name not in roles and not settings[name] and _only_serves(table, roles):
            roles[name] = Role("bookkeeping", "it only refers to bookkeeping")
    kept = set(roles)
    referenced = {
        each.table
        for name, table in tables.items()
        if name not in kept
        for each in table.references
        if each.table != name
    }
    for name, table in sorted(tables.items()):
        if name in relations and name not in kept:
            roles[name] = Role("relation", CONFIGURED if settings[name] else LINKS_ONLY)
        elif name not in kept:
            links = [each for each in table.references if each.table not in kept and not _leads_to(each, name, roles)]
            if "role" in settings[name]:
                roles[name] = _configured(table, links, tables, settings[name])
            else:
                roles[name] = _found(table, links, tables, settings[name], name in referenced)
    return roles


def _is_asked_for(table: Table, settings: Settings) -> bool:
    return bool(settings.keys() & {"role", "text", "label", "key", "node_weight", "boost"}) or any(
        table.text_weights.values()
    )


def _only_serves(table: Table, roles: Mapping[str, Role]) -> bool:
    """As the arguments of a job do. A permission's or a model's number may stand in any table."""
    served = [roles.get(each.table) for each in table.references]
    named = any(table.name.startswith(each.table.removesuffix("s")) for each in table.references)
    return named and all(role and role.name == "bookkeeping" and role.reason != CONFIGURED for role in served)


def _leads_to(link: Reference, name: str, roles: Mapping[str, Role]) -> bool:
    """No row may belong to itself, however indirectly."""
    owners = roles[link.table].owners if link.table in roles else ()
    return link.table == name or any(_leads_to(each, name, roles) for each in owners)


def _plain_links(table: Table) -> list[Reference]:
    types = {name for each in table.references for name, _ in each.when}
    return [each for each in table.references if not each.when and types.isdisjoint(each.columns)]


def _own_text(table: Table, links: list[Reference]) -> list[str]:
    used = {name for each in links for name in (*each.columns, *dict(each.when))} | {*table.secrets, table.deleted}
    return [name for name, column in table.columns.items() if name not in used and column.kind in rules.TEXT_KINDS]


def _only_links(table: Table, links: list[Reference]) -> bool:
    extends = any(set(table.primary_key) == set(each.columns) for each in links)
    qualifies = all(rules.is_link_attribute(table.columns[name]) for name in _own_text(table, links))
    return qualifies and not extends and not any(table.text_weights.values())


def _is_a_record(table: Table) -> bool:
    """People look for an order, a salary or a season's figures, although these have no text."""
    own = nouns(table.source.table)
    named_after_a_column = any(nouns(name) == own for name in table.columns)
    joins_its_name = any(plain_name(table, each.columns[0]).stem[-1:] == own[-1:] for each in table.references)
    is_numbered = rules.is_known_by_number(table.source.table) and not joins_its_name
    return named_after_a_column or is_numbered or any(map(rules.is_year, table.columns))


def _configured(table: Table, links: list[Reference], tables: Mapping[str, Table], settings: Settings) -> Role:
    role = settings["role"]
    if role == "relation" and not any(each.period for each in table.references) and not joined_pairs(table, False):
        raise TupleRankError(
            f"{table.name!r} cannot be a relation: it has {len(table.references)} foreign keys and needs two. "
            "Declare them under [relations], or remove the role."
        )
    if role not in ("detail", "subtype"):
        return Role("entity" if any(each.period for each in table.references) else role, CONFIGURED)
    by_name = {table.name_of(each): each for each in links}
    for name in names_in(settings.get("owner", ())):
        if name not in by_name:
            raise unknown("link", name, by_name, f"tables.{table.name}.owner")
    owners = [by_name[name] for name in names_in(settings.get("owner", ()))]
    owners = (
        owners or [each for each in links if _is_key(table, each)][:1] or _owners(table, links, tables) or links[:1]
    )
    if not owners:
        raise TupleRankError(
            f"{table.name!r} cannot be a {role}: it has no link to a row that it could belong to. "
            "Declare one under [relations], or remove the role."
        )
    return Role(role, CONFIGURED, tuple(owners))


def _found(
    table: Table, links: list[Reference], tables: Mapping[str, Table], settings: Settings, referenced: bool
) -> Role:
    if "label" in settings or any(each.period for each in links):
        return Role("entity", ENTITY)
    name = " ".join(name_words(table.source.table))
    extends = _ALWAYS_DETAILS.search(name) or _DETAILS_OF_A_NAMED_OWNER.search(name)
    for link in (each for each in links if _is_key(table, each) and not each.when):
        target = tables[link.table]
        if _is_subtype(table, link, target, referenced) and not extends:
            return Role("subtype", f"each row is a row of {target.name}, with the same key", (link,))
        by_key = set(link.columns) == set(table.primary_key)
        if set(link.columns) == set(table.short_key) and table.size < FEWEST_ONE_TO_ONE and not extends:
            continue
        is_named = rules.naming_columns(table.name, {each: table.columns[each] for each in _own_text(table, links)})
        if extends or (not referenced and (by_key or not is_named) and _is_named_after(table, link, target)):
            return Role("detail", f"it extends {target.name}, one to one", (link,))
    if not referenced and (owners := _owners(table, links, tables)):
        target = tables[owners[0].table]
        if what := _kind_of_detail(table, name, bool(owners[0].when) or _starts_with(table, target)):
            return Role(
                "detail", f"it holds {what} of {'other rows' if owners[0].when else target.name}", tuple(owners)
            )
    is_guess = len(firm_links(table)) < len(table.references)
    joins = is_guess and not referenced and not settings and joined_pairs(table, False)
    if joins and _only_links(table, table.references) and not _is_a_record(table):
        return Role("relation", LINKS_ONLY)
    return Role("entity", ENTITY)


def _is_key(table: Table, link: Reference) -> bool:
    return set(link.columns) in map(set, (table.primary_key, table.short_key, *table.unique_keys))


def _is_named_after(table: Table, link: Reference, target: Table) -> bool:
    """A department has one manager, and is still no part of them."""
    return link.columns == link.referenced or all(names_table(plain_name(table, n).stem, target) for n in link.columns)


def _is_subtype(table: Table, link: Reference, target: Table, referenced: bool) -> bool:
    if set(link.columns) != set(table.primary_key):
        return False
    words, own = name_words(link.columns[0]), nouns(table.source.table)
    is_a_sort = "".join(own).endswith(nouns(target.source.table)[-1:]) and _own_text(table, table.references)
    if "ptr" in words or words == ["id"] or is_a_sort:
        return True
    kinds = [name for name in target.columns if name_words(name)[-1:] in (["type"], ["kind"], ["discriminator"])]
    is_a_kind = any(nouns(value) == own for name in kinds for value in target.values(name))
    return is_a_kind or (referenced and _is_named_after(table, link, target))


def _starts_with(table: Table, owner: Table) -> bool:
    own, theirs = "".join(nouns(table.source.table)), nouns(owner.source.table)
    return any("".join(theirs[first:]) in own[:-2] for first in range(len(theirs)))


def _owners(table: Table, links: list[Reference], tables: Mapping[str, Table]) -> list[Reference]:
    """The one link that leads to no mere definition, or the links by type."""
    plain = [each for each in links if each in _plain_links(table)]
    things = [each for each in plain if not _DEFINITIONS.search(" ".join(name_words(tables[each.table].source.table)))]
    things = [each for each in things if "by" not in name_words(each.columns[0])]
    if typed := [each for each in links if each.when]:
        return [] if things else typed
    return things if len(things) == 1 else []


def _kind_of_detail(table: Table, name: str, named_after_owner: bool) -> str | None:
    columns = [" ".join(name_words(each)) for each in table.columns]
    texts = [" ".join(name_words(each)) for each in _own_text(table, table.references)]
    if not texts:
        return None
    if any(map(_LANGUAGE.fullmatch, columns)) and re.search(r"(translation|i18n|l10n|locale|lang|text)s?$", name):
        return "translations"
    keyed = [
        " ".join(name_words(each)) for key in (table.primary_key, *table.unique_keys) for each in key if len(key) == 2
    ]
    if any(map(_LANGUAGE.fullmatch, keyed)) and len(texts) > 1:
        return "translations"
    if {"title", "subject", "body"}.intersection(texts):
        return "translations" if "translation" in name else None
    is_pair = any(map(_VALUE.search, texts)) and any(map(_ATTRIBUTE.search, columns))
    if is_pair and all(_VALUE.search(each) or _ATTRIBUTE.search(each) or rules.is_attribute(each) for each in texts):
        return "attributes and values"
    if _ALWAYS_DETAILS.search(name) or (named_after_owner and _DETAILS_OF_A_NAMED_OWNER.search(name)):
        return "tags, identifiers or other parts"
    return None
