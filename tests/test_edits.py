"""The model test: after any series of writes and merges, every kind of query answers as it does on a fresh build."""

import itertools
import random
from contextlib import suppress

import pytest
import sqlalchemy as sa

from tests.support import assert_as_fresh, rows_of
from tuplerank import Config, TupleRank
from tuplerank.snapshots.apply import merge

SHOP = """
CREATE TABLE brand (code text PRIMARY KEY, name text, fame integer);
CREATE TABLE item (id integer PRIMARY KEY, name text, notes text, brand text, parent integer, sold integer,
    gone integer, size text);
CREATE TABLE review (id integer PRIMARY KEY, body text, item integer);
CREATE TABLE tag (id integer PRIMARY KEY, name text);
CREATE TABLE item_tag (item integer, tag integer, PRIMARY KEY (item, tag));
CREATE TABLE goes_with (a integer, b integer);
CREATE TABLE scratch (id integer PRIMARY KEY);
"""
LINKS = {"item.brand": "brand.code", "item.parent": "item.id", "review.item": "item.id", "item_tag.item": "item.id"}
LINKS |= {"item_tag.tag": "tag.id", "goes_with.a": "item.id", "goes_with.b": "item.id"}
TABLES = {
    "brand": {"text": ["name"], "label": "name", "role": "entity", "node_weight": "fame"},
    "item": {"text": {"name": 1.0, "notes": 0.4}, "label": "name", "role": "entity", "deleted": "gone"},
    "review": {"text": ["body"], "label": "body", "role": "detail", "owner": "review.item"},
    "tag": {"text": ["name"], "label": "name", "role": "entity"},
}
WORDS = ["red", "reds", "fox", "foxes", "zebra", "antelope", "anteater", "AC/DC", "café", "the", "lamp", "lantern"]
ROUNDS = 12


class Writer:
    """Keys come in no order and from a small range, so rows come, go and come back between their neighbours."""

    def __init__(self, db, seed):
        self.db, self.rng = db, random.Random(seed)
        choice = self.rng.choice

        def text():  # often none or one word, which makes exact ties
            words = [choice([*WORDS, f"rare{self.rng.randrange(50)}"]) for _ in range(choice([0, 1, 1, 2, 4]))]
            return " ".join(words)

        def below(limit):
            return lambda: self.rng.randrange(limit)

        def code():
            return choice("abcdeé") + choice("xyz")

        item, tag = below(120), below(15)
        self.columns = {
            "brand": {"code": code, "name": text, "fame": below(4)},
            "item": {"id": item, "name": text, "notes": text, "brand": code, "parent": below(400), "sold": below(5)}
            | {"gone": lambda: choice([0] * 9 + [1]), "size": lambda: choice(["small", "large", "huge", None])},
            "review": {"id": below(80), "body": text, "item": item},
            "tag": {"id": tag, "name": text},
            "item_tag": {"item": item, "tag": tag},
            "goes_with": {"a": item, "b": item},
        }

    def write(self, count, verbs):
        with self.db.engine.begin() as connection:
            for _ in range(count):
                with suppress(sa.exc.IntegrityError), connection.begin_nested():
                    connection.execute(self._statement(self.rng.choice(verbs)))

    def _statement(self, verb):
        name = self.rng.choice([*self.columns, "item", "item"])
        table = sa.table(name, *map(sa.column, self.columns[name]))
        row = {column: make() for column, make in self.columns[name].items()}
        key, changed = next(iter(row)), self.rng.choice(list(row))
        if verb == "insert":
            return table.insert().values(row)
        statement = table.delete() if verb == "delete" else table.update().values({changed: row[changed]})
        return statement.where(table.c[key] == self.columns[name][key]())


def questions(writer):
    rng, (item,) = writer.rng, writer.rng.choice(writer.db.query("SELECT id FROM item WHERE gone = 0 ORDER BY id"))
    first, second = rng.sample(WORDS, 2)
    for query in first, f"{first} {second}", f'"{first} {second}"', f"{first} -{second}", f"rare{rng.randrange(50)}":
        yield lambda ranker, query=query: ranker.search(query, 12)
    yield lambda ranker: ranker.search(first, 500)
    yield lambda ranker: ranker.search(f"{first} {second}", 8, ranking="objectrank")
    yield lambda ranker: ranker.search(f"{first} {second}", 30, match="all")
    yield lambda ranker: ranker.search(first, 5, 3, tables="item", method="power")
    yield lambda ranker: ranker.search("ant", prefix=True)
    yield lambda ranker: ranker.search("lantren huge")
    yield lambda ranker: ranker.search(f"item {second}", weights={"item_tag": {"forward": 0.05}})
    yield lambda ranker: ranker.related(("item", item), 25)


def assert_alike(ours, fresh):
    assert rows_of(ours) == rows_of(fresh)
    assert (ours.corrections, ours.ignored) == (fresh.corrections, fresh.ignored)
    for one, other in zip(ours, fresh, strict=True):
        assert max(one.bounds[0], other.bounds[0]) <= min(one.bounds[1], other.bounds[1]) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_every_answer_equals_that_of_a_fresh_build(db, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(merge, "FEWEST_EDITED", 120)
    settings = {"relations": {name: {"to": to} for name, to in LINKS.items()}, "infer_links": False, "tables": TABLES}
    if seed % 3 == 1:
        settings["tables"] = TABLES | {"item": TABLES["item"] | {"boost": "sold"}}
    if seed % 3 == 2:
        settings["partitions"] = {"size": {"column": "item.size"}}
    writer, steps, folders = Writer(db.run(SHOP), seed), [], (tmp_path / str(n) for n in itertools.count())
    writer.write(500, ["insert"])

    def host(folder, **options):
        return TupleRank(db.url, None, Config(**settings, exclude=["scratch"]), folder, **options)

    folder = next(folders)
    ranker = db.enter_context(host(folder, progress=lambda *step: steps.append(step)))
    ranker.install()
    ranker.build(progress=lambda *_: None)
    bases, with_edits = set(), 0
    for _ in range(ROUNDS):
        for _ in range(writer.rng.choice([1, 3])):
            writer.write(writer.rng.choice([1, 5, 40]), ["insert", "insert", "update", "update", "delete"])
            writer.rng.choice([ranker.refresh, *[lambda: ranker.search("fox")] * 3])()
        # Another configuration has no published snapshot, so it reads the tables.
        fresh = TupleRank(db.url, None, Config(**settings, exclude=["scratc*"]), next(folders))
        with fresh, host(writer.rng.choice([folder, next(folders)])) as newcomer:
            for ask in questions(writer):
                assert_alike(ask(ranker), expected := ask(fresh))
                assert_alike(ask(newcomer), expected)
            assert ranker.facets("red fox") == fresh.facets("red fox")
        version = ranker._service.manager(ranker._service.state()).newest()
        bases.add(version.stored.name)
        with_edits += version.view.base is not None
    assert len(bases) > 1 and with_edits > ROUNDS // 2 and not steps
    assert ranker.search("fox")
    assert_as_fresh(db, ranker)
