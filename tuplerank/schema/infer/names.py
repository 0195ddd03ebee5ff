"""Which tables a column's name may point at, and how surely."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import regex

from tuplerank.schema.catalog import Table
from tuplerank.schema.columns import name_words, nouns

# A name is scored by how it was read. From SURE on, it is trusted while a column has no values yet.
WHOLE, OWN_PREFIX, KEY_NAME, LAST_WORDS, SURE, GLUED, LOOSE = 100, 95, 90, 85, 55, 50, 30
ROLE_COST = 25  # for leaving out a role, as in `default_status_id`

ID_WORDS = frozenset(["id", "uuid", "guid", "uid", "fk", "pk", "sk", "ptr", "ref", "key", "no", "nr", "num", "number"])
KEY_WORDS = ID_WORDS | {"code", "cd", "name", "slug", "abbr"}
GENERIC = KEY_WORDS | {"index", "version", "date", "year", "type", "title", "value", "day", "time", "row", "rowid"}
_ROLE_ENDINGS = regex.compile(r"\d+|[ab]|from|to|one|two|left|right|old|new|home|away|winner|loser|\w+ed")
_ELSEWHERE = frozenset(["external", "ext", "legacy", "remote", "foreign", "provider", "upstream"])
_ITSELF = regex.compile(
    r"\b(parent|root|prev|previous|next|ancestor|child|original|predecessor|successor|reply|thread|super)$"
    r"|^(in )?reply to$|\b(of|into)$|ed from$"
)
_ITS_OWNER = frozenset(["parent", "object", "master", "owner", "source", "entity", "record", "base"])
_STAFF_ROLES = regex.compile(
    r"\b(manager|supervisor|boss|mentor|reports to|rep|representative|agent|clerk|cashier|technician|salesperson|lead)$"
)
_PERSON_ROLES = regex.compile(
    r"\b(author|owner|creator|editor|assignee|reporter|reviewer|approver|requester|requestor|submitter|uploader|sender"
    r"|recipient|receiver|follower|followee|followed|following|friend|buyer|seller|actor|moderator|organizer|inviter"
    r"|invitee|referrer|poster|commenter|committer|modifier|updater|maintainer|instructor|host|guest|mother|father"
    r"|spouse|user|responsible|by|assigned to)$"
)
_RIVALS = regex.compile(r"\b(winner|loser|opponent|home|away|champion|white|black)$")
_STAFF = ("employee", "staff", "worker", "agent")
_PEOPLE = ("user", "person", "account", "member", "profile", "customer", "client", "contact", "player")


class ColumnName(NamedTuple):
    stem: tuple[str, ...]  # in the singular, without the words that say "id"
    phrase: tuple[str, ...]  # the same words as they are written
    role: tuple[str, ...]  # what stood after such a word, as in `teamIDwinner`
    marked: bool  # it says that it is an id
    plural: bool


class Candidate(NamedTuple):
    score: float
    table: str
    reason: str


@lru_cache(16384)
def read_name(name: str) -> ColumnName:
    words = name_words(regex.sub(r"(?<=\p{Ll})ID(?=\p{Ll}{2})", "_id_", name))
    if len(words) == 1 and (glued := regex.fullmatch(r"(\w{3,}?)(uuid|guid|id|key|code)", words[0])):
        words = list(glued.groups())
    first = next((place for place, word in enumerate(words) if place and word == "id"), len(words))
    stem, role = words[:first], [word for word in words[first:] if word not in KEY_WORDS]
    while len(stem) > 1 and stem[-1] in (KEY_WORDS if first == len(words) else ID_WORDS):
        stem.pop()
    if len(stem) > 1 and stem[0] in ("id", "fk", "cod", "ref"):
        stem.pop(0)
    marked = not ID_WORDS.isdisjoint(set(words) - set(stem) or words[-1:])
    return ColumnName(nouns(" ".join(stem)), tuple(stem), tuple(role), marked, bool(stem) and is_plural(stem[-1]))


def is_plural(word: str) -> bool:
    return word.endswith("s") and nouns(word) == nouns(word[:-1]) and not word.endswith(("ss", "us"))


def plain_name(table: Table, name: str) -> ColumnName:
    """Without a prefix that every column of the table has, as in `o_custkey`."""
    prefix = _shared_prefix(tuple(table.columns))
    return read_name(table.columns[name].name.removeprefix(prefix))


@lru_cache(4096)
def _shared_prefix(names: tuple[str, ...]) -> str:
    prefixes = {name.partition("_")[0] + "_" if "_" in name else "" for name in names}
    short = len(names) > 2 and len(prefixes) == 1 and len(next(iter(prefixes))) <= 4
    return prefixes.pop() if short else ""


def is_generic(name: ColumnName) -> bool:
    return len(name.phrase) <= 1 and GENERIC.issuperset(name.phrase)


def names_table(stem: tuple[str, ...], table: Table) -> bool:
    """Whether a stem is the table's own name, with or without a prefix."""
    own = nouns(table.source.table)
    return any("".join(own[first:]) == "".join(stem) for first in range(len(own)))


def is_own_name(table: Table, name: str) -> bool:
    """Whether a column is named after its table. Neither of those in `project_users` is."""
    stem = plain_name(table, name).stem
    rest = set(nouns(table.source.table)) - set(stem)
    others = (plain_name(table, each) for each in table.columns)
    return names_table(stem, table) and not (rest and any(each.marked and rest <= set(each.stem) for each in others))


class TableNames:
    """`aliases` has more names for a table: the classes whose rows it holds."""

    def __init__(self, tables: Mapping[str, Table], aliases: Mapping[str, Iterable[str]]) -> None:
        self._tables = tables
        self._by_ending: dict[str, list[tuple[str, str, int]]] = {}  # a table, its letters before, and its words before
        self._by_start: dict[str, list[str]] = {}
        self._by_letters: dict[str, list[str]] = {}
        for name, table in tables.items():
            for spelling in table.source.table, *aliases.get(name, ()):
                words = nouns(spelling)
                starts = {len("".join(words[:count])): count for count in range(len(words))}
                letters = "".join(words)
                for cut in range(len(letters)):
                    if cut in starts or len(letters) - cut >= 3:
                        self._by_ending.setdefault(letters[cut:], []).append((name, letters[:cut], starts.get(cut, -1)))
            words = nouns(table.source.table)
            self._by_letters.setdefault("".join(words), []).append(name)
            for word in dict.fromkeys(words[-2:]):
                self._by_start.setdefault(word[:3], []).append(name)

    def candidates(self, table: Table, name: ColumnName) -> list[Candidate]:
        """The likeliest first. Tables of the column's own schema come before all others."""
        if _ELSEWHERE.intersection(name.phrase[:1]):
            return []
        best: dict[str, Candidate] = {}
        for each in (*self._named(table, name), *self._by_role(table, name), *self._abbreviated(table, name)):
            if each.table not in best or each.score > best[each.table].score:
                best[each.table] = each
        return sorted(best.values(), key=lambda each: (self._is_abroad(table, each.table), -each.score, each.table))

    def of_class(self, table: Table, words: tuple[str, ...], own: int) -> list[Candidate]:
        """For the name of a class. Its `own` words are the last, and those before name its modules."""
        found = [
            each._replace(score=each.score - first)
            for first in range(len(words) - own + 1)
            for each in self._ending_in(table, "".join(words[first:]))
            if each.score > GLUED
        ]
        return sorted(found, key=lambda each: (self._is_abroad(table, each.table), -each.score, each.table))

    def _is_abroad(self, table: Table, other: str) -> bool:
        return self._tables[other].source.schema != table.source.schema

    def _ending_in(self, table: Table, letters: str) -> Iterator[Candidate]:
        own = nouns(table.source.table)
        for other, before, words in self._by_ending.get(letters, ()):
            if not before:
                yield Candidate(WHOLE, other, "its name is that of the table")
            elif other != table.name and len(before) >= 3 and "".join(own).startswith(before):
                yield Candidate(OWN_PREFIX + len(before) / 100, other, "its name and its own table's make the table's")
            elif words > 0:
                # `issue_categories` is the issues' own, and so less likely to be meant elsewhere.
                owned = before in self._by_letters and before not in own
                yield Candidate(LAST_WORDS - words - 5 * owned, other, "its name ends that of the table")
            elif len(letters) > 3:
                yield Candidate(GLUED - len(before) / 100, other, "its name ends that of the table")

    def _named(self, table: Table, name: ColumnName) -> Iterator[Candidate]:
        stem = name.stem
        ends = [len(stem), *([len(stem) - 1] if len(stem) > 1 and _ROLE_ENDINGS.fullmatch(name.phrase[-1]) else [])]
        for last in ends:
            for first in range(last):
                cost = (ROLE_COST + first + len(stem) - last) * (first > 0 or last < len(stem))
                for each in self._ending_in(table, "".join(stem[first:last])):
                    yield Candidate(
                        each.score - cost, each.table, "it names the table, with a role" if cost else each[2]
                    )

    def _by_role(self, table: Table, name: ColumnName) -> Iterator[Candidate]:
        phrase = " ".join(name.phrase)
        if name.phrase and name.phrase[-1] in _ITS_OWNER:
            letters = "".join(nouns(table.source.table))
            for cut in range(3, len(letters)):
                for other in self._by_letters.get(letters[:cut], ()):
                    yield Candidate(SURE + 1 + cut / 100, other, "its own table is named after that one")
        if _ITSELF.search(phrase):
            yield Candidate(SURE + 2, table.name, "its name says that it refers to its own table")
        kinds: tuple[str, ...] = ()
        if _STAFF_ROLES.search(phrase):
            kinds = _STAFF + _PEOPLE
        elif _PERSON_ROLES.search(phrase):
            kinds = _PEOPLE[:2] + _STAFF + _PEOPLE[2:]
        elif _RIVALS.search(phrase):
            kinds = ("player", "team", "club", *_PEOPLE)
        for place, kind in enumerate(kinds):
            for each in self._ending_in(table, nouns(kind)[0]):
                if each.score >= LAST_WORDS - 2:
                    score = SURE + 4 - place / 4 + each.score / 1000
                    yield Candidate(score, each.table, "its name is a role that rows of the table play")

    def _abbreviated(self, table: Table, name: ColumnName) -> Iterator[Candidate]:
        """`cust_id` and `dept_no`, but also `ShipVia`."""
        short = name.phrase[-1] if name.marked and name.phrase else "".join(name.phrase[:1])
        if len(short) >= 3 and (name.marked or name.phrase[1:] in (("via",), ("by",))):
            for other in set(self._by_start.get(short[:3], ())) - {table.name}:
                for word in nouns(self._tables[other].source.table)[-2:]:
                    letters = iter(word)
                    if word.startswith(nouns(short)[0]) or (len(short) <= 5 and all(each in letters for each in short)):
                        yield Candidate(LOOSE - len(word) / 100, other, "its name is short for the table's")
