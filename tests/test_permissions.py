"""Nothing is shown that the caller could not select."""

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session, with_loader_criteria

from tests.models import Base, Post, populate
from tests.support import labels
from tuplerank import TupleRank, TupleRankError


@pytest.fixture(params=["row-level security", "loader criteria"])
def tenant(request):
    """A ranker whose snapshot holds every row, and a session that sees the posts of tenant 1 alone."""
    db = populate(request.getfixturevalue("postgresql" if request.param == "row-level security" else "sqlite"))
    ranker = TupleRank(db.engine, models=Base)
    with Session(db.engine) as session:
        if db.is_sqlite:

            @sa.event.listens_for(session, "do_orm_execute")
            def restrict(state):
                state.statement = state.statement.options(with_loader_criteria(Post, Post.tenant == 1))

        else:
            role, _ = db.new_role()
            db.run(f"""GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role};
                ALTER TABLE post ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON post USING (tenant = 1)""")
            session.execute(sa.text(f"SET LOCAL ROLE {role}"))
        yield ranker, session


def test_hidden_rows_are_left_out_and_k_is_filled(tenant):
    ranker, session = tenant
    everything = labels(ranker.search("garden takeover", 4))
    assert everything[0] == "Secretive garden takeover"
    assert labels(ranker.search("garden takeover", 3, session=session)) == everything[1:]
    assert labels(ranker.search("garden takeover", 2, 1, session=session)) == everything[2:]
    assert ranker.facets("garden", session=session) == {"post": 3}


def test_no_correction_snippet_or_explanation_shows_hidden_text(tenant):
    ranker, session = tenant
    assert ranker.search("secretve").corrections == {"secretve": "secretive"}
    assert ranker.search("secretve", session=session).corrections == {}
    assert "Secretive" in str(ranker.explain(ranker.search("ada garden", tables="person")[0]))
    for hit in ranker.search("ada garden", session=session):
        assert "ecretive" not in f"{hit} {hit.snippet} {ranker.explain(hit, chains=10)}"


def test_a_hidden_row_looks_like_a_missing_one(tenant):
    ranker, session = tenant
    with pytest.raises(TupleRankError, match="There is no row of 'post' with the key 4"):
        ranker.related(("post", 4), session=session)


def test_a_row_deleted_since_the_snapshot_is_not_returned(postgresql):
    ranker = populate(postgresql).ranker()
    before = labels(ranker.search("garden", 5))
    postgresql.run("DELETE FROM post WHERE title = 'Garden'")
    assert labels(ranker.search("garden", 4)) == [label for label in before if label != "Garden"]
