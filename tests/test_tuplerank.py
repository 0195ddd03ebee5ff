"""Returning relations, directed walks and inbound queries, against dense solves with every surrogate spelled out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import Db, assert_exact, dense_walk, labels, rows_of
from tuplerank import TupleRankError
from tuplerank.graph import surrogates

NAME = "author/paper/venue"
SCHEMA = """
CREATE TABLE author (id integer PRIMARY KEY, name text);
CREATE TABLE venue (id integer PRIMARY KEY, name text);
CREATE TABLE paper (id integer PRIMARY KEY, venue_id integer REFERENCES venue (id), year integer, reads real);
CREATE TABLE wrote (author_id integer REFERENCES author (id), paper_id integer REFERENCES paper (id));
"""
TABLE_2 = [(0, "A", 4), (0, "AB", 1), (1, "AC", 3), (1, "C", 4), (1, "E", 5), (2, "B", 4), (2, "D", 1), (2, "DE", 2)]
PAPERS = [(venue, [ord(name) - 65 for name in names]) for venue, names, count in TABLE_2 for _ in range(count)]
bibliographies = st.lists(
    st.tuples(st.integers(0, 2), st.lists(st.integers(0, 4), max_size=4, unique=True), st.sampled_from([1, 1, 7])),
    min_size=1,
    max_size=8,
).map(lambda groups: [(venue, authors) for venue, authors, count in groups for _ in range(count)])


def fill(db, papers):
    """`papers` holds each one's venue and authors."""
    db.run(SCHEMA + "INSERT INTO venue VALUES (0, 'KDD'), (1, 'VLDB'), (2, 'SIGMOD');")
    db.insert("author", [{"id": n, "name": name} for n, name in enumerate("ABCDE")])
    db.insert("paper", [{"id": n, "venue_id": v, "year": n % 3, "reads": n % 4} for n, (v, _) in enumerate(papers)])
    if wrote := [{"author_id": author, "paper_id": n} for n, (_, authors) in enumerate(papers) for author in authors]:
        db.insert("wrote", wrote)
    return db


def normalised(matrix):
    return matrix / np.maximum(matrix.sum(axis=0), 1e-300)


def spelled_out(papers, factor):
    """Authors to surrogates, and surrogates to authors. Surrogate 5 * v + a stands for venue v and author a."""
    weights, shared = np.zeros((3, 5)), np.zeros((3, 5, 5))
    for venue, authors in papers:
        weights[venue, authors] += 1
        shared[venue][np.ix_(authors, authors)] += 1 - np.eye(len(authors))
    inward, outward = np.zeros((15, 5)), np.zeros((5, 15))
    for venue, author in np.argwhere(weights):
        inward[5 * venue + author, author] = weights[venue, author]
        partners = shared[venue, author] * factor * np.count_nonzero(weights[venue])
        outward[:, 5 * venue + author] = np.where(partners > 0, partners, weights[venue])
    return normalised(inward), normalised(outward)


def named(**scores):
    return {(table, n): score for table, each in scores.items() for n, score in enumerate(each) if score > 1e-12}


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (0, [0.098451, 0.032065, 0.284266, 0.017913, 0.107846, 0.057753, 0.338485, 0.063221]),
        (1, [0.143739, 0.041397, 0.251399, 0.019980, 0.084026, 0.083399, 0.310522, 0.065539]),
    ],
)
def test_table_2_of_the_paper(db, factor, expected):
    ranker = fill(db, PAPERS).ranker(returning={NAME: {"partner_factor": factor}})
    scores = {
        h.label: h.score for h in ranker.related(("author", 2), returning=NAME, include_start=True, precision=1e-9)
    }
    assert [round(scores[name], 6) for name in (*"ABCDE", "KDD", "VLDB", "SIGMOD")] == expected


def test_every_query_equals_a_dense_solve(tmp_path_factory):
    @settings(max_examples=25)
    @given(bibliographies, st.sampled_from([1, 1, 0.2, 3]), st.integers(0, 4), st.integers(0, 2))
    def check(papers, factor, author, venue):
        with Db(f"sqlite:///{tmp_path_factory.mktemp('db') / 'db'}") as db:
            more = {"partitions": {"year": {"column": "paper.year"}}, "tables": {"paper": {"node_weight": "reads"}}}
            ranker = fill(db, papers).ranker(returning={NAME: {"partner_factor": factor}}, **more)
            check_returning(ranker, *spelled_out(papers, factor), author, venue)
            check_cycles(ranker, papers, author)
            check_inbound(ranker, author)

    check()


def check_returning(ranker, inward, outward, author, venue):
    matrix = np.block([[np.zeros((5, 5)), outward], [inward, np.zeros((15, 15))]])
    from_venue = np.append(np.zeros(5), normalised((np.arange(15) // 5 == venue) * inward.any(axis=1)))
    for start, restart in (("author", author), np.eye(20)[author]), (("venue", venue), from_venue):
        scores = np.linalg.solve(np.eye(20) - 0.85 * matrix, 0.15 * restart)
        truth = named(author=scores[:5], venue=scores[5:].reshape(3, 5).sum(axis=1))
        truth.pop(start, None)
        assert_exact(ranker.related(start, 100, returning=NAME), truth)
        assert_exact(ranker.related(start, 2, returning=NAME, tables="author"), only(truth, "author"), 2)

    weights = {NAME: {"forward": 0.4}, "wrote": {"forward": 0.5}}
    plain, extended = (ranker.to_scipy(weights=w)[0].toarray() for w in ({"wrote": weights["wrote"]}, weights))
    plain[:5, :5] += 0.4 * outward @ inward
    np.testing.assert_allclose(extended, plain, atol=1e-14)
    results = ranker.search("ABCDE"[author], 100, ranking="objectrank", weights=weights)
    assert_exact(results, dense_walk(ranker, {("author", author): 1}, weights=weights))


def only(truth, table):
    return {row: score for row, score in truth.items() if row[0] == table}


def check_cycles(ranker, papers, author):
    wrote = np.array([[each in authors for each in range(5)] for _, authors in papers], float)
    venue, year = np.eye(3)[[v for v, _ in papers]], np.eye(3)[np.arange(len(papers)) % 3]
    for tables, counts in (
        (["author", "venue", "year"], [venue.T @ wrote, year.T @ venue, wrote.T @ year]),
        (["author", "year", "venue"], [year.T @ wrote, venue.T @ year, wrote.T @ venue]),
        (["author", "paper"], [wrote, wrote.T]),
    ):
        steps = list(map(normalised, counts))
        scores = [np.linalg.solve(np.eye(5) - 0.85 * np.linalg.multi_dot(steps[::-1]), 0.15 * np.eye(5)[author])]
        for number, step in enumerate(steps[:-1]):
            scores.append((1 if number else 0.85) * step @ scores[-1])
        results = ranker.related(("author", author), 100, walk=[*tables[1:], tables[0]], include_start=True)
        assert_exact(results, named(**dict(zip(tables, scores, strict=True))))


def check_inbound(ranker, author):
    for weights in None, {NAME: {"forward": 0.3}}:
        matrix, rows = ranker.to_scipy(weights=weights)
        scores = np.linalg.solve(np.eye(len(rows)) - 0.85 * matrix.toarray().T, 0.15 * np.eye(len(rows))[author])
        truth = {
            (t, *key.values()): s * (key["id"] % 4 if t == "paper" else 1)
            for (t, key), s in zip(rows, scores, strict=True)
        }
        truth = {row: score for row, score in truth.items() if score > 1e-12 and row != ("author", author)}
        for method in {}, {"method": "ripple", "s": 1, "t": 1}, {"method": "squeeze"}:
            assert_exact(ranker.related(("author", author), 6, "inbound", weights=weights, **method), truth, 6)


def test_they_are_found_listed_added_and_dropped(sqlite, cli):
    fill(sqlite, PAPERS).run("""CREATE TABLE edition (id integer PRIMARY KEY, series integer REFERENCES series (id));
        CREATE TABLE series (id integer PRIMARY KEY, name text); ALTER TABLE paper ADD edition REFERENCES edition""")
    listed = [each for each in cli.json("schema", "--db", sqlite.url)["relations"] if each["kind"] == "returning"]
    assert [each["name"] for each in listed] == ["author/paper/edition", "author/paper/series", NAME]
    assert NAME in cli.json("weights", "list", "--db", sqlite.url)["weights"]
    ranker = sqlite.ranker(
        returning={NAME: {"enabled": False}, "paper/author/venue": {"to_via": ["wrote", "paper.venue_id"]}}
    )
    assert ranker.related(("paper", 0), returning="paper/author/venue")
    with pytest.raises(TupleRankError, match="Unknown returning relation"):
        ranker.related(("author", 0), returning=NAME)


def test_known_rows_can_be_left_out(sqlite):
    ranker = fill(sqlite, PAPERS).ranker()
    assert set(labels(ranker.related(("author", 2), returning=NAME, exclude_known=True))) == {*"BDE", "KDD", "SIGMOD"}
    assert set(labels(ranker.related(("venue", 1), walk=["venue", "author"], exclude_known=True))) == {
        *"BD",
        "KDD",
        "SIGMOD",
    }
    plain = rows_of(ranker.related(("author", 2), 100, exclude_known=True))
    assert ("author", 0) not in plain and ("paper", 5) not in plain and ("paper", 0) in plain


def test_memory_follows_partners_and_a_huge_event_makes_none(sqlite):
    crowd = surrogates.LARGEST_EVENT * 10
    sqlite.run(SCHEMA + "INSERT INTO venue VALUES (0, 'KDD')")
    sqlite.insert("author", [{"id": n} for n in range(crowd)])
    sqlite.insert("paper", [{"id": n, "venue_id": 0} for n in range(2)])
    sqlite.insert(
        "wrote", [{"author_id": n % crowd, "paper_id": n // crowd} for n in [*range(crowd), crowd + 7, crowd + 9]]
    )
    ranker = sqlite.ranker()
    assert rows_of(ranker.related(("author", 7), 3, returning=NAME)) == [("venue", 0), ("author", 9), ("author", 0)]
    with ranker._service.database.connect():
        assert len(ranker._service.manager(None).newest().view.graph(("returning", NAME)).links.targets) < 7 * crowd


def test_explanations_pass_through_derived_rows(sqlite):
    ranker = fill(sqlite, PAPERS).ranker()

    def chain(label, **how):
        hit = next(hit for hit in ranker.related(("author", 2), 50, **how) if hit.label.endswith(label))
        return str(ranker.explain(hit).words[0].chains[0])

    assert chain("E", returning=NAME) == "C > VLDB > E"
    assert chain("VLDB", walk=["author", "venue"]) == "C > VLDB · paper 5 > VLDB"
    assert chain("paper 8", direction="inbound") == "VLDB · paper 8 > C"


@pytest.mark.parametrize(
    ("arguments", "how"),
    [
        (["--returning", NAME, "--exclude-known"], {"returning": NAME, "exclude_known": True}),
        (["--walk", "author, venue"], {"walk": ["author", "venue"]}),
        (["--direction", "inbound"], {"direction": "inbound"}),
    ],
)
def test_the_command_line_and_the_cache(db, cli, arguments, how):
    ranker = fill(db, PAPERS).installed("")
    printed = cli.json("related", "author", 2, "-k", 4, *arguments, "--cache", "near C", "--db", db.url)["hits"]
    assert [hit["label"] for hit in printed] == labels(ranker.related(("author", 2), 4, **how))
    ranker.weights.set(NAME, 0.2)
    assert ranker.cache.refresh() == 1
    scores = db.query(f"SELECT score FROM {db.ours('rankings')} WHERE query = 'near c' AND NOT stale ORDER BY rank")
    assert [score for (score,) in scores] == pytest.approx([h.score for h in ranker.related(("author", 2), 4, **how)])


@pytest.mark.parametrize(
    ("row", "how", "message"),
    [
        (("paper", 0), {"returning": NAME}, "starts from rows of 'author' or 'venue'"),
        (("paper", 0), {"walk": ["author", "venue"]}, "one of its own tables"),
        (("paper", 0), {"walk": ["paper"]}, "two or more"),
        (("author", 0), {"direction": "inbound", "returning": NAME}, "give one"),
        (("author", 0), {"method": "ripple"}, "Unknown outbound method"),
        (("author", 0), {"direction": "inbound", "s": 0}, "1 or more"),
        (("author", 0), {"t": 2}, "takes no t"),
        (("author", 0), {"method": "lookahead", "returning": NAME}, "another method"),
    ],
)
def test_bad_requests(sqlite, row, how, message):
    with pytest.raises(TupleRankError, match=message):
        fill(sqlite, PAPERS).ranker().related(row, **how)
