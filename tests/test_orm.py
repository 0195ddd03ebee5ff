"""Searching with mapped classes and the caller's session."""

import uuid

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import Session, aliased, joinedload, scoped_session, selectinload, sessionmaker

from tests.models import Base, Editor, Person, Post, Seat, Tag, Writer, populate
from tests.support import assert_exact, dense_walk, rows_of
from tuplerank import TupleRank, TupleRankError


@pytest.fixture
def ranker(db):
    return TupleRank(populate(db).engine, models=Base)


@pytest.fixture
def session(db):
    with Session(db.engine) as opened:
        yield opened


@pytest.fixture
def statements(db):
    sent = []
    sa.event.listen(db.engine, "before_cursor_execute", lambda *event: sent.append(event[2]))
    return sent


def ids(objects):
    return [each.id for each in objects]


def test_the_mappings_decide_tables_links_and_weights(ranker):
    schema = ranker.schema
    assert schema.skipped["unmapped"] == "no model maps it"
    assert {r.name: r.links for r in schema.relations if r.kind == "cross"} == {"post.author_id": 4, "post_tag": 3}
    assert schema.tables[0].text == {"full_name": 1.0, "genre": 0.3}


def test_hits_load_into_the_identity_map_with_one_query_for_each_table(ranker, session, statements):
    ranker.build()
    known = session.get(Post, 2)
    statements.clear()
    results = ranker.search("garden", session=session)
    assert results[0].object is known
    assert results.objects() == [hit.object for hit in results] and all(each in session for each in results.objects())
    assert results.objects(Writer)[0].genre == "thriller"
    assert len([sent for sent in statements if " AS c0" in sent]) == len({hit.table for hit in results}) == 3


def test_objects_with_no_session_and_with_a_scoped_one(ranker, db):
    assert ids(ranker.search("garden").objects(Post)) == ids(ranker.search("garden", tables=Post).objects())
    scoped = scoped_session(sessionmaker(db.engine))
    assert ranker.search("sun", session=scoped)[0].object is scoped.get(Tag, uuid.UUID(int=2))
    scoped.remove()


def test_a_subclass_returns_no_siblings_and_one_object_is_one_hit(ranker, session):
    def found(query, model):
        return [type(each) for each in ranker.search(query, tables=[model], session=session).objects()]

    assert (found("stone", Writer), found("stone", Editor)) == ([Writer], [Editor])
    assert sorted(found("stone", Person), key=str) == [Editor, Person, Writer]
    assert found("ada thriller", Person).count(Writer) == 1
    assert ids(session.scalars(ranker.search("stone").select(Editor))) == [2]
    assert ids(session.scalars(ranker.search("stone").select(Writer))) == [1]
    assert ids(ranker.search("stone", within=sa.select(Writer), session=session).objects()) == [1]


def test_rows_may_be_objects_and_keys_keep_their_python_types(ranker, session):
    soil = ranker.search("soil", session=session)[0]
    assert soil.key == {"id": uuid.UUID(int=1)}
    by_object = rows_of(ranker.related(soil.object, session=session))
    assert by_object == rows_of(ranker.related(soil)) == rows_of(ranker.related((Tag, uuid.UUID(int=1))))
    assert set(ids(ranker.related(session.get(Writer, 1), 2, tables=Post).objects())) == {1, 4}
    with pytest.raises(TupleRankError, match="not been saved"):
        ranker.related(Post(title="draft"))


def test_select_is_an_ordinary_statement_in_rank_order(ranker, session):
    results = ranker.search("garden")
    order, statement = ids(results.objects(Post)), results.select(Post)
    assert order != sorted(order) and ids(session.scalars(statement)) == order
    assert ids(session.scalars(statement.join(Post.tags).distinct())) == [n for n in order if n < 3]
    assert ids(session.scalars(statement.filter_by(id=3))) == [3]
    assert ids(session.scalars(statement.options(selectinload(Post.tags)).limit(2))) == order[:2]
    assert ids(session.scalars(statement.options(joinedload(Post.tags)).limit(2)).unique()) == order[:2]
    assert session.scalar(sa.select(sa.func.count()).select_from(statement.subquery())) == 4
    assert ids(session.scalars(results.select(aliased(Post)))) == order
    assert not session.scalars(results.select(Seat)).all()
    assert [seat.number for seat in session.scalars(ranker.search("front").select(Seat))] == [0, 1, 2]


def test_within_ranks_what_passes_and_scope_also_limits_what_matches(ranker, session):
    passing = sa.select(Post).where(Post.id != 2)
    truth = dense_walk(ranker, {("post", n): 1 / 4 for n in (1, 2, 3, 4)})
    within = ranker.search("garden", ranking="objectrank", within=passing, session=session)
    assert_exact(within, {("post", n): truth["post", n] for n in (1, 3, 4)})
    truth = dense_walk(ranker, {("post", n): 1 / 3 for n in (1, 3, 4)})
    scoped = ranker.search("garden", ranking="objectrank", scope=[passing, sa.select(Tag.id)])
    assert_exact(scoped, {row: score for row, score in truth.items() if row[0] != "person" and row != ("post", 2)})
    assert ranker.facets("garden stone", within=[passing, sa.select(Editor)]) == {"post": 3, "person": 1}


def test_a_filter_that_only_far_rows_pass_fills_k_without_fetching_all_it_passes(db, ranker, statements):
    rows = [{"id": n, "title": "fern " + "x " * (n // 2000), "tenant": n // 2000} for n in range(10, 40_000)]
    db.insert("post", rows)
    ranker.build()
    assert rows_of(ranker.search("fern", 3, within=sa.select(Post).where(Post.tenant == 19))) == [
        ("post", n) for n in range(38_000, 38_003)
    ]
    statements.clear()
    assert rows_of(ranker.search("fern", 2, within=sa.select(Post).where(Post.id > 20))) == [("post", 21), ("post", 22)]
    assert all(" IN (" in sent or "count(" in sent for sent in statements if "FROM post" in sent)


def test_related_from_a_select_with_weights(ranker):
    weighted = sa.select(Post.id, (Post.id * 1.0).label("weight")).where(Post.id.in_([1, 3]))
    truth = dense_walk(ranker, {("post", 1): 0.25, ("post", 3): 0.75})
    results = ranker.related(weighted, 100, include_start=True)
    assert [hit.score for hit in results] == pytest.approx(sorted(truth.values(), reverse=True), rel=0.2)
    assert rows_of(results) == rows_of(ranker.related({("post", 1): 1, ("post", 3): 3}, 100, include_start=True))
    assert rows_of(ranker.related(sa.select(Post).where(Post.id == 3))) == [("person", 3)]


def test_the_session_is_neither_committed_nor_rolled_back_nor_closed(db, ranker, session):
    ranker.build()
    session.delete(session.get(Post, 2))
    transaction = session.get_transaction()
    assert sorted(ids(ranker.search("garden", 3, tables=Post, session=session).objects())) == [1, 3, 4]
    with pytest.raises(TupleRankError):
        ranker.related((Post, 2), session=session)
    assert session.get_transaction() is transaction and session.get(Post, 2) is None
    session.rollback()
    assert db.query("SELECT count(*) FROM post") == [(4,)]
