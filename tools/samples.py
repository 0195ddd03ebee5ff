"""The public sample databases and the bibliography generator, in the folder `shared` beside the checkout."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

SHARED = Path(os.environ.get("TUPLERANK_SHARED") or Path(__file__).resolve().parents[2] / "shared")
BIBLIOGRAPHY_RATES = SHARED / "tools" / "bibliography.toml"


def unpack_sqlite(name, folder):
    path = Path(folder) / f"{name}.sqlite"
    path.write_bytes(gzip.decompress((SHARED / "data" / name / f"{name}.sqlite.gz").read_bytes()))
    return path


def load_postgresql(name, server):
    """The URL of a new database that holds the sample."""
    url = server.url(server.new_database())
    script = gzip.decompress((SHARED / "data" / name / f"{name}.postgres.sql.gz").read_bytes())
    subprocess.run([server.binaries / "psql", "-qX", url], input=script, check=True, capture_output=True)
    return url


def generate_bibliography(size, target):
    subprocess.run([sys.executable, SHARED / "tools" / "make_bibliography.py", size, str(target)], check=True)
    return target
