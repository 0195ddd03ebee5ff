"""Tables that an application keeps for itself. A name alone is never enough: a job board has `jobs` too."""

import re
from collections.abc import Mapping

from tuplerank.schema.catalog import Table
from tuplerank.schema.columns import TEXT_KINDS, name_words, nouns
from tuplerank.schema.infer.typed import is_catalog_of_types, typed_pairs
from tuplerank.schema.secret_names import holds_credentials, may_hold_other_tokens

# Each kind has a pattern for the table's name, one for telling columns, and how many of those it needs.
_KINDS = [
    (
        "it records migrations",
        r"migrations?( (lock|history|versions?|log))?$|(schema|alembic|db|database) ?(versions?|history|info)$"
        r"|databasechangelog|^sequelize ?meta$|internal metadata$",
        r"version|migration|batch|applied|checksum|executed|installed|locked|^(name|key)$",
        1,
    ),
    ("it is a cache", r"cache( (entry|entries|items?|locks?|table|store))?$|^cache ", r"\bkey\b|^cid$|expir|ttl", 1),
    (
        "it is a queue of jobs",
        r"(job|queue|task|worker|outbox|execution|taskmeta|taskresult|batche)s?\b",
        r"attempt|payload|handler|^queue|\bargs?\b|argument|kwargs|retr(y|ie)|traceback|exception|worker|last error"
        r"|^(run|locked|failed|reserved|available|enqueued|scheduled) (at|by)$|^(job )?class( name)?$|serialized"
        r"|(failed|pending) jobs",
        2,
    ),
    (
        "it is a log of changes or requests",
        r"((?<!b)(?<!cata)(?<!dia)(?<!back)log|log ?entr(y|ie)|audit|history|activit(y|ie)|\baud|version)s?$"
        r"|^(audit|historical)",
        r"^(action|event|operation|op|verb|log level|severity|logger|whodunnit|causer id|log name)( (flag|type|name))?$"
        r"|^(old|new|previous|before|after)\b|\b(changes|changed|diff|revtype|ip|user agent|history (id|type|date))\b"
        r"|^(table|field|column) name$|^(entity|object|record|subject|auditable) (id|type)$|^change message$",
        1,
    ),
    (
        "it is an audit log",
        r"audit ?(log|trail|entr(y|ie)|event|record)s?$|(change|event|access|error|activity) ?logs?$",
        "",
        0,
    ),
    (
        "it is the index of a search engine",
        r"search ?(index|indexes|indices|documents?|entr(y|ies)|data|words?|tokens?)$|index ?entr(y|ies)$|\bfts\d?\b"
        r"|full ?text( index)?$|reference ?index$",
        "",
        0,
    ),
    ("it lists a framework's permissions", r"permissions?$", r"^(codename|guard name|content type id)$", 1),
]
_OF_QUEUE_LIBRARIES = re.compile(r"(solid queue|good job|oban|qrtz|celery|django celery|django q|procrastinate|que) ")
_NO_LOGS = ("blog", "blogs", "catalog", "catalogs", "dialog", "dialogs", "backlog", "backlogs")
_TIME = re.compile(r"time|date|\b(at|on|ts|when|created)$")
_PLAIN_LOG = re.compile(r"^(message|msg|line|level)$")
_OLD_COPIES = re.compile(r"(.*?)(version|revision|histori|archiv|backup|bak|old|snapshot|aud)")
_OWN_NAMES = {"title", "subject", "headline"}


def bookkeeping_reason(table: Table, tables: Mapping[str, Table]) -> str | None:
    name, columns = " ".join(name_words(table.source.table)), [" ".join(name_words(each)) for each in table.columns]
    if is_catalog_of_types(table):
        return "it lists a framework's models"
    if _OF_QUEUE_LIBRARIES.match(name):
        return "it is a queue of jobs"
    if _holds_logins(table, name, columns):
        return "it holds sessions or tokens"
    if original := _copied_table(table, tables):
        return f"it holds old revisions of {original}"
    is_timed = any(each.kind in ("date", "datetime") for each in table.columns.values()) or any(
        map(_TIME.search, columns)
    )
    if name in ("log", "logs") and not is_timed:
        return None
    for reason, of_table, of_column, needed in _KINDS:
        if re.search(of_table, name) and sum(bool(re.search(of_column, each)) for each in columns) >= needed:
            if reason.endswith("migrations") and not _is_small_and_plain(table, columns):
                continue
            if not (reason.endswith(("requests", "cache")) and _OWN_NAMES.intersection(columns)):
                return reason
    if re.search(r"logs?$", name) and not name.endswith(_NO_LOGS) and any(map(_PLAIN_LOG.match, columns)):
        return "it is a log of changes or requests"
    return None


def _holds_logins(table: Table, name: str, columns: list[str]) -> bool:
    """A card, or an API key with a name, is something that its owner looks for."""
    parts = table.source.table, list(table.columns)
    if not holds_credentials(*parts) or may_hold_other_tokens(*parts):
        return False
    return not re.search(r"cards?$", name) and not {"name", "label", "description", *_OWN_NAMES}.intersection(columns)


def _is_small_and_plain(table: Table, columns: list[str]) -> bool:
    """Birds migrate too."""
    known = r"id|version|migration|batch|appl|check|exec|install|lock|name|key|value|app|time|date|\bat$|success|dirty"
    return not table.references and 2 * sum(bool(re.search(known, each)) for each in columns) > len(columns)


def _copied_table(table: Table, tables: Mapping[str, Table]) -> str | None:
    """Revisions repeat the columns of a row, or hold it serialised. The releases of a package do neither."""
    letters = "".join(nouns(table.source.table))
    if not (match := _OLD_COPIES.fullmatch(letters)):
        return None
    texts = {name for name, column in table.columns.items() if column.kind in (*TEXT_KINDS, "json")}
    if any(typed_pairs(table)) and texts - {name for pair in typed_pairs(table) for name in pair}:
        return "other rows"
    named = [name for name, other in tables.items() if "".join(nouns(other.source.table)) == match[1]]
    is_numbered_by_people = any(name_words(name)[:1] == ["version"] or name == "number" for name in texts)
    for name in [*named, *(each.table for each in table.references if match[2] == "revision")]:
        shared = {each for each in texts if each in tables[name].columns and name_words(each)[-1:] != ["id"]}
        if name != table.name and not is_numbered_by_people and (shared or match[2] == "revision"):
            return name
    return None
