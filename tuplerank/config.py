"""Overrides of what introspection decides, from Python or from tuplerank.toml."""

import math
import os
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TypeGuard

import Stemmer

from tuplerank.aliases import Json
from tuplerank.errors import TupleRankError, unknown
from tuplerank.textfile import read_text

DEFAULT_FILE = "tuplerank.toml"
MOST_LANGUAGES = 24  # each marks its stems with a control code
DIRECTIONS = ("forward", "backward")
ROLES = ["entity", "relation", "detail", "subtype", "bookkeeping"]
FORMS = ["auto", "plain", "html", "date", "number", "bytes"]
ONE_COLUMN = ["node_weight", "boost", "deleted"]  # the keys of a table that name one
_NAME_LISTS = ["short_key", "label_links", "owner", "masked"]
Weights = Mapping[str, Mapping[str, float]]
Sections = Mapping[str, Mapping[str, Json]]


@dataclass(frozen=True, kw_only=True)
class Config:
    """Each argument has the name and the shape of a key of tuplerank.toml. See docs/configuration.md."""

    language: str | Sequence[str] = "english"
    stop_words: Sequence[str] | None = None
    synonyms: Sequence[Sequence[str]] = ()
    schemas: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    unlisted_weights: str = "auto"
    infer_links: bool = True
    tables: Sections = field(default_factory=dict)
    relations: Sections = field(default_factory=dict)
    returning: Sections = field(default_factory=dict)
    partitions: Sections = field(default_factory=dict)
    weights: Weights = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_wording(self.language, self.stop_words, self.synonyms)
        _choice(self.unlisted_weights, ["auto", "zero"], "unlisted_weights")
        _flag(self.infer_links, "infer_links")
        if self.schemas is not None:
            _names(self.schemas, "schemas")
        _names(self.exclude, "exclude")
        for name, table in _section(self.tables, "tables").items():
            _check_table(table, f"tables.{name}")
        for name, relation in _section(self.relations, "relations").items():
            _check_relation(relation, f"relations.{name}")
        for name, returning in _section(self.returning, "returning").items():
            _check_returning(returning, f"returning.{name}")
        for name, partition in _section(self.partitions, "partitions").items():
            _check_partition(partition, f"partitions.{name}")
        check_weights(self.weights)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Config":
        """Read a TOML file."""
        values = read_toml(path)
        try:
            return cls(**_section(values, "the configuration", [each.name for each in fields(cls)]))
        except TupleRankError as error:
            raise TupleRankError(f"{path}: {error}") from None


def find_config(config: Config | str | os.PathLike[str] | None) -> Config | None:
    """The given configuration, else the working folder's, else none."""
    if isinstance(config, Config):
        return config
    if config is None:
        return Config.load(DEFAULT_FILE) if Path(DEFAULT_FILE).is_file() else None
    if not isinstance(config, str | os.PathLike):
        raise TupleRankError(f"config is a {type(config).__name__}; give a Config or the path of a TOML file.")
    return Config.load(config)


def as_plain(config: Config) -> dict[str, Json]:
    """The settings that differ from the defaults, as JSON values."""
    given, default = as_plain_value(vars(config)), as_plain_value(vars(Config()))
    return {name: value for name, value in given.items() if value != default[name]}


def as_plain_value(value: Json) -> Json:
    if isinstance(value, Mapping):
        return {key: as_plain_value(item) for key, item in value.items()}
    return list(map(as_plain_value, value)) if isinstance(value, list | tuple) else value


def read_toml(path: str | os.PathLike[str]) -> dict[str, Json]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise TupleRankError(f"{path} is not valid TOML: {error}. Correct the file.") from None


def check_weights(weights: object) -> None:
    for name, rates in _section(weights, "weights").items():
        if isinstance(rates, Mapping) and any(isinstance(rate, Mapping) for rate in rates.values()):
            raise TupleRankError(f'In weights, a name with a dot needs quotes: "{name}.{next(iter(rates))}".')
        for direction, rate in _section(rates, f"weights.{name}", DIRECTIONS).items():
            if not is_number(rate) or not 0 <= rate <= 1:
                raise TupleRankError(f"The {direction} rate of {name!r} is {rate!r}; give a number from 0 to 1.")


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf


def _check_wording(language: object, stop_words: object, synonyms: object) -> None:
    if not 0 < len(languages := names_in(language, "language")) <= MOST_LANGUAGES:
        raise TupleRankError(f'language lists {len(languages)} names; give from 1 to {MOST_LANGUAGES}, or "none".')
    for each in languages:
        _choice(each, [*Stemmer.algorithms(), "none"], "language")
    if stop_words is not None:
        _names(stop_words, "stop_words")
    for group in synonyms if isinstance(synonyms, list | tuple) else [None]:
        is_group = isinstance(group, list | tuple) and all(isinstance(each, str) and each.strip() for each in group)
        if not is_group or len(group or ()) < 2:
            raise TupleRankError(
                f"synonyms has {synonyms if group is None else group!r}; give lists of two or more words or phrases, "
                'such as [["couch", "sofa"], ["nyc", "new york"]].'
            )


def _check_table(settings: object, where: str) -> None:
    table = _section(settings, where, ["text", "label", "role", "key", "read_as", *ONE_COLUMN, *_NAME_LISTS])
    for key in ONE_COLUMN:
        if not isinstance(table.get(key, ""), str):
            raise TupleRankError(f"{where}.{key} is {table[key]!r}; give the name of a column.")
    if "role" in table:
        _choice(table["role"], ROLES, f"{where}.role")
    for key in table.keys() & _NAME_LISTS:
        names_in(table[key], f"{where}.{key}")
    for column, form in _section(table.get("read_as", {}), f"{where}.read_as").items():
        _choice(form, FORMS, f"{where}.read_as.{column}")
    for key in "label", "key":
        if key in table and not names_in(table[key], f"{where}.{key}"):
            raise TupleRankError(f"{where}.{key} is empty; name at least one column.")
    if isinstance(table.get("text"), Mapping):
        for column, weight in table["text"].items():
            if not is_number(weight) or not 0 <= weight <= 1000:
                raise TupleRankError(f"{where}.text.{column} is {weight!r}; give a number from 0 to 1000.")
    elif "text" in table:
        names_in(table["text"], f"{where}.text")


def _check_relation(settings: object, where: str) -> None:
    relation = _section(settings, where, ["to", "when", "enabled", "guessed"])
    for key in relation.keys() & {"enabled", "guessed"}:
        _flag(relation[key], f"{where}.{key}")
    if not isinstance(relation.get("to"), str) and relation.keys() != {"enabled"}:
        raise TupleRankError(f'{where} needs the column that it refers to, as to = "table.column".')
    for column, value in _section(relation.get("when", {}), f"{where}.when").items():
        if type(value) not in (str, int):
            raise TupleRankError(f"{where}.when.{column} is {value!r}; give one string or one whole number.")


def _flag(value: object, where: str) -> None:
    if not isinstance(value, bool):
        raise TupleRankError(f"{where} is {value!r}; give true or false.")


def _check_returning(settings: object, where: str) -> None:
    returning = _section(settings, where, ["partner_factor", "enabled", "to_event", "to_via"])
    factor = returning.get("partner_factor", 1)
    if not is_number(factor) or not 0 <= factor <= 1e6:
        raise TupleRankError(f"{where}.partner_factor is {factor!r}; give a number from 0 to a million.")
    _flag(returning.get("enabled", True), f"{where}.enabled")
    for key in returning.keys() & {"to_event", "to_via"}:
        names_in(returning[key], f"{where}.{key}")


def _check_partition(settings: object, where: str) -> None:
    partition = _section(settings, where, ["column", "phrases", "count"])
    kinds = [key for key in ("column", "phrases") if key in partition]
    if len(kinds) != 1 or not names_in(partition[kinds[0]], f"{where}.{kinds[0]}"):
        raise TupleRankError(f'{where} needs one of column = "table.column" and phrases = "table.column".')
    count = partition.get("count", 1)
    if "count" in partition and (kinds != ["phrases"] or type(count) is not int or not 1 <= count <= 100_000):
        raise TupleRankError(f"{where}.count is {count!r}; it is a number of phrases, from 1 to 100,000.")


def names_in(value: Json, where: str = "") -> tuple[str, ...]:
    """One name or a list of names."""
    return (value,) if isinstance(value, str) else _names(value, where)


def _section(value: object, where: str, keys: Collection[str] | None = None) -> Mapping[str, Json]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        example = f", such as {{ {next(iter(keys))} = ... }}" if keys else ""
        raise TupleRankError(f"{where} is {value!r}; give a table of names and values{example}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown("key", key, keys, where)
    return value


def _names(value: object, where: str) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise TupleRankError(f'{where} is {value!r}; give a list of names, such as ["a", "b"].')
    return tuple(value)


def _choice(value: object, choices: list[str], where: str) -> None:
    if value not in choices:
        raise unknown("value", value, choices, where)
