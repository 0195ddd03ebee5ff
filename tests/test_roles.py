"""Details, subtypes, bookkeeping and copied names."""

import pytest
import sqlalchemy as sa

from tests.support import labels, rows_of

SHOP = """
CREATE TABLE product (id integer PRIMARY KEY, name text);
CREATE TABLE product_tags (id integer PRIMARY KEY, product_id integer REFERENCES product, tag text);
CREATE TABLE facts (id integer PRIMARY KEY, product_id integer REFERENCES product, name text, value text);
CREATE TABLE product_translations (product_id integer REFERENCES product, locale text, name text,
    PRIMARY KEY (product_id, locale));
CREATE TABLE dimensions (product_id integer PRIMARY KEY REFERENCES product, packing text);
CREATE TABLE maker (id integer PRIMARY KEY, name text);
CREATE TABLE book (product_ptr_id integer PRIMARY KEY REFERENCES product, blurb text,
    maker_id integer REFERENCES maker);
CREATE TABLE audit_log (id integer PRIMARY KEY, action text, note text, product_id integer REFERENCES product,
    maker_id integer REFERENCES maker, owner_id integer REFERENCES maker);
INSERT INTO product VALUES (1, 'Kettle'), (2, 'Walden'), (3, 'Copper'), (4, 'Emma');
INSERT INTO product_tags VALUES (1, 1, 'copper'), (2, 1, 'vintage'), (3, 2, 'vintage'), (4, NULL, 'stray');
INSERT INTO facts VALUES (1, 1, 'finish', 'hammered');
INSERT INTO product_translations VALUES (1, 'de', 'Wasserkessel');
INSERT INTO dimensions VALUES (1, 'crate');
INSERT INTO maker VALUES (1, 'Ticknor'), (2, 'Smithy');
INSERT INTO book VALUES (2, 'a cabin by a pond', 1), (4, 'a match by a meddler', 1);
INSERT INTO audit_log VALUES (1, 'rename', 'Kettle', 3, 2, 2), (2, 'purge', 'obsolete', 1, 2, 2);
"""


def roles(ranker):
    return {table.name: table.role for table in ranker.schema.tables}


def test_a_detail_lends_its_words_to_its_owner(db):
    ranker = db.run(SHOP).ranker()
    for word in "hammered", "wasserkessel", "crate", "copper vintage":
        results = ranker.search(word)
        assert rows_of(results)[0] == ("product", 1)
    assert rows_of(ranker.search("hammered")) == [("product", 1), ("facts", 1)]
    assert rows_of(ranker.search("kettle")) == [("product", 1)]
    assert "<mark>hammered</mark>" in ranker.search("hammered")[0].snippet
    assert labels(ranker.search("copper", 2)) == ["Copper", "Kettle"]
    assert "Kettle" not in labels(ranker.search("vintage -hammered"))
    assert ranker.facets("vintage hammered") == {"product": 2, "product_tags": 2, "facts": 1}
    assert rows_of(ranker.search("stray")) == [("product_tags", 4)]
    assert rows_of(ranker.search("hammered", tables="facts")) == [("facts", 1)]
    assert rows_of(ranker.search("kettle dimensions", 1)) == [("dimensions", 1)]


def test_a_subtype_and_its_parent_are_one_hit(db):
    ranker = db.run(SHOP).ranker()
    for query in "walden", "cabin", "walden pond", "ticknor cabin", "book cabin":
        results = ranker.search(query)
        assert rows_of(results)[0] == ("product", 2) and labels(results).count("Walden") == 1
    assert ranker.explain(ranker.search("ticknor", 2)[1]).words[0].value > 0
    assert [(hit.table, hit.label) for hit in ranker.search("walden", 1, tables="book")] == [("book", "Walden")]
    assert rows_of(ranker.related(("maker", 1), 2, tables=["product"])) == [("product", 2), ("product", 4)]
    assert "Walden" not in labels(ranker.related(("book", 2))) + labels(ranker.related(("product", 2)))
    whole = rows_of(ranker.search("vintage ticknor", 20))
    assert len(set(whole)) == len(whole) > 3
    assert [row for n in range(len(whole)) for row in rows_of(ranker.search("vintage ticknor", 1, n))] == whole


def test_filters_apply_to_the_owner(db):
    ranker, product = db.run(SHOP).ranker(), sa.table("product", sa.column("id"))
    only = sa.select(product.c.id).where(product.c.id == 2)
    for how in "within", "scope":
        assert [labels(ranker.search(word, **{how: only})) for word in ("vintage", "cabin")] == [["Walden"]] * 2
    assert ranker.search("hammered", scope=only).ignored == ["hammered"]


def test_hidden_rows_lend_no_snippet_label_or_count(postgresql):
    role, url = postgresql.run(SHOP).new_role()
    postgresql.run(f"""GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role};
        ALTER TABLE facts ENABLE ROW LEVEL SECURITY; ALTER TABLE product ENABLE ROW LEVEL SECURITY;
        CREATE POLICY most ON product USING (id <> 2)""")
    ranker = postgresql.ranker()
    with postgresql.new_engine(url).connect() as session:
        assert not any("hammered" in hit.snippet for hit in ranker.search("hammered", session=session))
        assert ranker.facets("hammered", session=session) == {}
        assert labels(ranker.search("cabin", 1, tables="book", session=session)) == ["book 2"]
        assert "Walden" not in labels(ranker.search("cabin", session=session))


def test_bookkeeping_takes_no_part_unless_it_is_asked_for(db):
    ranker = db.installed(SHOP)
    assert ranker.search("obsolete").ignored == ["obsolete"] and ranker.facets("kettle") == {"product": 1}
    assert labels(ranker.search("smithy")) == labels(ranker.search("smithy", ranking="objectrank")) == ["Smithy"]
    assert not ranker.related(("maker", 2)) and "Smithy" in labels(ranker.related(("audit_log", 1)))
    assert rows_of(ranker.search("obsolete", 1, tables="audit_log")) == [("audit_log", 2)]
    assert rows_of(ranker.search("audit_log:obsolete")) == [("audit_log", 2)]
    assert len(ranker.search("smithy", tables="audit_log")) == 2
    ranker.cache.add("purge", 1, tables="audit_log"), ranker.cache.words()
    assert db.query(f"SELECT query, id FROM {db.ours('ranked_audit_log')}") == [("purge", 2)]
    for settings in {"role": "entity"}, {"text": ["note"]}:
        assert db.ranker(tables={"audit_log": settings}).search("obsolete")
    assert not db.ranker(tables={"maker": {"role": "bookkeeping"}}).search("smithy")


@pytest.mark.parametrize(
    ("table", "columns", "is_bookkeeping"),
    [
        ("schema_migrations", "version", True),
        ("flyway_schema_history", "version, description, checksum, installed_by, success", True),
        ("sessions", "payload, last_activity", True),
        ("cache", "key, value, expiration", True),
        ("delayed_jobs", "handler, attempts", True),
        ("solid_queue_processes", "hostname", True),
        ("versions", "item_type, item_id, event, object", True),
        ("activity_log", "description", True),
        ("logs", "message, created_at", True),
        ("article_revisions", "article_id, title", True),
        ("articles_history", "title", True),
        ("pg_search_documents", "content", True),
        ("migrations", "species, route, season", False),
        ("sessions", "title, room", False),
        ("caches", "name, hint", False),
        ("jobs", "title, company, salary", False),
        ("tasks", "title, worker_id", False),
        ("article_versions", "article_id, version, title", False),
        ("workout_logs", "exercise, notes", False),
        ("blogs", "name, level", False),
        ("activities", "name, level", False),
    ],
)
def test_bookkeeping_is_told_by_name_and_columns(sqlite, table, columns, is_bookkeeping):
    sqlite.run(f"""CREATE TABLE articles (id integer PRIMARY KEY, title text);
                   CREATE TABLE {table} (id integer PRIMARY KEY, {columns})""")
    assert (roles(sqlite.ranker())[table] == "bookkeeping") == is_bookkeeping


def test_a_database_of_nothing_but_logs_is_searched(sqlite):
    sqlite.run("CREATE TABLE logs (id integer PRIMARY KEY, message, at); INSERT INTO logs VALUES (1, 'disk full', 0)")
    assert labels(sqlite.ranker().search("disk")) == ["disk full"]


def test_a_log_that_only_links_passes_nothing(sqlite):
    sqlite.run(f"""{SHOP}
        CREATE TABLE access_log (product_id integer REFERENCES product, maker_id integer REFERENCES maker);
        INSERT INTO access_log VALUES (1, 2)""")
    assert labels(sqlite.ranker().search("smithy")) == ["Smithy"]
    assert "Kettle" in labels(sqlite.ranker(weights={"access_log": {"backward": 0.5}}).search("smithy"))


def test_a_copied_name_does_not_outrank_its_original(db):
    db.run("""CREATE TABLE client (id integer PRIMARY KEY, first_name text, last_name text, username text);
        CREATE TABLE parcel (id integer PRIMARY KEY, ship_name text, sent_on date, client_id integer REFERENCES client);
        INSERT INTO client VALUES (1, 'Ann', 'Roe', 'ar'), (2, 'Bo', 'Bo', 'bb'), (3, '', NULL, 'nameless');
        INSERT INTO parcel VALUES (1, 'Ann Roe', '2024-01-02', 1), (2, 'Ann Roe', NULL, 1), (3, 'Cy Gift', NULL, 2)""")
    ranker = db.ranker()
    assert labels(ranker.search("ann roe")) == ["Ann Roe", "Ann Roe · 2024-01-02", "Ann Roe · parcel 2"]
    assert ranker.search("ann roe")[0].table == "client" and rows_of(ranker.search("cy gift", 1)) == [("parcel", 3)]
    assert labels(ranker.search("bb", 1)) + labels(ranker.search("nameless")) == ["Bo", "nameless"]
