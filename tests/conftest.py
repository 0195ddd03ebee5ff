import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import Cli, Db
from tools import samples
from tools.postgres_server import Server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.setenv("TUPLERANK_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("TUPLERANK_DB", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def server():
    with Server() as started:
        yield started


@pytest.fixture
def sqlite(tmp_path):
    with Db(f"sqlite:///{tmp_path / 'test.sqlite'}") as made:
        made.run("PRAGMA user_version = 1")
        yield made


@pytest.fixture
def postgresql(server):
    name = server.new_database()
    with Db(server.url(name), server) as made:
        yield made
    server.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def cli(capsys, monkeypatch):
    return Cli(capsys, monkeypatch)


@pytest.fixture(scope="session")
def shared():
    if not samples.SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the folder `shared` is not beside the checkout")
    return samples.SHARED


@pytest.fixture(scope="session")
def sample(shared, request, tmp_path_factory):
    """Gives the URL of a sample database, which no test may change."""
    urls = {}

    def load(name, backend="sqlite"):
        if (name, backend) in urls:
            return urls[name, backend]
        if backend == "sqlite":
            url = f"sqlite:///{samples.unpack_sqlite(name, tmp_path_factory.mktemp(name))}"
        else:
            url = samples.load_postgresql(name, request.getfixturevalue("server"))
        return urls.setdefault((name, backend), url)

    return load
