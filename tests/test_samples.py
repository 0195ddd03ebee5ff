"""The public sample databases."""

from statistics import mean

import igraph
import numpy as np
import psycopg
import pytest

from benchmarks import applications, fulltext, inference, relevance
from tests.support import assert_exact, labels, rows_of
from tools import samples
from tuplerank import TupleRank


def test_aan_equals_personalised_pagerank(sample):
    with TupleRank(sample("aan")) as ranker:
        matrix, rows = ranker.to_scipy()
        start = ranker.search("translation", 100_000, ranking="objectrank", damping=0)
        results = ranker.search("translation", 100, ranking="objectrank")
    # igraph spreads all of a row's authority, so what ours loses goes to a sink that keeps it.
    sink, edges = len(rows), matrix.tocoo()
    lost = np.append(np.maximum(1 - matrix.sum(axis=0), 0), 1)
    pairs = np.column_stack([np.append(edges.col, np.arange(sink + 1)), np.append(edges.row, [sink] * (sink + 1))])
    scores = igraph.Graph(sink + 1, pairs.tolist(), directed=True).personalized_pagerank(
        damping=0.85, reset_vertices=[rows.index((h.table, h.key)) for h in start], weights=[*edges.data, *lost]
    )
    truth = {(table, *key.values()): score for (table, key), score in zip(rows, scores, strict=False)}
    assert_exact(results, truth, 100, tolerance=1e-7)


@pytest.mark.parametrize(("name", "query"), [("aan", "knight machine translation"), ("mondial", "iceland mali")])
def test_postgresql_equals_sqlite(sample, name, query):
    found = []
    for backend in "sqlite", "postgresql":
        with TupleRank(sample(name, backend)) as ranker:
            found.append([ranker.search(query, 30, ranking=r, precision=1e-9) for r in ("relevance", "objectrank")])
    for one, other in zip(*found, strict=True):
        assert rows_of(one) == rows_of(other) and len(one) == 30
        assert [hit.score for hit in one] == pytest.approx([hit.score for hit in other], rel=1e-8)


@pytest.mark.parametrize("name", ["pagila", "sakila"])
def test_partitions_and_inheriting_tables_are_one_table(sample, name):
    with TupleRank(sample(name, "postgresql")) as ranker:
        tables = {table.name: table for table in ranker.schema.tables}
        links = {relation.name: relation.links for relation in ranker.schema.relations}
        assert [each for each in tables if each.startswith("payment")] == ["payment"]
        assert links["payment.customer_id"] == tables["payment"].rows > 16_000
        assert "password" not in tables["staff"].text
        assert labels(ranker.search("gable academy dinosaur", 1, tables="film")) == ["ACADEMY DINOSAUR"]


@pytest.mark.parametrize("backend", ["sqlite", "postgresql"])
def test_northwind_and_chinook(sample, backend):
    with TupleRank(sample("northwind", backend)) as ranker:
        assert labels(ranker.search("exotic liquids chang", 1)) == ["Chang"]
    with TupleRank(sample("chinook", backend)) as ranker:
        assert labels(ranker.search("nirvana polly", 1)) == ["Polly"]


@pytest.mark.parametrize(("name", "lead"), [("cacm", 0.02), ("cf", 0.01), ("geo", 0.3), ("mondial-joined", 0.3)])
def test_the_default_ranking_beats_fts5(shared, tmp_path, name, lead):
    judgements, path = relevance.load_set(name, tmp_path)
    with TupleRank(path) as ranker:
        ours = relevance.scores(judgements, relevance.our_search(ranker, judgements["tables"]))
        with fulltext.fts5_search(fulltext.row_documents(ranker, path, judgements["tables"])) as search:
            theirs = relevance.scores(judgements, search)
    assert mean(ours) > mean(theirs) + lead


@pytest.mark.parametrize("name", ["bakery", "chinook", "mondial"])
def test_dropped_foreign_keys_are_found_again(shared, tmp_path, name):
    declared, found = inference.measure(name, tmp_path, keep_keys=True)
    assert len(declared & found) >= 0.9 * max(len(declared), len(found))


def test_inferred_links_equal_the_dropped_ones_on_postgresql(server, sample, shared):
    url = samples.load_postgresql("northwind", server)
    with psycopg.connect(url, autocommit=True) as db:
        keys = db.execute("SELECT conrelid::regclass::text, conname FROM pg_constraint WHERE contype = 'f'").fetchall()
        for table, name in keys:
            db.execute(f"ALTER TABLE {table} DROP CONSTRAINT {name}")
    with TupleRank(url) as ranker, TupleRank(sample("northwind", "postgresql")) as declaring:
        assert len(ranker.schema.inferred) == len(keys) and ranker.schema.relations == declaring.schema.relations


def test_the_databases_of_applications(shared, tmp_path):
    (right,) = applications.first_hits(tmp_path, [relevance.default_search])
    assert sum(right) >= 36
