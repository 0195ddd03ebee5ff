"""The default ranking against the formula of docs/ranking.md, written out plainly and solved densely."""

import math
from collections import Counter
from itertools import pairwise
from statistics import mean
from typing import NamedTuple

import numpy as np
import pytest

from tests.support import assert_exact
from tuplerank.search import formula

WORDS = ["ba", "co", "du", "fi", "gu", "ho", "ja", "ku", "lo", "mu"]
FILLERS = [f"x{letter}" for letter in "bcfghjklmnpqrtvwz"]
WEIGHTS = {"name": 1.0, "blurb": 0.3}
SCHEMA = """
CREATE TABLE hall (id integer PRIMARY KEY, name text);
CREATE TABLE shelf (id integer PRIMARY KEY, name text, hall_id integer REFERENCES hall,
    main_id integer REFERENCES shelf);
CREATE TABLE book (id integer PRIMARY KEY, name text, blurb text, shelf_id integer REFERENCES shelf);
CREATE TABLE tag (id integer PRIMARY KEY, name text);
CREATE TABLE book_tag (book_id integer REFERENCES book, tag_id integer REFERENCES tag);
CREATE TABLE quote (from_id integer REFERENCES book, to_id integer REFERENCES book);
"""
MAIN_SHELF = {("shelf", 3): ("shelf", 0), ("shelf", 4): ("shelf", 0), ("shelf", 5): ("shelf", 4)}
SIZES = {"hall": 2, "shelf": 6, "book": 40, "tag": 8}


class Facts(NamedTuple):
    fields: dict  # by row and column: the words
    parent: dict
    tags: list  # pairs of rows, with repeats
    quotes: list


def fill(db, rng):
    fields, parent = {}, {}
    for table, size in SIZES.items():
        above, rows = {"shelf": "hall", "book": "shelf"}.get(table), []
        for number in range(size):
            lengths = {"name": rng.integers(1, 4)} | ({"blurb": rng.integers(1, 30)} if table == "book" else {})
            own = {column: rng.choice(WORDS + FILLERS * int(n > 3), n).tolist() for column, n in lengths.items()}
            fields[table, number] = own
            rows.append({"id": number} | {column: " ".join(words) for column, words in own.items()})
            if above:
                parent[table, number] = (above, int(rng.integers(SIZES[above])))
                rows[-1][f"{above}_id"] = parent[table, number][1]
        db.insert(table, rows)
    for (_, number), (_, main) in MAIN_SHELF.items():
        db.run(f"UPDATE shelf SET main_id = {main} WHERE id = {number}")
    tags, quotes = rng.integers([40, 8], size=(30, 2)).tolist(), rng.integers(40, size=(30, 2)).tolist()
    db.insert("book_tag", [{"book_id": a, "tag_id": b} for a, b in tags])
    db.insert("quote", [{"from_id": a, "to_id": b} for a, b in quotes])
    return Facts(
        fields, parent, [(("book", a), ("tag", b)) for a, b in tags], [(("book", a), ("book", b)) for a, b in quotes]
    )


def own_evidence(facts, query):
    """By word and row: how well its text holds the word. Also the pairs of a word and a row that has it in a name."""
    frequency, names, b = {word: Counter() for word in query}, set(), formula.LENGTH_SHARE
    for row, own in facts.fields.items():
        for column, field in own.items():
            average = mean(len(each[column]) for other, each in facts.fields.items() if other[0] == row[0])
            typed = [pair for pair in pairwise(field) if pair in pairwise(query)]
            edits = len(field) - 1 - len(typed)
            for word in frequency.keys() & set(field):
                count = field.count(word) + sum(pair.count(word) for pair in typed)
                length = 1 - b + b * edits / max(average, formula.SHORTEST_AVERAGE)
                frequency[word][row] += WEIGHTS[column] * count / length
                if len(field) <= formula.LONGEST_NAME or 2 * sum(each in query for each in field) > len(field):
                    names.add((word, row))
    return {w: {row: min(f / (f + 1) * (2 - b), 1) for row, f in rows.items()} for w, rows in frequency.items()}, names


def offers(facts, row, word, own, names, table):
    """What each row that describes this one lends it of a word."""
    share, parent = formula.SECOND_HAND, facts.parent.get(row)
    tied = [other for pair in facts.tags for each, other in (pair, pair[::-1]) if each == row]
    found = [(parent, share), (facts.parent.get(parent), share**2)]
    found += [(other, share * len(tied) ** -formula.CROWDING) for other in tied if (word, other) in names]
    found += [(MAIN_SHELF[row], share)] if (word, MAIN_SHELF.get(row)) in names else []
    found += [(child, share) for child, above in facts.parent.items() if above == row and row[0] == table]
    return [(own[word][other] * factor, other) for other, factor in found if other in own[word]]


def text_scores(facts, query, table):
    """By matching row: its text score, split by word, and its boost."""
    own, names = own_evidence(facts, query)
    size = max(SIZES[row[0]] for rows in own.values() for row in rows)
    idf = {w: math.log1p((max(size, len(rows)) - len(rows) + 0.5) / (len(rows) + 0.5)) for w, rows in own.items()}
    idf |= {table: mean(idf.values())} if table else {}
    held = Counter(row for rows in own.values() for row in rows)
    shares, weakest, joined = {}, {}, set()
    for row in facts.fields:
        lent = {word: offers(facts, row, word, own, names, table) if len(idf) > 1 else [] for word in own}
        best = {}
        for word in own:
            # Among equal offers, the row's own comes first, then those of the nearest and the first rows.
            ranked = sorted(lent[word], key=lambda each: (-each[0], each[1]))
            best[word] = max([(own[word].get(row, 0), row), *ranked], key=lambda each: each[0])
        values = {word: value for word, (value, _) in best.items()}
        has_a_word = any(values.values())
        values |= {table: float(row[0] == table)} if table else {}
        most_lent = max((held[other] for each in lent.values() for _, other in each), default=0)
        if has_a_word and (held[row] or sum(map(bool, values.values())) > most_lent):
            shares[row] = {word: idf[word] * value / sum(idf.values()) for word, value in values.items()}
            weakest[row] = min(values.values())
            joined |= {row, *(lender for _, lender in best.values())} if weakest[row] else set()
    return shares, {row: formula.COMPLETENESS * ((row in joined) + weakest[row] ** 2) for row in shares}


def true_scores(ranker, facts, query, table):
    """With what each word brings to each row."""
    shares, boosts = text_scores(facts, query, table)
    matrix, rows = ranker.to_scipy()
    rows, words = [(name, key["id"]) for name, key in rows], list(next(iter(shares.values())))
    text = np.array([[shares.get(row, {}).get(word, 0) for word in words] for row in rows])
    masses = text * text.sum(axis=1, keepdims=True) ** (formula.SHARPNESS - 1)
    vote = formula.DAMPING * next(each.forward for each in ranker.schema.relations if each.name == "quote")
    votes = np.zeros_like(masses)
    for citing, cited in facts.quotes:
        votes[rows.index(cited)] += vote * masses[rows.index(citing)]

    ends = [*facts.parent, *facts.parent.values(), *(row for pair in facts.tags for row in pair)]
    within = [*facts.quotes, *MAIN_SHELF.items()]
    links, cited = Counter(ends + [start for start, _ in within]), Counter(end for _, end in within)
    crowd = np.array([1 + links[row] for row in rows])
    prior = (crowd + [cited[row] for row in rows]) ** formula.POPULARITY / crowd**formula.CROWDING
    restart = (masses + votes) * (crowd**formula.CROWDING)[:, None]
    walk = np.linalg.solve(np.eye(len(rows)) - formula.DAMPING * matrix.toarray(), (1 - formula.DAMPING) * restart)
    factors = prior / max(prior.max(), 1) * np.exp([boosts.get(row, 0) - 2 * formula.COMPLETENESS for row in rows])
    scores = {
        row: value * factor for row, value, factor in zip(rows, walk.sum(axis=1), factors, strict=True) if value > 1e-12
    }
    return scores, {row: dict(zip(words, values, strict=True)) for row, values in zip(rows, walk, strict=True)}


@pytest.mark.parametrize("seed", range(8))
def test_the_top_k_and_its_explanations_equal_a_full_solve(sqlite, seed):
    rng = np.random.default_rng(seed)
    facts = fill(sqlite.run(SCHEMA), rng)
    ranker = sqlite.ranker()
    for length in 1, 2, 2, 3, 4, 9:
        query, table = rng.choice(WORDS, length, replace=False).tolist(), str(rng.choice(["", "", "shelf"]))
        truth, by_word = true_scores(ranker, facts, query, table)
        for k in 100, 5:
            # The rows' traits are stored in single precision.
            assert_exact(results := ranker.search(" ".join([*query, table]), k), truth, k, tolerance=1e-6)
        explained = {each.word: each.value for each in ranker.explain(results[-1]).words}
        assert explained == pytest.approx(by_word[results[-1].table, results[-1].key["id"]], rel=1e-3, abs=1e-11)
