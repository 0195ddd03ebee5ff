"""`compile`: run every kind of work once on a copy of the demo database, so that its kernels are stored."""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from importlib import resources
from pathlib import Path

import sqlalchemy as sa

from tuplerank.aliases import Progress
from tuplerank.config import Config
from tuplerank.errors import TupleRankError
from tuplerank.ranker import TupleRank
from tuplerank.walk import firstuse, kernelcache

_WRITES = """
    INSERT INTO paper VALUES (-{0}, 'Ranking by random walks, once more', 2020, (SELECT min(id) FROM venue));
    INSERT INTO citation SELECT -{0}, min(id) + {0} FROM paper WHERE id > 0;
    UPDATE author SET name = name || ' Junior' WHERE id = {0};
    INSERT INTO note VALUES ('note {0}', 'On random walks', -{0});
    DELETE FROM paper_author WHERE paper_id = {0};"""
# Keys of text, and enough rows for the methods that a tiny graph would not need.
_NOTES = """CREATE TABLE note (code text PRIMARY KEY, body text, paper_id integer REFERENCES paper);
    INSERT INTO note SELECT 'n' || id, title, id FROM paper;
    INSERT INTO note SELECT a.id || ' ' || b.id, NULL, a.id FROM paper a, paper b LIMIT 5000;"""
_QUERIES = "random walk", "shiokawa objectrank", '"random walk" the -graph', "papers by shiokawa", "rankng", "ran*"


def compile_kernels(*, progress: Progress | None = None) -> None:
    """Compile all the kernels now and store them, so that no later process waits for that, even if it cannot write."""
    tables = {"paper": {"boost": "year"}, "venue": {"node_weight": "id"}}
    partitions = {"year": {"column": "paper.year"}, "topic": {"phrases": "paper.title"}}
    steps: list[tuple[str, Callable[[TupleRank], None]]] = [("searches", _search), ("related rows", _relate)]
    steps += [("learning", _learn), ("writes", _write)]
    work = [(config, *step) for config in (Config(), Config(tables=tables, partitions=partitions)) for step in steps]
    firstuse.wait_for_kernels()
    with tempfile.TemporaryDirectory() as folder:
        for done, (config, name, step) in enumerate(work):
            with resources.as_file(resources.files("tuplerank") / "demo" / "papers.sqlite") as demo:
                _run(path := shutil.copyfile(demo, Path(folder) / f"{done}.sqlite"), _NOTES)
            if progress:
                progress(name, done, len(work))
            with TupleRank(path, config=config, cache_dir=folder) as ranker:
                step(ranker)
    if not kernelcache.mark_as_complete():
        raise TupleRankError("No folder can hold the compiled kernels. Set NUMBA_CACHE_DIR to one that can.")
    if progress:
        progress("done", len(work), len(work))


def _search(ranker: TupleRank) -> None:
    for query in _QUERIES:
        for match in "near", "all":
            found = ranker.search(query, match=match, precision=1e-9)
            _ = found.total, ranker.facets(query, match=match), [ranker.explain(hit) for hit in found[:1]]
    for method in "schemarank", "power", "lookahead":
        for ranking in "relevance", "objectrank":
            ranker.search("random walk", 100, ranking=ranking, method=method, weights={"citation": {"forward": 0.1}})
    ranker.search("walk", method="lookahead", s=60)
    ranker.search("walk", within=sa.select(sa.table("paper", sa.column("id"))))
    ranker.search("walk", match="all", order_by="paper.year")


def _relate(ranker: TupleRank) -> None:
    author = ranker.search("shiokawa", tables="author")[0]
    for method in "schemarank", "power", "lookahead":
        ranker.explain(ranker.related(author, method=method, exclude_known=True, precision=1e-9)[0])
    for method in "ripple", "squeeze":
        _ = ranker.related(author, direction="inbound", method=method, precision=1e-9).total
    ranker.related(author, walk=["author", "paper", "venue"], precision=1e-9)
    ranker.related(author, returning="author/paper/venue", precision=1e-9)
    ranker.to_scipy()


def _learn(ranker: TupleRank) -> None:
    pairs = ranker.paths.read_pairs("paper", "paper", sql="SELECT * FROM citation LIMIT 30").pairs
    model = ranker.paths.discover(pairs)
    model.predict(pairs[0][0], exclude_known=True)
    model.score(*pairs[0])
    for measure in "walk", "count", "pathsim":
        ranker.paths.similar(pairs[0][0], ["paper_author", "paper_author:back"], measure)
    ranker.weights.learn([(query, hit) for query in _QUERIES[:2] for hit in ranker.search(query)[1::3]])


def _write(ranker: TupleRank) -> None:
    ranker.install()
    ranker.build()
    for number in 1, 2, 3:
        _run(Path(ranker.database_name), _WRITES.format(number))
        ranker.search("random walk")
        ranker.refresh()
    _search(ranker)
    _relate(ranker)
    ranker.cache.words(top=3, k=3)


def _run(path: Path, script: str) -> None:
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
