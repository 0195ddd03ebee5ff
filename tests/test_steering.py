"""Words that name tables, columns and links, and words that stand in different rows."""

import pytest

from tests.support import labels, rows_of

ATLAS = """
CREATE TABLE region (id integer PRIMARY KEY, name text, capital text, population integer, highest_peak text);
CREATE TABLE town (id integer PRIMARY KEY, name text, population integer, region_id integer REFERENCES region);
CREATE TABLE person (id integer PRIMARY KEY, name text);
CREATE TABLE survey (id integer PRIMARY KEY, name text, rainfall_total integer, town_id integer REFERENCES town,
    ordered_by_id integer REFERENCES person, signed_by_id integer REFERENCES person);
CREATE TABLE adjoins (region_id integer REFERENCES region, other_id integer REFERENCES region);
CREATE TABLE league (id integer PRIMARY KEY, name text);
CREATE TABLE league_region (league_id integer REFERENCES league, region_id integer REFERENCES region);
INSERT INTO region VALUES (1, 'Norland', 'Brill', 900, 'Tor'), (2, 'Sudmark', 'Oakby', 500, 'Fell'),
    (3, 'Ostia', 'Wick', 100, 'Pike');
INSERT INTO town VALUES (1, 'Brill', 50, 1), (2, 'Crewe', 20, 1), (3, 'Oakby', 30, 2), (4, 'Ostia', 5, 2);
INSERT INTO person VALUES (1, 'Ada Quill'), (2, 'Bo Reed');
INSERT INTO survey VALUES (1, 'Spring', 7, 2, 1, 2), (2, 'Autumn', 9, 3, 2, 1);
INSERT INTO adjoins VALUES (1, 2), (2, 1);
INSERT INTO league VALUES (1, 'Hansa'), (2, 'Entente');
INSERT INTO league_region VALUES (1, 1), (1, 3), (1, 2), (2, 2);
"""


@pytest.fixture
def atlas(db):
    return db.run(ATLAS).ranker()


def test_names_steer(atlas):
    meant = {"crewe rainfall": "Spring", "towns in sudmark": "Oakby", "which region is crewe in": "Norland"}
    meant |= {"what adjoins norland": "Sudmark", "signed by quill": "Autumn", "ordered by quill": "Spring"}
    meant |= {"league of crewe": "Hansa"}
    assert {query: labels(atlas.search(query, 1))[0] for query in meant} == meant
    assert {hit.table for hit in atlas.search("people", 2)} == {"person"}


def test_steering_never_leaves_the_row_that_was_named(atlas):
    assert labels(atlas.search("population brill", 1)) == ["Brill"]
    assert labels(atlas.search("what is the population of norland", 1)) == ["Norland"]


def test_the_namesake_that_is_linked_to_the_other_word_comes_first(atlas):
    results = atlas.search("ostia hansa", 2)
    assert {(hit.table, hit.label) for hit in results} == {("region", "Ostia"), ("league", "Hansa")}


def test_a_word_that_is_part_of_a_column_name_still_counts_as_text(sqlite):
    sqlite.run("""CREATE TABLE course (id integer PRIMARY KEY, name text, first_day date);
        INSERT INTO course (id, name) VALUES (1, 'Legal aid basics'), (2, 'First aid basics')""")
    assert labels(sqlite.ranker().search("first aid", 1)) == ["First aid basics"]


def test_a_paper_that_the_matches_cite_is_found_and_explained(db):
    db.run("""CREATE TABLE paper (id integer PRIMARY KEY, title text);
        CREATE TABLE cites (citing_id integer REFERENCES paper, cited_id integer REFERENCES paper);
        INSERT INTO paper VALUES (1, 'Sorting disks'), (2, 'Sorting tapes'), (3, 'Classic'), (4, 'Aside');
        INSERT INTO cites VALUES (1, 3), (2, 3), (1, 4)""")
    ranker = db.ranker()
    results = ranker.search("sorting")
    assert labels(results)[2:] == ["Classic", "Aside"]
    (word,) = ranker.explain(results[2]).words
    assert set(map(str, word.chains[:2])) == {"Sorting disks > Classic", "Sorting tapes > Classic"}


def test_a_parent_in_the_same_table_tells_namesakes_apart(db):
    ranker = db.run("""CREATE TABLE category (id integer PRIMARY KEY, name text, parent_id integer REFERENCES category);
        INSERT INTO category VALUES (1, 'Garden', NULL), (2, 'Kitchen', NULL), (3, 'Tools', 1), (4, 'Tools', 2),
            (5, 'Knives', 2), (6, 'Seeds', 1)""").ranker()
    assert [rows_of(ranker.search(query, 1)) for query in ("garden tools", "kitchen tools", "kitchen")] == [
        [("category", number)] for number in (3, 4, 2)
    ]
