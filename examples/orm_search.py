"""Ranked objects of your own classes: python examples/orm_search.py"""

from library import DEMO_URL, Author, Base, Paper
from sqlalchemy import create_engine, select
from sqlalchemy.orm import Session, selectinload

from tuplerank import TupleRank

engine = create_engine(DEMO_URL)
ranker = TupleRank(engine, models=Base)

with Session(engine) as session:
    recent = select(Paper).where(Paper.year >= 2010)
    results = ranker.search("fujiwara pagerank", k=3, within=recent, session=session)
    for paper in session.scalars(results.select(Paper).options(selectinload(Paper.authors))):
        print(paper.year, paper.title, "by", ", ".join(author.name for author in paper.authors))

    print("\nWhy the first:", ranker.explain(results[0]))

    authors = ranker.related(results[0].object, k=3, tables=[Author], session=session).objects(Author)
    print("\nPeople near it:", ", ".join(author.name for author in authors))
