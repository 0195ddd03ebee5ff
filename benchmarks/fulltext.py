"""Full-text engines as a skilled user would set them up: stemmed, joined by OR, and with function words left out."""

import re
import sqlite3
from collections import defaultdict
from contextlib import closing, contextmanager

import psycopg
import tantivy
from bm25s.stopwords import STOPWORDS_EN_PLUS

K = 10
WEIGHTS = [(1, 1), (2, 1), (1, 0.25), (1, 2), (5, 5)]  # of a row's own text and of what is joined to it
# By database, the steps that lead from a row to those whose labels belong in its document. The rest get every row
# that they reference, and what that references.
JOINS = {
    "aan": [["paper_author"]],
    "cacm": [["paper_author"], ["paper_keyword"]],
    "cf": [["paper_author"], ["paper_subject"]],
    "chinook": [["Album.ArtistId"], ["Track.AlbumId"], ["Track.AlbumId", "Album.ArtistId"]],
    "geo": [["city.state"], ["mountain.state"], ["highlow.state"], ["traverse"], ["lake_state"]],
}


def _values(ranker, path, columns_of):
    found = {}
    with closing(sqlite3.connect(path)) as db:
        for table in ranker.schema.tables:
            if table.role not in ("bookkeeping", "relation"):
                columns = ", ".join(f'"{name}"' for name in (*table.key, *columns_of(table)))
                for row in db.execute(f'SELECT {columns} FROM "{table.name}"'):
                    texts = (str(value) for value in row[len(table.key) :] if value is not None)
                    found[(table.name, *row[: len(table.key)])] = " ".join(texts)
    return found


def _documents(texts, joined, tables):
    """By row, its own text and what is joined to it."""
    documents = {row: (text, joined.get(row, "")) for row, text in texts.items() if tables is None or row[0] in tables}
    return {row: parts for row, parts in documents.items() if any(parts)}


def row_documents(ranker, path, tables):
    """One for each row, of the columns that tuplerank indexes. A skilled user would leave out bookkeeping too."""
    return _documents(_values(ranker, path, lambda table: table.text), {}, tables)


def joined_documents(ranker, path, tables):
    texts, labels = _values(ranker, path, lambda table: table.text), _values(ranker, path, lambda table: table.label)
    silent = {relation.name: {"forward": 0, "backward": 0} for relation in ranker.schema.relations}
    rows = [(table, *key.values()) for table, key in ranker.to_scipy()[1]]

    def links(names):
        return ranker.to_scipy(weights=silent | {name: {"forward": 1 / len(names), "backward": 0} for name in names})[0]

    if path.stem in JOINS:
        routes = [[links([name]) for name in route] for route in JOINS[path.stem]]
    else:
        upward = links([each.name for each in ranker.schema.relations if each.name.startswith(f"{each.source}.")])
        routes = [[upward], [upward, upward]]
    reached = sum(route[0] if len(route) == 1 else route[1] @ route[0] for route in routes).tocoo()
    joined = defaultdict(str)
    for target, source in zip(reached.row, reached.col, strict=True):
        if source != target:
            joined[rows[source]] += " " + labels.get(rows[target], "")
    return _documents(texts, joined, tables)


def all_words(text):
    return re.findall(r"\w+", text.lower())


def query_words(text):
    """A query of function words alone keeps them."""
    return [word for word in all_words(text) if word not in STOPWORDS_EN_PLUS] or all_words(text)


@contextmanager
def fts5_search(documents, words_of=query_words, weights=WEIGHTS[0]):
    rows, ranked = list(documents), f"SELECT rowid FROM doc(?) ORDER BY bm25(doc, ?, ?) LIMIT {K}"
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("CREATE VIRTUAL TABLE doc USING fts5(own, joined, tokenize = 'porter unicode61')")
        numbered = ((number, *parts) for number, parts in enumerate(documents.values()))
        db.executemany("INSERT INTO doc (rowid, own, joined) VALUES (?, ?, ?)", numbered)

        def search(text):
            query = " OR ".join(f'"{word}"' for word in words_of(text)) or '""'
            return [rows[number] for (number,) in db.execute(ranked, [query, *weights])]

        yield search


def tantivy_index(documents, numbers=None):
    """Each document is an id, its own text and what is joined to it. `numbers` has one by id, to filter on."""
    builder = tantivy.SchemaBuilder()
    for field in "own", "joined":
        builder.add_text_field(field, tokenizer_name="folded")
    builder.add_integer_field("id", stored=True)
    builder.add_integer_field("number", fast=True)
    index, analyzer = tantivy.Index(builder.build()), tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple())
    for step in tantivy.Filter.lowercase(), tantivy.Filter.ascii_fold(), tantivy.Filter.stemmer("english"):
        analyzer = analyzer.filter(step)
    index.register_tokenizer("folded", analyzer.build())
    writer = index.writer(heap_size=10**9, num_threads=1)
    for key, own, joined in documents:
        writer.add_document(tantivy.Document(id=key, own=own, joined=joined, number=numbers[key] if numbers else 0))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    return index


@contextmanager
def tantivy_search(documents, words_of=query_words, weights=WEIGHTS[0]):
    rows, boosts = list(documents), dict(zip(["own", "joined"], map(float, weights), strict=True))
    index = tantivy_index((number, *parts) for number, parts in enumerate(documents.values()))
    searcher = index.searcher()

    def search(text):
        query = index.parse_query(" ".join(f'"{word}"' for word in words_of(text)), list(boosts), boosts)
        return [rows[searcher.doc(address)["id"][0]] for _, address in searcher.search(query, K).hits]

    yield search


@contextmanager
def postgresql_search(documents, server):
    rows = list(documents)
    load = """CREATE TABLE doc AS SELECT n - 1 AS id, to_tsvector('english', body) AS words
              FROM unnest(%s::text[]) WITH ORDINALITY AS given (body, n)"""
    ranked = f"""SELECT id FROM doc, websearch_to_tsquery('english', %s) AS query WHERE words @@ query
                 ORDER BY ts_rank(words, query, 1) DESC, id LIMIT {K}"""
    with psycopg.connect(server.url(server.new_database())) as db:
        db.execute(load, [[own for own, _ in documents.values()]])
        db.execute("CREATE INDEX ON doc USING gin (words)")
        yield lambda text: [rows[n] for (n,) in db.execute(ranked, [" or ".join(re.findall(r"\w+", text))])]
