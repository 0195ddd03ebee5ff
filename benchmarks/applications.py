"""Queries on the databases of real applications, each with the rows that may come first."""

import json
import sqlite3
from contextlib import closing

from tools.samples import SHARED, unpack_sqlite
from tuplerank import Config, TupleRank


def load_queries():
    return json.loads((SHARED / "data" / "judgements" / "applications.json").read_text())


def is_right(db, table, key, first):
    same = " AND ".join(f'"{column}" IS ?' for column in key)
    return any(
        db.execute(f'SELECT 1 FROM "{table}" WHERE {same} AND ({condition})', list(key.values())).fetchone()
        for name, condition in first
        if name == table
    )


def first_hits(folder, searches):
    """For each way to search, whether each query's first hit is right. A way is made from a ranker and its file."""
    queries, outcomes = load_queries(), [{} for _ in searches]
    for name in dict.fromkeys(query["database"] for query in queries):
        path = unpack_sqlite(name, folder)
        with TupleRank(path, config=Config(), cache_dir=folder) as ranker, closing(sqlite3.connect(path)) as db:
            keys = {table.name: table.key for table in ranker.schema.tables}
            for outcome, make in zip(outcomes, searches, strict=True):
                with make(ranker, path) as search:
                    for number, query in enumerate(queries):
                        if query["database"] == name:
                            outcome[number] = any(
                                is_right(db, table, dict(zip(keys[table], key, strict=True)), query["first"])
                                for table, *key in search(query["query"])[:1]
                            )
    return [[outcome[number] for number in range(len(queries))] for outcome in outcomes]
