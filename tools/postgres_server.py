"""A throwaway PostgreSQL server for tests and benchmarks, as root or not."""

import itertools
import os
import pwd
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
import testing.postgresql

OPTIONS = "-h 127.0.0.1 -F -c logging_collector=off -c max_connections=200 -c full_page_writes=off"


def installations():
    """The folders that hold initdb: on the PATH, in Debian's place, and the one in TUPLERANK_POSTGRES_BIN."""
    folders = [Path(found).resolve().parent] if (found := shutil.which("initdb")) else []
    folders += sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders += [Path(given)] if (given := os.environ.get("TUPLERANK_POSTGRES_BIN")) else []
    return [folder for folder in folders if (folder / "initdb").exists()]


def installed_binaries():
    if not (folders := installations()):
        raise RuntimeError("PostgreSQL is not installed. Install it, or name its bin folder in TUPLERANK_POSTGRES_BIN.")
    return folders[0]


def binaries_since(major):
    """None if no installation is that new."""
    versions = {each: subprocess.check_output([each / "initdb", "--version"], text=True) for each in installations()}
    return next((folder for folder, text in versions.items() if int(re.search(r"\d+", text)[0]) >= major), None)


def unprivileged(command):
    """PostgreSQL and PgBouncer refuse to run as root."""
    if os.geteuid():
        return list(map(str, command))
    user = pwd.getpwnam("nobody")
    drop = f"os.setgroups([]); os.setgid({user.pw_gid}); os.setuid({user.pw_uid})"
    script = f"import os, sys; {drop}; os.chdir('/'); os.execv(sys.argv[1], sys.argv[1:])"
    return [sys.executable, "-I", "-S", "-c", script, *map(str, command)]


def server_folder():
    folder = Path(tempfile.mkdtemp(prefix="tuplerank-"))
    if os.geteuid() == 0:
        shutil.chown(folder, "nobody")
    return folder


class Server:
    def __init__(self, options=OPTIONS, copy_of=None, binaries=None):
        """With `copy_of`, it is a read-only replica of that server."""
        self.folder, self.binaries = server_folder(), binaries or installed_binaries()
        self._numbers = itertools.count()
        wrappers = {name: self._wrapper(name) for name in ("initdb", "postgres")}
        self._server = testing.postgresql.Postgresql(
            base_dir=str(self.folder), auto_start=0, postgres_args=options, **wrappers
        )
        for name in "data", "tmp":
            (self.folder / name).mkdir(0o700)
            shutil.chown(self.folder / name, self.folder.stat().st_uid)
        self._server.settings["initdb_args"] = "-U postgres -A trust -E UTF8 --locale=C --no-sync"
        if copy_of:
            self._server.poststart = lambda: None
            backup = [self.binaries / "pg_basebackup", "-d", copy_of.url(), "-c", "fast", "-RND", self.folder / "data"]
            subprocess.run(unprivileged(backup), check=True, capture_output=True)
        self._server.setup()
        self._server.start()
        self.port = self._server.settings["port"]

    def url(self, database="postgres", user="postgres"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{database}"

    def execute(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self, template="template1", encoding="UTF8"):
        name = f"db{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {template} ENCODING '{encoding}'")
        return name

    def restart(self):
        self._server.terminate(signal.SIGINT)
        self._server.start()

    def stop(self):
        self._server.stop(signal.SIGQUIT)
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()

    def _wrapper(self, name):
        path = self.folder / name
        path.write_text(f'#!/bin/sh\nexec {shlex.join(unprivileged([self.binaries / name]))} "$@"\n')
        path.chmod(0o755)
        return str(path)
