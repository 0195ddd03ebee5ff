"""Results in web frameworks, paginators and caches."""

import dataclasses
import json
import pickle

import fastapi
import fastapi_pagination
import flask
import flask_sqlalchemy
import pytest
import sqlalchemy as sa
import sqlmodel
from fastapi.testclient import TestClient
from fastapi_pagination.ext import sqlalchemy as paging
from sqlalchemy.orm import Session, with_loader_criteria

from tests.models import Base, Post, Seat, Tag, populate
from tests.support import rows_of
from tuplerank import Hit, Results, TupleRank, TupleRankError

SONGS = [{"id": n, "title": "moon " + "la " * (n * 7 % 25)} for n in range(1, 26)]


class Song(sqlmodel.SQLModel, table=True):
    id: int = sqlmodel.Field(primary_key=True)
    title: str


@pytest.fixture
def ranker(db):
    return TupleRank(populate(db).engine, Base)


@pytest.fixture
def session(db):
    with Session(db.engine) as opened:
        yield opened


def ids(objects):
    return [each.id for each in objects]


def test_to_dict_is_what_the_command_prints(db, cli):
    results = populate(db).ranker().search("front gardn zebra")
    printed = cli.json("search", "front gardn zebra", "--db", db.url)
    assert results.to_dict() == printed == json.loads(json.dumps(results.to_dict()))
    assert results[0].to_dict() == printed["hits"][0] and printed["corrections"] and printed["ignored"]


def test_flask_and_fastapi_encode_hits_and_results(ranker, session):
    def search():
        return ranker.search("garden soil", session=session)

    expected = search().to_dict()["hits"]
    assert search()[0].object and {each["table"] for each in expected} >= {"post", "tag"}
    assert dataclasses.asdict(search()[0]).keys() == expected[0].keys()
    with flask.Flask(__name__).app_context():
        assert flask.jsonify(list(search())).json == flask.jsonify(search()).json["hits"] == expected

    app = fastapi.FastAPI()
    app.get("/plain")(search)
    app.get("/typed", response_model=Results)(search)
    app.get("/list", response_model=list[Hit])(lambda: list(search()))
    with TestClient(app) as client:
        assert client.get("/plain").json()["hits"] == client.get("/typed").json()["hits"] == expected
        assert client.get("/list").json() == expected
        assert "snippet" in client.get("/openapi.json").text


def test_pickled_results_keep_their_objects_and_their_select(ranker, session):
    results = ranker.search("garden soil front", 20, session=session)
    copy = pickle.loads(pickle.dumps(results))
    assert copy == results and copy.to_dict() == results.to_dict() and copy[0].snippet.spans
    assert ids(copy.objects(Post)) == ids(results.objects(Post))
    for model in Post, Tag, Seat:
        assert session.scalars(copy.select(model)).all() == results.objects(model) != []


def test_objects_that_cannot_be_pickled_are_left_behind(ranker, session):
    @sa.event.listens_for(session, "do_orm_execute")
    def hide(state):
        state.statement = state.statement.options(with_loader_criteria(Post, Post.tenant == 1))

    results = ranker.search("garden", tables=Post, session=session)
    copy = pickle.loads(pickle.dumps(results))
    assert rows_of(copy) == rows_of(results) and session.scalars(copy.select(Post)).all() == results.objects()
    with pytest.raises(TupleRankError, match=r"pickled without their objects.*select"):
        copy.objects()


def test_select_in_sqlmodel_and_fastapi_pagination(db):
    sqlmodel.SQLModel.metadata.create_all(db.engine)
    db.insert("song", SONGS)
    results, second = (
        TupleRank(db.engine, sqlmodel.SQLModel).search("moon", 22),
        fastapi_pagination.Params(page=2, size=5),
    )
    order = [hit.key["id"] for hit in results]
    assert order != sorted(order)
    with sqlmodel.Session(db.engine) as session:
        assert ids(session.exec(results.select(Song))) == order
        assert ids(session.exec(results.select(Song).where(Song.id > 9).distinct())) == [n for n in order if n > 9]
        page = paging.paginate(session, results.select(Song), second)
        assert (ids(page.items), page.total) == (order[5:10], 22)


def test_select_in_flask_sqlalchemy(db):
    app, orm = flask.Flask(__name__), flask_sqlalchemy.SQLAlchemy()

    class Tune(orm.Model):
        id = sa.Column(sa.Integer, primary_key=True)
        title = sa.Column(sa.Text)

    app.config["SQLALCHEMY_DATABASE_URI"] = db.engine.url
    orm.init_app(app)
    with app.app_context():
        db.callback(orm.engine.dispose)
        orm.create_all()
        db.insert("tune", SONGS)
        results = TupleRank(orm.engine, orm.Model).search("moon", 22, session=orm.session)
        page = orm.paginate(results.select(Tune), page=2, per_page=5)
        assert (page.items, page.total) == (results.objects()[5:10], 22)
        by_id = results.select(Tune).order_by(None).order_by(Tune.id)
        assert ids(orm.paginate(by_id, page=1, per_page=5).items) == sorted(ids(results.objects()))[:5]


def test_the_work_of_a_select_grows_with_k_and_not_with_its_square(sqlite):
    """Counted in SQLite's own instructions, which no other load changes."""
    sqlmodel.SQLModel.metadata.create_all(sqlite.engine)
    sqlite.insert("song", [{"id": n, "title": "moon"} for n in range(3000)])
    ranker, work = TupleRank(sqlite.engine, sqlmodel.SQLModel), []
    for k in 300, 3000:
        statement, steps = ranker.search("moon", k).select(Song).limit(10), []
        with sqlite.engine.connect() as connection:
            connection.connection.driver_connection.set_progress_handler(lambda steps=steps: steps.append(1), 100)
            assert len(connection.execute(statement).all()) == 10
            connection.connection.driver_connection.set_progress_handler(None, 0)
        work.append(len(steps))
    assert 0 < work[1] < 15 * work[0]
