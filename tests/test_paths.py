"""Meta-paths, against brute-force enumeration of their instances."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from tests.models import Base, populate
from tests.support import MUSIC, assert_exact, labels
from tuplerank import TupleRankError
from tuplerank.paths import stepper
from tuplerank.paths.discover import Budget, search_tree
from tuplerank.paths.examples import with_negatives
from tuplerank.paths.pairs import pairs_from_csv

SCHEMA = """
CREATE TABLE club (id integer PRIMARY KEY);
CREATE TABLE person (id integer PRIMARY KEY, club_id integer REFERENCES club (id), born integer);
CREATE TABLE knows (a integer REFERENCES person (id), b integer REFERENCES person (id));
CREATE TABLE visit (person_id integer REFERENCES person (id), club_id integer REFERENCES club (id));
"""
SAME_ALBUM = ("track.album_id", "track.album_id:back")


def random_graph(db, seed, people=12, clubs=4):
    """By step: the (row, row) of each link, repeats included."""
    rng = np.random.default_rng(seed)
    home, born = rng.integers(clubs, size=people).tolist(), rng.integers(3, size=people).tolist()
    knows, visits = (
        rng.integers(people, size=(2 * people, 2)).tolist(),
        rng.integers([people, clubs], size=(people, 2)).tolist(),
    )
    db.run(SCHEMA).insert("club", [{"id": n} for n in range(clubs)])
    db.insert("person", [{"id": n, "club_id": home[n], "born": born[n]} for n in range(people)])
    db.insert("knows", [{"a": a, "b": b} for a, b in knows])
    db.insert("visit", [{"person_id": a, "club_id": b} for a, b in visits])
    targets = {"knows": ("person", knows), "visit": ("club", visits)}
    targets |= {"person.club_id": ("club", enumerate(home)), "person.born": ("year", enumerate(born))}
    links = {name: [(("person", a), (table, b)) for a, b in pairs] for name, (table, pairs) in targets.items()}
    return links | {f"{name}:back": [(b, a) for a, b in pairs] for name, pairs in links.items()}


def instances(links, row, steps, probability=1.0):
    """The last row and the probability of every instance of a path."""
    if not steps:
        return [(row, probability)]
    following = [b for a, b in links[steps[0]] if a == row]
    return [each for b in following for each in instances(links, b, steps[1:], probability / len(following))]


def summed(links, row, steps, count=False):
    totals = Counter()
    for end, probability in instances(links, row, steps):
        totals[end] += 1 if count else probability
    return totals


def random_path(links, rng, length):
    steps, table = [], rng.choice(["person", "club", "year"])
    for _ in range(length):
        steps.append(str(rng.choice([name for name, pairs in links.items() if pairs[0][0][0] == table])))
        table = links[steps[-1]][0][1][0]
    return steps


@pytest.mark.parametrize("seed", range(3))
def test_every_measure_and_the_sql_equal_enumeration(db, seed, monkeypatch):
    monkeypatch.setattr(stepper, "MOST_ENTRIES", 10)
    links, rng = random_graph(db, seed), np.random.default_rng(seed)
    paths = db.ranker(partitions={"year": {"column": "person.born"}}).paths
    for length in 1, 2, 2, 3, 3, 4:
        steps = random_path(links, rng, length)
        row = links[steps[0]][0][0]
        for measure in "walk", "count":
            truth = summed(links, row, steps, measure == "count")
            assert_exact(paths.similar(row, steps, measure, 100), {r: v for r, v in truth.items() if r != row})
        joined = Counter(b for a, b in db.query(paths.model({tuple(steps): 1}).paths[0].sql()) if a == row[1])
        assert joined == {end[1]: count for end, count in truth.items()}

        there_and_back = steps[:2] + [s[:-5] if s.endswith(":back") else f"{s}:back" for s in reversed(steps[:2])]
        counts = summed(links, row, there_and_back, True)
        loops = {end: summed(links, end, there_and_back, True)[end] for end in counts}
        truth = {end: 2 * count / (loops[row] + loops[end]) for end, count in counts.items() if end != row}
        assert_exact(paths.similar(row, there_and_back, "pathsim", 3), truth, 3)


def test_given_weights_add_up(sqlite):
    links, one, other = random_graph(sqlite, 0), ("visit",), ("knows", "person.club_id")
    model, row = sqlite.ranker().paths.model({one: 2, other: 0.5}), links["knows"][0][0]
    truth = {
        ("club", n): 2 * summed(links, row, one)["club", n] + 0.5 * summed(links, row, other)["club", n]
        for n in range(4)
    }
    assert {club: model.score(row, club) for club in truth} == pytest.approx(truth)
    assert_exact(model.predict(row), {club: score for club, score in truth.items() if score})


@pytest.mark.parametrize("seed", range(3))
def test_the_tree_search_finds_every_joining_path_with_the_examples_hidden(sqlite, seed):
    links = random_graph(sqlite, seed)
    links = {name: pairs for name, pairs in links.items() if "born" not in name}
    pairs = links["knows"][:4]
    links["knows"] = [pair for pair in links["knows"] if pair not in pairs and pair[::-1] not in pairs]
    links["knows:back"] = [pair[::-1] for pair in links["knows"]]

    snapshot = sqlite.ranker()._service.snapshot()
    first = int(snapshot.links.first_row[snapshot.schema.entity_number("person")])
    sources, targets = (np.array([pair[side][1] + first for pair in pairs]) for side in (0, 1))
    examples, walker = with_negatives(snapshot, sources, targets, np.ones(4)), stepper.Stepper(snapshot)
    walker.hide(sources, targets, examples.tables)
    found = search_tree(walker, examples, Budget(1000, 3, 10**9, 10**9), lambda: None)

    every = [(a, b, c)[:n] for a in links for b in links for c in links for n in (1, 2, 3)]
    joining = {steps for steps in set(every) if any(summed(links, a, steps)[b] for a, b in pairs)}
    named = {tuple(map(snapshot.schema.step_name, route)): values for route, values in found.paths.items()}
    assert named.keys() == joining and not found.cut_short
    tried = [
        (("person", a - first), ("person", int(b) - first))
        for a, b in zip(examples.sources[examples.walkers], examples.pairs.rows, strict=True)
    ]
    for steps, values in named.items():
        assert values == pytest.approx([summed(links, a, steps)[b] for a, b in tried])


def test_a_planted_relation_is_learned_saved_and_loaded(db):
    links = random_graph(db, 1, people=150, clubs=30)
    planted = ("knows", "person.club_id")
    pairs = [(row, end) for row in dict(links["knows"]) for end in summed(links, row, planted)]
    paths = db.ranker().paths
    model = paths.discover(pairs[:40], [2] * 20 + [1] * 20)
    assert (model.paths[0].steps, str(model.paths[0])) == (
        planted,
        "From person, along knows to person, then along person.club_id to club",
    )
    row, club = pairs[-1]
    assert model.score(row, club) > 0.5 > min(model.score(row, ("club", n)) for n in range(30))
    best = model.predict(row)[0]
    assert best.score == pytest.approx(model.score(row, best)) and (row, ("club", best.key["id"])) in pairs

    model.save("model.json")
    loaded, first = paths.load("model.json"), pairs[0][0]
    assert (loaded.paths, loaded.predict(row)) == (model.paths, model.predict(row))
    known = {b[1] for a, b in [*pairs[:40], *links["visit"], *links["person.club_id"]] if a == first}
    assert known.isdisjoint(hit.key["id"] for hit in loaded.predict(first, 100, exclude_known=True))
    Path("model.json").write_text(json.dumps(json.loads(Path("model.json").read_text()) | {"version": 2}))
    with pytest.raises(TupleRankError, match="newer release"):
        paths.load("model.json")


def test_near_negatives_tell_a_partner_from_the_rest_of_its_club(sqlite):
    """Everyone likes the friend of a friend in their own club. Against random rows, the club alone explains that."""
    sqlite.run(SCHEMA).insert("club", [{"id": n} for n in range(100)])
    sqlite.insert("person", [{"id": n, "club_id": n // 10} for n in range(1000)])
    sqlite.insert("knows", [{"a": n, "b": n // 10 * 10 + (n + 1) % 10} for n in range(1000)])
    pairs = [(("person", n), ("person", n // 10 * 10 + (n + 2) % 10)) for n in range(0, 1000, 13)]
    model = sqlite.ranker().paths.discover(pairs)
    assert model.paths[0].steps == ("knows", "knows")
    partner, *clubmates = (model.score(("person", 1), ("person", n)) for n in (3, 5, 6, 7))
    assert partner > 0.5 > max(clubmates)


def test_a_small_model_keeps_the_telling_path_and_not_the_first_found(sqlite):
    sqlite.run(SCHEMA).insert("club", [{"id": n} for n in range(10)])
    sqlite.insert("person", [{"id": n, "club_id": n // 20} for n in range(200)])
    sqlite.insert("knows", [{"a": n, "b": n // 20 * 20 + (n + 1) % 20} for n in range(200)])
    pairs = [(("person", n), ("person", n // 20 * 20 + (n + 3) % 20)) for n in range(0, 200, 7)]
    (path,) = sqlite.ranker().paths.discover(pairs, max_paths=1, max_length=3).paths
    assert path.steps == ("knows",) * 3


def test_budgets_hold(sqlite):
    pairs = random_graph(sqlite, 1, people=3000, clubs=2)["knows"][:200]
    ranker = sqlite.ranker()
    model = ranker.paths.discover(pairs, max_paths=3, max_length=2)
    assert len(model.paths) <= 3 and all(len(path.steps) <= 2 for path in model.paths)
    with pytest.raises(TupleRankError, match="Raise max_work"):
        ranker.paths.discover(pairs, max_work=10)
    snapshot = ranker._service.snapshot()
    first = snapshot.links.first_row[snapshot.schema.entity_number("person")]
    examples = with_negatives(snapshot, *(np.array([p[n][1] + first for p in pairs]) for n in (0, 1)), np.ones(200))
    for budget in Budget(1000, 6, 500_000, 10**9), Budget(1000, 3, 10**9, 100_000):
        walker = stepper.Stepper(snapshot)
        assert search_tree(walker, examples, budget, lambda: None).cut_short and walker.work < 1.2 * budget.work


def test_paths_are_typed_by_the_lowest_common_ancestor(db):
    paths = populate(db).ranker(Base).paths
    by_author = paths.discover([(("post", 1), ("post", 4))], max_length=2)
    assert by_author.paths[0].types == ("post", "Writer", "post")
    by_tag = paths.discover([(("person", 1), ("person", 2)), (("person", 2), ("person", 1))])
    assert by_tag.paths[0].types == ("Person", "post", "tag", "post", "Person")


@pytest.mark.parametrize(
    "content",
    [
        b"1,2\n3,6\n",
        "\ufefftrack;andere Spur;Gewicht\r\n\r\n1;2;0,5\r\n;;\r\n 3 ; 6\r\n".encode(),
        '"a"\t"b"\r\n"1"\t"2"\r\n3\t6'.encode("utf-16"),
        b"sep=;\n1.0;2.0;\n3;6;\n\n",
        b"Similar tracks, 2026\n\nfrom,to\n1,2\n3,6\n",
        b"Similar tracks\n1,2\n3,6\n",
        b"weight,a,b\n1,1,2\n4,3,6\n",
        b",track,other,remark\n4,1,2,same album\n5,3,6,\n",
    ],
)
def test_pairs_from_a_csv_file_as_people_save_it(sqlite, cli, content):
    Path("pairs.csv").write_bytes(content)
    found = cli.json("paths", "discover", "track", "track", "--csv", "pairs.csv", "--db", sqlite.run(MUSIC).url)
    assert (found["pairs"], tuple(found["paths"][0]["steps"])) == (2, SAME_ALBUM)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,66\n", "line 4: there is no row of 'track' with the key 66"),
        ("77,88\n1,2\n", "line 1: there is no row"),
        ("weight,a,b\n-1,1,2\n", "line 2: the weight"),
        ("Title\na,b\n77,88\n1,2\n", "line 3: there is no row"),
        ("1,2,heavy\n", "line 1: the weight"),
        ("1\n", "line 1: found 1 values"),
        ("a,b\n", "has no pairs"),
        ("1,2\n" * 10_002, "too many"),
        ("1,8\n", "No path of up to 4 steps"),
    ],
)
def test_bad_pairs(sqlite, cli, content, message):
    Path("pairs.csv").write_text(content)
    assert message in cli.fails(
        "paths",
        "discover",
        "track",
        "track",
        "--csv",
        "pairs.csv",
        "--db",
        sqlite.run(MUSIC + "DELETE FROM playlist_track").url,
    )


@pytest.mark.parametrize(
    "content",
    [
        "Zoé,FR,7,2\nAda,UK,8,1",
        "Zoe\u0301,FR,7,2\nAda,UK,8,1",
        "club_id,note,Weight,country,name\n7,x,2,FR,Zoé\n8,,,UK,Ada",
        "Members\nid;club;person_name;person_country;score\n8;7;Zoé;FR;2,0\n7;8;Ada;UK;1",
    ],
)
def test_the_columns_of_pairs_are_found_by_their_names_and_values(sqlite, content):
    ranker = sqlite.run("""CREATE TABLE person (name text, country text, PRIMARY KEY (name, country));
        CREATE TABLE club (id integer PRIMARY KEY, name text);
        INSERT INTO person VALUES ('Zoé', 'FR'), ('Ada', 'UK'); INSERT INTO club VALUES (7, 'a'), (8, 'b')""").ranker()
    Path("pairs.csv").write_text(content)
    read = pairs_from_csv(ranker._service, ("person", "club"), "pairs.csv")
    assert [(a[1], b[1]) for a, b in read.pairs] == [(("Zoé", "FR"), ("7",)), (("Ada", "UK"), ("8",))]
    assert read.weights == [2, 1]


def test_the_commands(db, cli, monkeypatch):
    monkeypatch.setenv("TUPLERANK_DB", db.run(MUSIC).url)
    query = "SELECT a.id, b.id FROM track a JOIN track b USING (album_id) WHERE a.id < b.id AND a.name LIKE 'P%'"
    printed = cli.ok("paths", "discover", "track", "track", "--sql", query, "--save", "model.json", "--show-sql")
    assert "From track, along track.album_id to album, then back along track.album_id to track" in printed
    assert 'JOIN "album"' in printed.replace('"public".', "")
    assert cli.json("paths", "predict", "track", 5, "--model", "model.json")["hits"][0]["label"] == "Back in Black"
    for along in ["--path", ",".join(SAME_ALBUM)], ["--model", "model.json"]:
        assert "Lithium" in cli.ok("paths", "similar", "track", 1, *along, "--measure", "pathsim", "-k", 1)
    assert "Give one SELECT" in cli.fails("paths", "discover", "track", "track", "--sql", "DELETE FROM playlist_track")
    assert db.query("SELECT count(*) FROM playlist_track") == [(6,)]
    assert "start at 'track'" in cli.fails("paths", "predict", "album", 1, "--model", "model.json")
    assert "does not start at 'album'" in cli.fails(
        "paths", "similar", "track", 1, "--path", "track.album_id,playlist_track"
    )
    assert "retraces" in cli.fails("paths", "similar", "track", 1, "--path", "track.album_id", "--measure", "pathsim")
    Path("model.json").write_text("[1, 2]")
    assert "not a path model" in cli.fails("paths", "predict", "track", 1, "--model", "model.json")
    assert labels(db.ranker().paths.similar(("track", 1), ["track.album_id"])) == ["Nevermind"]
