"""Tables derived from a column's values and from phrases."""

import pytest

from tests.support import assert_as_fresh, labels, rows_of
from tuplerank import TupleRankError

PAPERS = """CREATE TABLE paper (id integer PRIMARY KEY, title text, year integer, owner integer, reads integer);
INSERT INTO paper VALUES (1, 'Random walks on the graph', 2001, 1, 5), (2, 'A random walk on the line', 2001, 1, NULL),
    (3, 'Random walks and support vector machines', 2002, 1, 1), (4, 'Support vector machines', NULL, 1, 2),
    (5, 'Hidden agenda', 1999, 2, 1), (6, 'Hidden agenda again', 1999, 2, 1);"""
PARTITIONS = {"year": {"column": "paper.year"}, "topic": {"phrases": "paper.title"}}
TOPICS = {"random walks", "support vector", "vector machines", "support vector machines", "hidden agenda"}


def test_they_serve_wherever_a_table_does(db):
    ranker = db.run(PAPERS).ranker(partitions=PARTITIONS)
    assert {each.name: each.links for each in ranker.schema.relations} == {"paper.title": 11, "paper.year": 5}
    assert set(labels(ranker.search("topics"))) == TOPICS
    assert ranker.search("2001")[0].key == {"year": 2001}
    assert rows_of(ranker.search("walk 2002", 1)) == [("paper", 3)]
    assert rows_of(ranker.related(("topic", "random walks"), tables="year")) == [("year", 2001), ("year", 2002)]
    assert labels(ranker.related(("year", 2001), 1, walk=["year", "topic"])) == ["random walks"]
    assert len(ranker.related(("year", 2001), 1000, weights={"paper.title": {"forward": 0}})) == 2
    assert ranker.facets("vector") == {"topic": 3, "paper": 2}
    assert labels(db.ranker(partitions={"top": {"phrases": ["paper.title"], "count": 1}}).search("top")) == [
        "random walks"
    ]


def test_refreshes_and_cached_rankings(db):
    ranker = db.run(PAPERS).ranker(partitions=PARTITIONS, tables={"paper": {"node_weight": "reads"}})
    ranker.install()
    ranker.build()
    for change in (
        "UPDATE paper SET year = 2020, reads = 9 WHERE id = 3",
        "DELETE FROM paper WHERE id = 5; INSERT INTO paper VALUES (0, 'Line drawing', 1990, 1, 3)",
        "UPDATE paper SET title = 'Line drawings' WHERE id < 3",
    ):
        db.run(change)
        assert not ranker.refresh().rebuilt
        assert_as_fresh(db, ranker)
    ranker.cache.add("line 1990")
    assert db.query(f"SELECT year FROM {db.ours('ranked_year')} ORDER BY rank")[0] == (1990,)
    assert db.query(f"SELECT phrase FROM {db.ours('ranked_topic')}") == [("line drawings",)]


def test_a_value_of_hidden_rows_alone_is_hidden(postgresql):
    role, _ = postgresql.run(PAPERS).new_role()
    postgresql.run(f"""GRANT SELECT ON paper TO {role}; ALTER TABLE paper ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON paper USING (owner = 1)""")
    ranker = postgresql.ranker(partitions=PARTITIONS)
    with postgresql.engine.connect() as connection:
        connection.exec_driver_sql(f"SET LOCAL ROLE {role}")
        assert ranker.search("agenda 1999") and not ranker.search("agenda 1999", session=connection)


@pytest.mark.parametrize(
    ("partitions", "message"),
    [
        ({"paper": {"column": "paper.year"}}, "name of a table"),
        ({"year": {"column": "paper.yaer"}}, "did you mean 'year'"),
        ({"year": {}}, "needs one of"),
        ({"topic": {"phrases": "paper.id"}}, "list it under `text`"),
    ],
)
def test_bad_partitions(sqlite, partitions, message):
    with pytest.raises(TupleRankError, match=message):
        sqlite.run(PAPERS).ranker(partitions=partitions).search("x")
