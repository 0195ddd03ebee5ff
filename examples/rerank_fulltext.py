"""Re-rank a PostgreSQL full-text query by the links of its matches, on the Pagila sample database.

python examples/rerank_fulltext.py postgresql+psycopg://localhost/pagila "dinosaur -drama"
"""

import sys

from sqlalchemy import MetaData, Table, create_engine, func, select

from tuplerank import TupleRank

engine = create_engine(sys.argv[1])
film = Table("film", MetaData(), autoload_with=engine, include_columns=["film_id", "fulltext"], resolve_fks=False)
words = func.websearch_to_tsquery("english", sys.argv[2])
matches = select(film.c.film_id, func.ts_rank(film.c.fulltext, words)).where(film.c.fulltext.op("@@")(words))

ranker = TupleRank(engine)
print("The matches, re-ranked:")
for hit in ranker.related(matches, k=5, include_start=True, within=matches):
    print(f"  {hit.score:.4f} {hit.label}")
print("The actors nearest to them:")
for hit in ranker.related(matches, k=3, tables=["actor"]):
    print(f"  {hit.score:.4f} {hit.label}")
