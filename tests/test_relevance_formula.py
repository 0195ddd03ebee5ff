"""The default ranking against the formula of docs/ranking.md, written out plainly and solved densely."""

import math
from collections import Counter
from itertools import pairwise, permutations

import numpy as np
import pytest

from tests.support import assert_exact
from tuplerank.search import joins, relevance, traits

WORDS = ["ba", "co", "du", "fi", "gu", "ho", "ja", "ku", "lo", "mu"]
SCHEMA = """
CREATE TABLE hall (id integer PRIMARY KEY, name text);
CREATE TABLE shelf (id integer PRIMARY KEY, name text, hall_id integer REFERENCES hall);
CREATE TABLE book (id integer PRIMARY KEY, name text, blurb text, shelf_id integer REFERENCES shelf);
CREATE TABLE tag (id integer PRIMARY KEY, name text);
CREATE TABLE book_tag (book_id integer REFERENCES book, tag_id integer REFERENCES tag);
CREATE TABLE quote (from_id integer REFERENCES book, to_id integer REFERENCES book);
"""
SIZES = {"hall": 2, "shelf": 6, "book": 40, "tag": 8}


def fill(db, rng):
    """By row: its fields with their weights, the row that it references, its ties, its restart factor and its prior."""
    fields, parent = {}, {}
    for table, size in SIZES.items():
        above = {"shelf": "hall", "book": "shelf"}.get(table)
        rows = []
        for number in range(size):
            texts = {"name": 1.0} | ({"blurb": 0.3} if table == "book" else {})
            values = {column: rng.choice(WORDS, rng.integers(1, 4)).tolist() for column in texts}
            fields[table, number] = [(values[column], weight) for column, weight in texts.items()]
            rows.append({"id": number} | {column: " ".join(words) for column, words in values.items()})
            if above:
                parent[table, number] = (above, int(rng.integers(SIZES[above])))
                rows[-1][f"{above}_id"] = parent[table, number][1]
        db.insert(table, rows)
    tags, quotes = rng.integers([40, 8], size=(30, 2)).tolist(), rng.integers(40, size=(30, 2)).tolist()
    db.insert("book_tag", [{"book_id": a, "tag_id": b} for a, b in tags])
    db.insert("quote", [{"from_id": a, "to_id": b} for a, b in quotes])

    shared = Counter(row for a, b in tags for row in (("book", a), ("tag", b)))
    below = Counter([*parent.values(), *(parent[row] for row in parent.values() if row in parent)])
    degree = shared + Counter([*parent, *parent.values(), *(("book", n) for pair in quotes for n in pair)])
    cited = Counter(("book", b) for _, b in quotes)
    size = {row: (1 + traits.SHARED_LINK_SIZE * shared[row] + below[row]) ** traits.SIZE_EXPONENT for row in fields}
    restart = {row: size[row] * (1 + degree[row]) ** traits.DEGREE_EXPONENT for row in fields}
    prior = {row: (1 + cited[row]) ** traits.AUTHORITY_EXPONENT / size[row] for row in fields}
    ties = {
        row: {b for pair in tags for a, b in permutations(zip(("book", "tag"), pair, strict=True)) if a == row}
        for row in fields
    }
    return fields, parent, ties, restart, {row: value / max(prior.values()) for row, value in prior.items()}


def joining(fields, parent, ties, quality, walked, table):
    """By word, the qualities that rows get for joining the words. Every field here is short enough to be a name."""
    lent = {}
    for row in (row for row in fields if table in ("", row[0])):
        near = {parent.get(row), parent.get(parent.get(row)), *ties[row]}
        best = {
            w: max(((quality[w][r], r in ties[row]) for r in near if r in quality[w]), default=None) for w in walked
        }
        lacking = {word: best[word] for word in walked if row not in quality[word]}
        if lacking and all(lacking.values()):
            is_tied = any(tied for _, tied in lacking.values())
            if not is_tied or len(lacking) == len(walked):
                lent[row] = is_tied, {word: value * joins.JOINED_QUALITY for word, (value, _) in lacking.items()}
    too_many = sum(is_tied for is_tied, _ in lent.values()) > joins.MOST_TIED
    return {row: values for row, (is_tied, values) in lent.items() if not (is_tied and too_many)}


def true_scores(ranker, fields, parent, ties, restart, prior, words, table):
    rules, quality, name_length = relevance.FIELD_RULES, {word: {} for word in words}, dict.fromkeys(words, 1)
    for row, own in fields.items():
        for field, weight in own:
            coverage = sum(word in words for word in field) / len(field)
            in_order = np.mean([pair in pairwise(words) for pair in pairwise(field)] or 1)
            penalty = rules.partial * (coverage < 1) + rules.scattered * (1 - in_order)
            for word in set(field) & set(words):
                value = weight * coverage**rules.coverage * math.exp(-penalty)
                quality[word][row] = max(quality[word].get(row, 0), value)
                name_length[word] = max(name_length[word], len(field) if penalty == 0 else 1)

    idf = {w: math.log1p((len(fields) - len(q) + 0.5) / (len(q) + 0.5)) / name_length[w] for w, q in quality.items()}
    table_idf = min(math.log1p(2 * len(fields) + 1), relevance.NAME_IDF * np.mean([*idf.values()])) if table else 0
    total = sum(idf.values()) + table_idf
    walked = sorted(words, key=lambda word: len(quality[word]))[: relevance.MOST_WALKS]

    def is_complete(row):
        line = {row, parent.get(row), parent.get(parent.get(row))}
        return all(line & quality[word].keys() for word in words) and table in ("", row[0])

    if len(walked) > 1 and not any(is_complete(row) for word in words for row in quality[word]):
        for row, values in joining(fields, parent, ties, quality, walked, table).items():
            for word, value in values.items():
                quality[word][row] = value
    held = {r: (sum(idf[w] for w in words if r in quality[w]) + table_idf * (r[0] == table)) / total for r in fields}

    matrix, rows = ranker.to_scipy()
    rows = [(name, key["id"]) for name, key in rows]
    masses = [[quality[w].get(r, 0) * held[r] ** relevance.HELD_EXPONENT * restart[r] for w in walked] for r in rows]
    damping = relevance.DAMPING
    walks = np.linalg.solve(np.eye(len(rows)) - damping * matrix.toarray(), (1 - damping) * np.array(masses))
    exponents = np.array([idf[word] ** relevance.IDF_EXPONENT for word in walked])
    scores = {}
    for row, values in zip(rows, walks, strict=True):
        boost = relevance.NAMED_TABLE * (row[0] == table)
        if any(row in quality[word] for word in walked):
            boost += relevance.MATCH + relevance.HELD * held[row] + relevance.ALL_HELD * is_complete(row)
            boost += relevance.QUALITY * sum(idf[word] * quality[word].get(row, 0) for word in words) / total
        if values.max() > 1e-12:
            product = np.prod(np.maximum(values, relevance.FLOOR * values.max()) ** (exponents / exponents.sum()))
            scores[row] = product * prior[row] * math.exp(boost)
    return scores


@pytest.mark.parametrize("seed", range(6))
def test_the_top_k_equals_a_full_solve(sqlite, seed):
    rng = np.random.default_rng(seed)
    facts = fill(sqlite.run(SCHEMA), rng)
    ranker = sqlite.ranker()
    for length in 1, 2, 2, 3, 4, 9:
        words, table = rng.choice(WORDS, length, replace=False).tolist(), rng.choice(["", "", "shelf"])
        truth = true_scores(ranker, *facts, words, table)
        for k in 5, 100:
            # The rows' traits are stored in single precision.
            assert_exact(ranker.search(" ".join([*words, table]), k), truth, k, tolerance=1e-6)
