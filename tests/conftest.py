import os
import shutil
import socket
import subprocess
from contextlib import suppress

import psycopg
import pytest
from hypothesis import HealthCheck, settings

from tests.support import Cli, Db, eventually
from tools import samples
from tools.postgres_server import Server, server_folder, unprivileged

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
def pooler(postgresql, request):
    """The URL of PgBouncer in transaction mode. A parameter gives the size of its pool."""
    if not (program := shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PgBouncer is not installed")
    folder = server_folder()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgresql.server.port} user=postgres\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        f"pool_mode = transaction\ndefault_pool_size = {getattr(request, 'param', 4)}\nserver_round_robin = 1\n"
    )
    url = f"postgresql://postgres@127.0.0.1:{port}/{postgresql.path}"

    def answers():
        with suppress(psycopg.OperationalError), psycopg.connect(url):
            return True

    with subprocess.Popen(unprivileged([program, "-q", folder / "pgbouncer.ini"])) as process:
        eventually(answers)
        yield url
        process.kill()
    shutil.rmtree(folder)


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
