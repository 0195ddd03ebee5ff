"""Full-text engines as a skilled user would set them up: stemmed, joined by OR, and with function words left out."""

import re
import sqlite3
from contextlib import closing, contextmanager

import psycopg
import tantivy
from bm25s.stopwords import STOPWORDS_EN_PLUS

K = 10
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


def _wanted(texts, tables):
    return {row: text for row, text in texts.items() if text and (tables is None or row[0] in tables)}


def row_documents(ranker, path, tables):
    """One for each row, of the columns that tuplerank indexes. A skilled user would leave out bookkeeping too."""
    return _wanted(_values(ranker, path, lambda table: table.text), tables)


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
    for target, source in zip(reached.row, reached.col, strict=True):
        if rows[source] in texts and source != target:
            texts[rows[source]] += " " + labels.get(rows[target], "")
    return _wanted(texts, tables)


def all_words(text):
    return re.findall(r"\w+", text.lower())


def query_words(text):
    """A query of function words alone keeps them."""
    return [word for word in all_words(text) if word not in STOPWORDS_EN_PLUS] or all_words(text)


@contextmanager
def fts5_search(texts, words_of=query_words):
    rows = list(texts)
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("CREATE VIRTUAL TABLE doc USING fts5(body, tokenize = 'porter unicode61')")
        db.executemany("INSERT INTO doc (rowid, body) VALUES (?, ?)", enumerate(texts.values()))

        def search(text):
            query = " OR ".join(f'"{word}"' for word in words_of(text)) or '""'
            return [rows[n] for (n,) in db.execute(f"SELECT rowid FROM doc(?) ORDER BY rank LIMIT {K}", [query])]

        yield search


@contextmanager
def tantivy_search(texts, words_of=query_words):
    rows, builder = list(texts), tantivy.SchemaBuilder()
    builder.add_text_field("body", tokenizer_name="folded")
    builder.add_integer_field("id", stored=True)
    index, analyzer = tantivy.Index(builder.build()), tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple())
    for step in tantivy.Filter.lowercase(), tantivy.Filter.ascii_fold(), tantivy.Filter.stemmer("english"):
        analyzer = analyzer.filter(step)
    index.register_tokenizer("folded", analyzer.build())
    writer = index.writer(num_threads=1)
    for number, text in enumerate(texts.values()):
        writer.add_document(tantivy.Document(id=number, body=text))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()

    def search(text):
        query = index.parse_query(" ".join(f'"{word}"' for word in words_of(text)), ["body"])
        return [rows[searcher.doc(address)["id"][0]] for _, address in searcher.search(query, K).hits]

    yield search


@contextmanager
def postgresql_search(texts, server):
    rows = list(texts)
    load = """CREATE TABLE doc AS SELECT n - 1 AS id, to_tsvector('english', body) AS words
              FROM unnest(%s::text[]) WITH ORDINALITY AS given (body, n)"""
    ranked = f"""SELECT id FROM doc, websearch_to_tsquery('english', %s) AS query WHERE words @@ query
                 ORDER BY ts_rank(words, query, 1) DESC, id LIMIT {K}"""
    with psycopg.connect(server.url(server.new_database())) as db:
        db.execute(load, [list(texts.values())])
        db.execute("CREATE INDEX ON doc USING gin (words)")
        yield lambda text: [rows[n] for (n,) in db.execute(ranked, [" or ".join(re.findall(r"\w+", text))])]
