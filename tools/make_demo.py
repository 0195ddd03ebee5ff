"""Write tuplerank/demo/papers.sqlite from demo_papers.tsv.

The rows are bibliographic facts from the reference lists of the five papers that tuplerank implements.
In the first column, `=X` marks one of those five, and other letters say which of them cite the row.
"""

import csv
import sqlite3
from contextlib import closing
from pathlib import Path

HERE = Path(__file__).parent
TARGET = HERE.parent / "tuplerank" / "demo" / "papers.sqlite"
TABLES = """
CREATE TABLE venue (id integer PRIMARY KEY, name text NOT NULL);
CREATE TABLE author (id integer PRIMARY KEY, name text NOT NULL);
CREATE TABLE paper (id integer PRIMARY KEY, title text NOT NULL, year integer, venue_id integer REFERENCES venue);
CREATE TABLE paper_author (paper_id integer NOT NULL REFERENCES paper, author_id integer NOT NULL REFERENCES author,
    position integer NOT NULL, PRIMARY KEY (paper_id, author_id));
CREATE TABLE citation (citing_id integer NOT NULL REFERENCES paper, cited_id integer NOT NULL REFERENCES paper,
    PRIMARY KEY (citing_id, cited_id));
"""


def write_demo(target):
    with (HERE / "demo_papers.tsv").open(encoding="utf-8", newline="") as file:
        papers = list(csv.DictReader(file, delimiter="\t"))
    citing = {paper["cited by"][1]: number for number, paper in enumerate(papers, 1) if paper["cited by"][0] == "="}
    venues, authors = {}, {}
    target.unlink(missing_ok=True)
    with closing(sqlite3.connect(target)) as db, db:
        db.executescript(TABLES)
        for number, paper in enumerate(papers, 1):
            venue = venues.setdefault(paper["venue"], len(venues) + 1) if paper["venue"] else None
            db.execute("INSERT INTO paper VALUES (?, ?, ?, ?)", (number, paper["title"], paper["year"] or None, venue))
            for position, name in enumerate(paper["authors"].split("; "), 1):
                author = authors.setdefault(name, len(authors) + 1)
                db.execute("INSERT INTO paper_author VALUES (?, ?, ?)", (number, author, position))
            for letter in "" if number in citing.values() else paper["cited by"]:
                db.execute("INSERT INTO citation VALUES (?, ?)", (citing[letter], number))
        db.executemany("INSERT INTO venue (name, id) VALUES (?, ?)", venues.items())
        db.executemany("INSERT INTO author (name, id) VALUES (?, ?)", authors.items())


if __name__ == "__main__":
    write_demo(TARGET)
