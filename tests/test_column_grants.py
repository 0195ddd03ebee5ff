"""A column that the caller may not read is, to them, empty."""

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session

from tests.models import Base, populate
from tests.support import labels
from tuplerank import TupleRank, TupleRankError

STAFF = """
CREATE TABLE team (id integer PRIMARY KEY, name text);
CREATE TABLE person (id integer PRIMARY KEY, name text, diagnosis text, grade text, team_id integer REFERENCES team);
CREATE TABLE plan (code text PRIMARY KEY, name text);
INSERT INTO team VALUES (1, 'Layoffs'); INSERT INTO plan VALUES ('merger', 'Takeover of Ada');
INSERT INTO person VALUES (1, 'Ada', 'insomnia', 'senior', 1), (2, 'Bo', NULL, 'senior', NULL);
"""


@pytest.fixture
def role(postgresql):
    name, url = postgresql.run(STAFF).new_role()
    postgresql.run(f"GRANT SELECT (id, name) ON person TO {name}; GRANT SELECT ON team TO {name}")
    return name, url


def test_no_part_of_a_result_shows_it(postgresql, role):
    ranker = postgresql.ranker(partitions={"level": {"column": "person.grade"}})
    assert ranker.search("insomnai").corrections and "insomnia" in ranker.search("ada insomnia")[0].snippet
    assert {"Layoffs", "senior", "Bo"} <= set(labels(ranker.related(("person", 1))))
    with postgresql.new_engine(role[1]).connect() as session:
        for query in "insomnia", "insomnai", "insom*", "diagnosis:insomnia", "senior", "level:senior", "takeover":
            results = ranker.search(query, session=session)
            assert (list(results), results.corrections, ranker.facets(query, session=session)) == ([], {}, {}), query
        (hit,) = ranker.search("ada -insomnia", session=session)
        assert (hit.label, hit.snippet.text) == ("Ada", "Ada") and "senior" not in str(ranker.explain(hit))
        assert not ranker.related(("person", 1), session=session)
        assert not ranker.search("level", session=session) and not ranker.search("plan", session=session)


def test_a_role_that_the_engine_takes_on_binds_a_call_with_no_session(postgresql, role):
    ranker = TupleRank(engine := postgresql.new_engine())
    assert ranker.facets("insomnia")
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(f"SET LOCAL ROLE {role[0]}"))
    assert not ranker.facets("insomnia") and labels(ranker.search("ada")) == ["Ada"]


def test_no_walk_or_path_follows_it(postgresql, role):
    ranker = postgresql.ranker()
    calls = [
        lambda session: ranker.related(("person", 1), walk=["person", "team"], session=session),
        lambda session: ranker.paths.similar(("person", 1), ["person.team_id"], session=session),
    ]
    with postgresql.new_engine(role[1]).connect() as session:
        for call in calls:
            assert labels(call(None)) == ["Layoffs"]
            with pytest.raises(TupleRankError, match=r"may not read the links of 'person\.team_id'"):
                call(session)


def test_mapped_objects_load_without_it(postgresql):
    name, url = populate(postgresql).new_role()
    postgresql.run(f"""GRANT SELECT ON post, tag, post_tag, seat, person TO {name};
                       GRANT SELECT (writer_no) ON writer TO {name}""")
    ranker = TupleRank(postgresql.engine, models=Base)
    assert ranker.search("thriller")
    with Session(postgresql.engine) as session:
        session.execute(sa.text(f"SET LOCAL ROLE {name}"))
        assert ranker.search("ada", session=session).objects()[0].name == "Ada Stone"
        assert not ranker.search("thriller", session=session)
    assert postgresql.ranker(Base, url).search("ada").objects()[0].name == "Ada Stone"


def test_cached_words_are_shown_by_the_readers_rights(postgresql, role):
    name, url = role
    ranker = postgresql.installed("SELECT 1", grant=name)
    ranker.cache.words()

    def words(url=url):
        shown = "SELECT query FROM tuplerank.rankings UNION SELECT query FROM tuplerank.ranked_person"
        return {word for (word,) in postgresql.query(shown, url)}

    assert words() == {"bo", "layoffs"} and words(None) > {"insomnia", "ada", "merger"}
    assert postgresql.query("SELECT tuplerank.request('insomnia')", url) == [("queued",)]
    with pytest.raises(sa.exc.DBAPIError, match="No ranking is cached"):
        postgresql.query("SELECT * FROM tuplerank.search('senior')", url)
    postgresql.run(f"GRANT SELECT (grade) ON person TO {name}; ALTER TABLE team ENABLE ROW LEVEL SECURITY")
    assert words() == {"bo", "senior"}

    postgresql.run("DELETE FROM person WHERE id = 2")
    ranker.refresh()
    ranker.cache.refresh()
    assert "bo" not in [each.query for each in ranker.cache.list()]
