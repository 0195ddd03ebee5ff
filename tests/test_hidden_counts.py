"""Totals, facets and sorting tell nothing of what the caller may not read."""

import contextvars

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session, with_loader_criteria

from tests.models import Base, Person, Post, populate
from tests.support import MUSIC, rows_of
from tuplerank import TupleRank, TupleRankError

POLICY = """ALTER TABLE {0} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY own ON {0}
            USING (id <> CAST(coalesce(nullif(current_setting('app.hidden', true), ''), '0') AS int));"""


@pytest.fixture
def reader(postgresql):
    """A role that may read everything, and an engine that logs in as it."""
    role, url = postgresql.run(MUSIC).new_role()
    postgresql.run(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}")
    return role, postgresql.new_engine(url)


def hiding(session, *criteria):
    @sa.event.listens_for(session, "do_orm_execute")
    def hide(state):
        state.statement = state.statement.options(*(with_loader_criteria(*each) for each in criteria))

    return session


def test_loader_criteria(db):
    ranker = TupleRank(populate(db).engine, Base)
    with hiding(Session(db.engine), (Post, Post.tenant == 1)) as session:
        for match in "near", "all":
            given = {"session": session, "match": match}
            assert ranker.search("garden", 1, tables=Post, **given).total == 3
            assert not ranker.search("garden", 3, tables=Post, **given).has_more
            assert ranker.facets("garden", by=Post.tenant, **given) == {1: 3}
            assert rows_of(ranker.search("garden", 1, order_by=Post.id.desc(), **given)) == [("post", 3)]
    with hiding(Session(db.engine), (Person, Person.id != 1)) as session:
        assert ranker.facets("stone", match="all", session=session) == {"person": 2, "post": 2}
        assert ranker.facets("garden -ada", match="all", tables=Post, session=session) == {"post": 4}
    own = sa.select(Post).options(with_loader_criteria(Post, Post.tenant == 2))
    assert ranker.facets("garden", by=Post.tenant, within=own) == {2: 1}


@pytest.mark.parametrize(("table", "albums"), [("track", {1: 1, 5: 1}), ("album", {5: 1}), ("artist", {})])
def test_row_level_security_hides_rows_and_the_words_that_they_lend(postgresql, reader, table, albums):
    ranker = postgresql.run(POLICY.format(table)).ranker()
    with reader[1].begin() as connection:
        connection.execute(sa.text("SET LOCAL app.hidden = 1"))
        assert ranker.facets("nirvana", by="track.album_id", match="all", session=connection) == albums
        assert ranker.search("nirvana", 0, tables="track", match="all", session=connection).total == len(albums)
        assert ranker.search("nirvana", 1, session=connection).total == len(
            ranker.search("nirvana", 99, session=connection)
        )


def test_a_total_is_not_counted_with_other_rights_than_its_page(postgresql, reader):
    (role, engine), ranker = reader, postgresql.run(POLICY.format("track")).ranker()
    with Session(engine) as session:
        session.execute(sa.text("SET LOCAL app.hidden = 1"))
        results = ranker.search("polly", 1, session=session)
    with pytest.raises(TupleRankError, match="transaction has ended"):
        _ = results.total
    assert not engine.pool.checkedout()
    with postgresql.engine.connect() as connection:
        connection.execute(sa.text(f"SET LOCAL ROLE {role}"))
        results = ranker.search("polly", 1, session=connection)
        connection.execute(sa.text("RESET ROLE"))
        with pytest.raises(TupleRankError, match=r"role .* has changed"):
            _ = results.has_more
    with pytest.raises(TupleRankError, match="connection has been closed"):
        _ = results.total


def test_a_tenant_in_a_context_variable_is_that_of_the_search(postgresql, reader):
    hidden, engine = contextvars.ContextVar("hidden", default=0), reader[1]
    postgresql.run(POLICY.format("track"))
    sa.event.listen(engine, "begin", lambda on: on.exec_driver_sql(f"SET LOCAL app.hidden = {hidden.get()}"))
    ranker = TupleRank(engine)
    assert ranker.search("nirvana", 1, tables="track", match="all").total == 3
    token = hidden.set(1)
    results = ranker.search("nirvana", 1, tables="track", match="all")
    hidden.reset(token)
    assert results.total == 2


def test_a_session_is_left_as_it_was(db):
    ranker = TupleRank(populate(db).engine, Base)
    with Session(db.engine) as session:
        closed = ranker.search("garden", 1, tables=Post, session=session)
    assert closed.total == 4 and not db.engine.pool.checkedout() and closed[0].object.title
    with Session(db.engine, expire_on_commit=False) as session:
        committed = ranker.search("garden", 1, tables=Post, session=session)
        session.commit()
        session.add(new := Person(id=9, name="Di"))
        assert committed.total == 4 and new in session and not sa.inspect(committed[0].object).expired


def test_column_grants(postgresql, reader):
    (role, engine), ranker = reader, postgresql.ranker()
    postgresql.run(f"REVOKE SELECT ON album FROM {role}; GRANT SELECT (id, title) ON album TO {role}")
    with engine.connect() as connection:
        for name in "album.year", "album.yaer":
            with pytest.raises(TupleRankError, match=r"Unknown column .* did you mean 'album\.(id|title)'"):
                ranker.facets("tommy", by=name, session=connection)
        with pytest.raises(TupleRankError, match="Unknown column"):
            ranker.search("tommy", order_by="album.artist_id", session=connection)
        for query, expected in ("nirvana", {"artist": 1}), ("1969", {}), ("tommy", {"track": 2, "album": 1}):
            assert ranker.facets(query, match="all", session=connection) == expected


def test_credentials_are_neither_values_nor_an_order(db):
    key = "sk_live_" + "4eC39HqLyjWDarjtT1zdp7dc"
    db.run("CREATE TABLE setting (id integer PRIMARY KEY, name text, value text, area text)")
    rows = [
        ("smtp_password", "aardvark"),
        ("theme", "dark"),
        ("api_secret", "zebra"),
        ("note", f"use {key}"),
        ("x", "dark"),
    ]
    db.insert("setting", [{"id": n, "name": name, "value": v, "area": "mail"} for n, (name, v) in enumerate(rows)])
    ranker = db.ranker()
    values = ranker.facets("mail", by="setting.value", tables="setting")
    assert (values["dark"], values[None], len(values)) == (2, 2, 3) and key not in str(values)
    assert [hit.key["id"] for hit in ranker.search("mail", order_by="setting.value")] == [1, 4, 3, 0, 2]
