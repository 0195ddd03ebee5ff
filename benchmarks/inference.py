"""How many foreign keys inference finds again, once they are dropped from the samples; and what it adds to a build.

python -m benchmarks.inference [--misses]
"""

import sqlite3
import sys
import tempfile
import time
import tomllib
from contextlib import closing
from pathlib import Path

from benchmarks.common import print_table
from tools.samples import generate_bibliography, unpack_sqlite
from tuplerank import Config, TupleRank

SAMPLES = ["aan", "bakery", "cacm", "cf", "chinook", "geo", "mondial", "northwind"]
UNDECLARED = ["redmine", "openflights", "lahman", "medium"]
BUILDS = 3


def without_foreign_keys(path, target, keep_keys=True):
    """Copies a SQLite database, and returns its foreign keys as (table, set of columns, referenced table)."""
    declared = set()
    with closing(sqlite3.connect(target)) as db:
        db.execute("ATTACH ? AS old", [str(path)])
        tables = (
            "SELECT name FROM pragma_table_list WHERE schema = 'old' AND type = 'table' AND name NOT LIKE 'sqlite_%'"
        )
        for (table,) in db.execute(tables).fetchall():
            columns = db.execute("SELECT name, type, pk FROM pragma_table_info(?, 'old')", [table]).fetchall()
            parts = [f'"{name}" {kind}' for name, kind, _ in columns]
            if keep_keys and (key := sorted((place, f'"{name}"') for name, _, place in columns if place)):
                parts.append(f"PRIMARY KEY ({', '.join(name for _, name in key)})")
            db.execute(f'CREATE TABLE main."{table}" ({", ".join(parts)})')
            db.execute(f'INSERT INTO main."{table}" SELECT * FROM old."{table}"')
            keys = {}
            for number, _, other, column, *_ in db.execute("SELECT * FROM pragma_foreign_key_list(?, 'old')", [table]):
                keys.setdefault((number, other), set()).add(column)
            declared |= {(table, frozenset(names), other) for (_, other), names in keys.items()}
        db.commit()
    return declared


def inferred_links(ranker):
    """In the same form. A link by type is left out, since no database can declare one."""
    links = [each for each in ranker.schema.inferred if not each.when]
    return {(each.table, frozenset(each.columns), each.target) for each in links}


def measure(name, folder, keep_keys):
    target = Path(folder) / f"{name}-{keep_keys}.sqlite"
    declared = without_foreign_keys(unpack_sqlite(name, folder), target, keep_keys)
    with TupleRank(target, config=Config(), cache_dir=folder) as ranker:
        return declared, inferred_links(ranker)


def build_seconds(path, config):
    def once():
        with tempfile.TemporaryDirectory() as folder, TupleRank(path, config=config, cache_dir=folder) as ranker:
            started = time.perf_counter()
            ranker.build()
            return time.perf_counter() - started

    return min(once() for _ in range(BUILDS))


def cost(name, folder):
    """Beside a build with the same links configured, and one with no links."""
    if name == "medium":
        without_foreign_keys(generate_bibliography(name, Path(folder) / "declared"), path := Path(folder) / name)
    else:
        path = unpack_sqlite(name, folder)
    with TupleRank(path, config=Config(), cache_dir=folder) as ranker:
        count, pinned = len(ranker.schema.inferred), Config(**tomllib.loads(ranker.schema.to_toml()))
    ours, configured, unlinked = (build_seconds(path, each) for each in (Config(), pinned, Config(infer_links=False)))
    return [name, count, f"{ours / configured:.2f}", f"{ours / unlinked:.2f}"]


def main():
    rows = [[name] for name in (*SAMPLES, "all")]
    for keep_keys in True, False:
        with tempfile.TemporaryDirectory() as folder:
            measured = [measure(name, folder, keep_keys) for name in SAMPLES]
        counts = [(len(declared), len(found), len(declared & found)) for declared, found in measured]
        for row, (declared, found, right) in zip(rows, [*counts, map(sum, zip(*counts, strict=True))], strict=True):
            row += [declared] * keep_keys + [f"{right / declared:.0%}", f"{right / max(found, 1):.0%}"]
        for declared, found in measured if "--misses" in sys.argv else ():
            for sign, links in ("missed", declared - found), ("extra", found - declared):
                for table, columns, target in sorted(links, key=str):
                    print(f"{keep_keys=} {sign}: {table}.{'+'.join(sorted(columns))} to {target}")
    print_table(["Sample", "Foreign keys", "Found", "Right", "Found, with no key at all", "Right"], rows)
    with tempfile.TemporaryDirectory() as folder:
        headers = ["Database", "Inferred links", "Build, times one with them configured", "Times one with none"]
        print_table(headers, (cost(name, folder) for name in UNDECLARED if "--misses" not in sys.argv))


if __name__ == "__main__":
    main()
