"""Scoring a ranking on examples, and learning rates from them."""

import asyncio
import json
import math
from pathlib import Path

import numpy as np
import pytest

from tests.support import MUSIC, rows_of
from tuplerank import AsyncTupleRank, TupleRankError
from tuplerank.learning import vicinity
from tuplerank.learning.fitting import _slopes, _survey
from tuplerank.learning.objective import Objective, smooth_gain
from tuplerank.learning.space import RateSpace
from tuplerank.search.options import Options
from tuplerank.search.queries import Keywords
from tuplerank.walk.transition import sparse_matrix

LIBRARY = """
CREATE TABLE venue (id integer PRIMARY KEY, name text);
CREATE TABLE author (id integer PRIMARY KEY, name text);
CREATE TABLE paper (id integer PRIMARY KEY, title text, venue_id integer REFERENCES venue (id));
CREATE TABLE wrote (author_id integer REFERENCES author (id), paper_id integer REFERENCES paper (id));
CREATE TABLE cites (citing integer REFERENCES paper (id), cited integer REFERENCES paper (id));
CREATE TABLE island (id integer PRIMARY KEY, name text, next_id integer REFERENCES island (id));
INSERT INTO island VALUES (1, 'Far', NULL), (2, 'Further', 1);
"""
WORDS = [f"topic{a}{b}" for a in "bcdfgh" for b in "klmpqrt"]
HIDDEN = {
    "cites": {"forward": 0.02, "backward": 0.85},
    "wrote": {"backward": 0.05},
    "paper.venue_id": {"forward": 0.02},
}


def library(db, papers=200):
    rng = np.random.default_rng(0)
    db.run(LIBRARY).insert("venue", [{"id": n, "name": f"Venue {n}"} for n in range(8)])
    db.insert("author", [{"id": n, "name": f"Author {n}"} for n in range(papers // 3)])
    titles = [" ".join(rng.choice(WORDS, rng.integers(1, 3))) for _ in range(papers)]
    db.insert("paper", [{"id": n, "title": title, "venue_id": n % 8} for n, title in enumerate(titles)])
    wrote = rng.integers([papers // 3, papers], size=(2 * papers, 2)).tolist()
    db.insert("wrote", [{"author_id": a, "paper_id": b} for a, b in wrote])
    db.insert("cites", [{"citing": a, "cited": b} for a, b in rng.integers(papers, size=(2 * papers, 2)).tolist()])
    return db


def judged(ranker, queries, **options):
    return [(query, row) for query in queries for row in rows_of(ranker.search(query, **options))]


def test_scores_follow_their_definitions(db):
    ranker = db.run(MUSIC).ranker()
    first, second, third = ranker.search("polly")[:3]
    examples = [("polly", third, 3), ("polly", second), (" polly ", second), ("polly", first, 0), ("zzz", first)]
    scores = ranker.weights.evaluate(examples)
    ndcg = (2 / math.log2(3) + 3 / 2) / (3 + 2 / math.log2(3))
    assert scores.to_dict()["by_query"] == {
        "polly": {"ndcg": pytest.approx(ndcg), "mrr": 0.5},
        "zzz": {"ndcg": 0, "mrr": 0},
    }
    assert (scores.ndcg, scores.mrr) == pytest.approx((ndcg / 2, 0.25))
    assert ranker.weights.evaluate(examples[:2], k=1).ndcg == 0
    assert ranker.weights.evaluate([("polly", ranker.search("polly", tables="album")[0])], tables="album").mrr == 1


@pytest.mark.parametrize(
    ("examples", "message"),
    [
        ([], "1 to 100,000"),
        ("clicks.csv", "read_examples"),
        (iter(lambda: ("polly", ("track", 1)), None), "1 to 100,000"),
        ([("polly",)], "Example 1 is"),
        ([(" ", ("track", 1))], "empty query"),
        ([(7, ("track", 1))], "give a string"),
        ([("polly", ("track", 1), math.nan)], "grade"),
        ([("polly", ("track", 1), -1)], "grade"),
        ([("polly", ("track", 1), 0)], "grade 0"),
        ([("polly", ("track", 99))], "no row of 'track'"),
        ([("polly", ("trak", 1))], "did you mean 'track'"),
        ([("polly", ("track", 1)), ("POLLY", ("track", 6))], "two queries"),
    ],
)
def test_bad_examples_are_refused(sqlite, examples, message):
    with pytest.raises(TupleRankError, match=message):
        sqlite.run(MUSIC).ranker().weights.learn(examples)


@pytest.mark.parametrize("ranking", ["relevance", "objectrank"])
@pytest.mark.parametrize("rates", [{}, {"author/paper/venue": {"forward": 0.1, "backward": 0.2}}])
def test_the_objective_and_its_gradient_equal_those_of_a_dense_solve(sqlite, monkeypatch, ranking, rates):
    monkeypatch.setattr(vicinity, "LAYERS", (1000,) * 12)
    monkeypatch.setattr(vicinity, "RIVALS", 1000)
    monkeypatch.setattr(vicinity, "LEFT_OVER", 1e-12)
    ranker, rng = library(sqlite, 45).ranker(weights=rates), np.random.default_rng(1)
    trial = ranker.weights._trial(ranking, 10, None, None, None)
    (example,) = trial.read(judged(ranker, [" ".join(WORDS[:4])])[2::3])
    with ranker._service.context(Options()) as context:
        space = RateSpace(context.rows.schema, context.rates.values)

    def dense(point):
        with ranker._service.context(Options(weights=space.weights(point))) as context:
            plan, grades = Keywords(example.query, ranking).plan(context), example.by_row(context.rows)
            exact = context.view.walker(
                space.rates(point).reshape(-1, 2), plan.walker.transition.damping, standing=False
            )
        matrix = sparse_matrix(exact.graph.links, exact.transition.flow).toarray()
        restart = np.bincount(*plan.base_set, len(matrix))
        values = np.linalg.solve(np.eye(len(matrix)) - matrix, restart)
        rows = np.flatnonzero(values[: context.view.snapshot.capacity] > 1e-12)
        boosts = vicinity.boosts_of(plan.scoring.for_kernels(), rows, vicinity.table_of(exact.graph.links, rows))
        gain = smooth_gain(np.log(values[rows]) + boosts, np.array([grades.get(row, 0) for row in rows]), 0.3)[0]
        return gain / sum(1 / math.log2(rank + 2) for rank in range(len(grades)))

    survey = _survey(trial, [example], space, space.origin, "")
    point = np.minimum(rng.uniform(-0.5, 0.5, len(space.origin)), space.highest - 0.1)
    steps, places, slopes = _slopes(survey)
    change = slopes * (space.rates(point) - space.rates(space.origin))[places]
    gain, by_factor = Objective(survey.vicinities, 0.3)(1 + np.bincount(steps, change, len(survey.graph.flows) + 1))
    assert gain == pytest.approx(dense(point), rel=1e-3) and abs(gain - dense(space.origin)) > 1e-3
    gradient = space.gradient(point, np.bincount(places, slopes * by_factor[steps], len(survey.rates)))
    differences = [(dense(point + 0.05 * unit) - dense(point - 0.05 * unit)) / 0.1 for unit in np.eye(len(point))]
    assert gradient == pytest.approx(differences, abs=0.02 * np.abs(differences).max())


@pytest.mark.parametrize("ranking", ["relevance", "objectrank"])
def test_hidden_rates_are_learned(db, ranking):
    ranker, steps = library(db).ranker(weights={"wrote": {"forward": 0.9}, "island.next_id": {"backward": 0}}), []
    training, test = (judged(ranker, half, ranking=ranking, weights=HIDDEN) for half in (WORDS[:28], WORDS[28:]))
    present, before = ranker.weights.list(), db.dump()
    learned = ranker.weights.learn(training, ranking, progress=lambda *step: steps.append(step))
    old, new = (ranker.weights.evaluate(test, ranking, each).ndcg for each in (None, learned.weights))
    assert learned.improved and new - old > 0.6 * (1 - old) > 0.03
    assert (learned.trained_on, len(learned.after.by_query)) == (21, 7)
    held_out = [each for each in training if each[0] in learned.after.by_query]
    assert learned.after.by_query == ranker.weights.evaluate(held_out, ranking, learned.weights).by_query
    assert learned.weights["island.next_id"] == {
        "forward": pytest.approx(present["island.next_id"].forward, abs=1e-4),
        "backward": 0,
    }
    assert [done for _, done, _ in steps] == list(range(steps[0][2] + 1))
    assert (ranker.weights.list(), db.dump()) == (present, before)


def test_with_no_gain_the_rates_stay_and_it_says_so(sqlite, cli):
    ranker = library(sqlite).installed("")
    learned = ranker.weights.learn(examples := judged(ranker, WORDS[:8]))
    assert not learned.improved and "no gain" in str(learned) and learned.before.ndcg == 1
    assert judged(ranker, WORDS[:8], weights=learned.weights) == examples
    Path("right.csv").write_text("".join(f"{query},{table},{key}\n" for query, (table, key) in examples))
    assert "no gain" in cli.ok("weights", "learn", "--csv", "right.csv", "--apply", "--db", sqlite.url)
    assert not ranker.weights.history()


def test_the_command_learns_from_a_click_log_and_rollback_undoes_it(db, cli):
    ranker = library(db).ranker(exclude=["click"])
    clicks = judged(ranker, WORDS[:16], tables="paper", weights=HIDDEN)
    db.run("CREATE TABLE click (id integer, search_term text, paper_id integer)")
    db.insert("click", [{"id": n, "search_term": query, "paper_id": row[1]} for n, (query, row) in enumerate(clicks)])
    Path("tuplerank.toml").write_text('exclude = ["click"]')
    given = "--sql", "SELECT * FROM click", "--table", "paper", "--db", db.url
    assert "tuplerank install" in cli.fails("weights", "learn", "--apply", *given)
    assert "Nothing is stored" in cli.ok("weights", "learn", *given)
    ranker.install()
    before = cli.json("weights", "evaluate", *given)
    learned = cli.json("weights", "learn", "--apply", *given)
    assert learned["change"] == 1 and ranker.weights.list()["cites"].backward == learned["weights"]["cites"]["backward"]
    assert cli.json("weights", "evaluate", *given)["ndcg"] > before["ndcg"]
    cli.ok("weights", "rollback", "--db", db.url)
    assert cli.json("weights", "evaluate", *given) == before
    assert f"nDCG at 10 is {before['ndcg']:.3f}" in cli.ok("weights", "evaluate", *given)
    assert "one of --csv and --sql" in cli.fails("weights", "evaluate", "--db", db.url)
    assert "failed" in cli.fails("weights", "evaluate", "--sql", "DELETE FROM click RETURNING *", "--db", db.url)
    assert len(db.query("SELECT * FROM click")) == len(clicks)


def test_learning_goes_on_while_rows_are_written_and_ends_at_its_timeout(sqlite):
    ranker = library(sqlite).installed("")
    examples = judged(ranker, WORDS[:12], weights=HIDDEN)

    def write(_, done, __):
        if done == 5:
            sqlite.run("INSERT INTO paper VALUES (-1, 'new', 1); DELETE FROM paper WHERE id % 20 = 3")

    assert ranker.weights.learn(examples, progress=write).improved
    with pytest.raises(TupleRankError, match="timeout"):
        ranker.weights.learn(judged(ranker, WORDS), timeout=0.05)


def test_the_async_twin_gives_the_same(sqlite):
    ranker = library(sqlite).ranker()
    examples = judged(ranker, WORDS[:8], weights=HIDDEN)

    async def learn():
        async with AsyncTupleRank(sqlite.url) as twin:
            return await twin.weights.evaluate(examples), await twin.weights.learn(examples[::-1])

    scores, learned = asyncio.run(learn())
    assert scores == ranker.weights.evaluate(examples)
    assert json.dumps(learned.to_dict()) == json.dumps(ranker.weights.learn(examples).to_dict())


def test_apply_stores_all_the_rates_or_none(sqlite):
    ranker = sqlite.installed()
    for weights, message in [
        ({"track.album_id": {"forward": 0.9}, "playlist_track": {"backward": 0.9}}, "add up to"),
        ({"nothing": {"forward": 0.1}}, "Unknown relation"),
        ({}, "No rate"),
    ]:
        with pytest.raises(TupleRankError, match=message):
            ranker.weights.apply(weights)
    assert not ranker.weights.history()
