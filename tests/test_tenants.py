"""Tenants by row-level security and by schema get the right rows, or are told why not."""

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

from tests.support import labels
from tuplerank import TupleRank, TupleRankError


class Base(DeclarativeBase):
    pass


class Doc(Base):
    __tablename__ = "doc"
    id: Mapped[int] = mapped_column(primary_key=True)
    title: Mapped[str]


@pytest.fixture
def application(postgresql):
    """The URL of a role that sees the tenant in a setting."""
    role, url = postgresql.new_role()
    postgresql.run(f"""
        CREATE TABLE doc (id integer PRIMARY KEY, title text, tenant integer); GRANT SELECT ON doc TO {role};
        INSERT INTO doc VALUES (1, 'launch plan', 1), (2, 'launch party', 2); ALTER TABLE doc ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON doc USING (tenant = nullif(current_setting('app.tenant', true), '')::integer)""")
    return url


def test_rows_hidden_from_the_rankers_own_role_are_reported(postgresql, application, cli, caplog):
    ranker = postgresql.ranker(url=application)
    assert not ranker.search("launch") and not ranker.search("plan")
    assert [record.getMessage()[:37] for record in caplog.records] == ["Row-level security hides rows of doc "]
    assert "BYPASSRLS" in cli.ok("status", "--db", application)
    assert cli("doctor", "--db", application).status == 1
    assert "Row-level security" in cli("search", "--db", application, "launch").err


@pytest.mark.parametrize(
    "remedy", ["CREATE POLICY search ON doc FOR SELECT TO {} USING (true)", "ALTER ROLE {} BYPASSRLS"]
)
def test_the_recipe_for_a_tenant_in_a_setting(postgresql, application, remedy, caplog):
    role, url = postgresql.new_role()
    postgresql.run(f"GRANT SELECT ON doc TO {role}; {remedy.format(role)}")
    ranker, engine = TupleRank(postgresql.new_engine(url), models=Base), postgresql.new_engine(application)
    for tenant, expected in ("1", ["launch plan"]), ("2", ["launch party"]), ("", []):
        with Session(engine) as session:
            session.execute(sa.text("SELECT set_config('app.tenant', :tenant, true)"), {"tenant": tenant})
            assert [doc.title for doc in ranker.search("launch", session=session).objects()] == expected
    assert not ranker.status().problems and not caplog.records


def test_a_snapshot_that_lacks_rows_is_not_taken_by_a_role_that_sees_them(postgresql, application):
    role = sa.make_url(application).username
    postgresql.run(f"GRANT CREATE ON DATABASE {postgresql.path} TO {role}; GRANT TRIGGER ON doc TO {role}")
    blind = postgresql.ranker(url=application)
    blind.install()
    blind.build()
    assert len(postgresql.ranker().search("launch")) == 2


@pytest.fixture
def schemas(postgresql):
    for schema, fruit in ("public", "plum"), ("a", "apple"), ("b", "pear"):
        postgresql.run(f"""CREATE SCHEMA IF NOT EXISTS {schema};
                           CREATE TABLE {schema}.doc (id integer PRIMARY KEY, title text);
                           INSERT INTO {schema}.doc VALUES (1, '{fruit} invoice')""")
    return postgresql


@pytest.mark.parametrize("models", [None, Base])
def test_an_engines_schema_map_is_followed(schemas, models):
    ranker = TupleRank(schemas.engine.execution_options(schema_translate_map={None: "a"}), models)
    results = ranker.search("invoice")
    assert [(hit.table, hit.label) for hit in results] == [("doc", "apple invoice")] and not ranker.search("plum")
    assert not models or results.objects()[0].title == "apple invoice"


@pytest.mark.parametrize("way", ["map", "search path"])
def test_one_ranker_follows_each_sessions_schema(schemas, way):
    ranker = TupleRank(schemas.engine, Base)
    ranker.install()

    def search(schema, query):
        with Session(schemas.engine) as session:
            if way == "map":
                session.connection(execution_options={"schema_translate_map": {None: schema}})
            else:
                session.execute(sa.text(f"SET LOCAL search_path = {schema}, public"))
            return [doc.title for doc in ranker.search(query, session=session).objects()]

    assert (search("a", "apple"), search("b", "apple"), search("b", "pear")) == (
        ["apple invoice"],
        [],
        ["pear invoice"],
    )
    schemas.run("INSERT INTO b.doc VALUES (2, 'quince')")
    TupleRank(schemas.engine, Base).refresh()  # as another process would
    assert search("b", "quince") == ["quince"] and labels(ranker.search("invoice")) == ["plum invoice"]


def test_a_map_to_a_schema_that_is_missing(schemas):
    with pytest.raises(TupleRankError, match="Unknown schema 'pubic'; did you mean 'public'"):
        TupleRank(schemas.engine.execution_options(schema_translate_map={None: "pubic"})).search("invoice")


def test_a_role_that_the_engine_takes_on_in_each_transaction_holds(postgresql, application):
    engine, role = postgresql.new_engine(), sa.make_url(application).username
    ranker = TupleRank(engine)
    assert len(ranker.search("launch")) == 2
    setting_up = f"SET LOCAL ROLE {role}; SET LOCAL app.tenant = 2"
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(setting_up))
    assert labels(ranker.search("launch")) == ["launch party"]


def test_mapped_objects_come_from_the_sessions_schema_whatever_the_engines(schemas):
    ranker = TupleRank(schemas.engine.execution_options(schema_translate_map={None: "a"}), Base)
    with Session(schemas.engine) as session:
        assert labels(ranker.search("plum", session=session)) == ["plum invoice"]
        assert not ranker.search("apple", session=session)


def test_a_policy_that_fails_without_its_setting_is_reported(postgresql, application):
    postgresql.run("ALTER POLICY own ON doc USING (tenant = current_setting('app.tenant')::integer)")
    assert any("Row-level" in each.description for each in postgresql.ranker(url=application).status().problems)
