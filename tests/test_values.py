"""Ids, numbers, dates, UUIDs, JSON and HTML as searchable text."""

import json

import pytest

from tests.support import assert_as_fresh, labels, rows_of
from tuplerank.markup import has_markup, html_text, json_text

UUID, OTHER = "0b7e4c1a-52d3-4f68-9a21-7c3e5d8f1b04", "9d2f6a80-1c47-4e3b-b5a9-08e7c6d41f32"
SECRET = "sk_live_4eC39HqLyjWDarjtT1zdp7dc"


def test_ids_years_postcodes_and_dates_but_no_measurements(db):
    moment = "datetime" if db.is_sqlite else "timestamptz"
    db.run(f"""CREATE TABLE client (id integer PRIMARY KEY, name text, zip integer, height integer, pin_code integer);
        CREATE TABLE invoice (id integer PRIMARY KEY, note text, year float, sent {moment}, updated_at timestamp);
        INSERT INTO client VALUES (7, 'Alder', 75011, 1984, 5521), (1984, 'Birch', 10115, 7, 5522);
        INSERT INTO invoice VALUES (7, 'roof', 2016, '2016-03-05 12:00:00+00', '2020-01-01'),
            (8, 'roof', 2009, NULL, NULL), (9, 'a first edition of 1984, and 7 other novels', 2009, NULL, NULL)""")
    ranker = db.ranker()
    first = {
        ("invoice", 7): ["#7", "invoice 7", "invoice no. 7", "invoice:7", "roof 2016", "2016-03-05", "March 5, 2016"],
        ("client", 7): ["client 7", "75011"],
        ("invoice", 8): ["roof 2009", "8"],
        ("invoice", 9): ["1984"],
        ("client", 1984): ["#1984"],
    }
    for row, queries in first.items():
        assert [rows_of(ranker.search(query, 1)) for query in queries] == [[row]] * len(queries)
    assert rows_of(ranker.search("5.3.2016")) == [("invoice", 7)] and ranker.search("2016")[0].snippet.text.startswith(
        "2016"
    )
    assert not ranker.search("2020-01-01 5521")


def test_a_date_stored_as_text_does_not_outweigh_a_rows_own_year(db):
    ranker = db.run("""CREATE TABLE player (id integer PRIMARY KEY, name text, debut text);
        CREATE TABLE award (id integer PRIMARY KEY, player_id integer REFERENCES player, year integer);
        INSERT INTO player VALUES (1, 'Ann Roe', '1936-09-27'), (2, 'Ed Poe', '1914-07-11 10:00:00'), (3, 'Jo Doe', '');
        INSERT INTO award VALUES (1, 1, 1983), (2, 2, 1936)""").ranker()
    assert labels(ranker.search("award 1936", 1)) == ["Ed Poe · 1936"]


def test_uuids_with_and_without_dashes(db):
    db.run(f"""CREATE TABLE box (id uuid PRIMARY KEY, name text, batch uuid, legacy text);
        INSERT INTO box VALUES ('{UUID}', 'first', NULL, NULL),
            ('{UUID[:-1]}5', 'second', '{OTHER}', '{"a" * 8}{OTHER[8:].replace("-", "")}')""")
    ranker = db.ranker()
    for typed, label in (UUID, "first"), (OTHER, "second"), ("a" * 8 + OTHER[8:], "second"):
        assert labels(ranker.search(typed.upper(), 1)) == labels(ranker.search(typed.replace("-", ""), 1)) == [label]


def test_json_by_its_values_and_html_by_its_text(db):
    ranker = db.installed("CREATE TABLE page (id integer PRIMARY KEY, title text, body text, extra jsonb)")
    extra = {"colour": "Málaga red", "size": [4711, 0.25], "api_token": "opensesame", "note": f"<p>{SECRET}</p>"}
    body = '<div class="lead"><b>K</b>ettles<script>hidden()</script></div><p>cr&egrave;me&nbsp;s&#107;' + SECRET[2:]
    db.run(f"""INSERT INTO page VALUES (1, 'The <i>Tea</i> &amp; more', '{body}', '{json.dumps(extra)}'),
        (2, '<em>Plain</em>', 'if a <b and c> d, use a <div> tag', NULL)""")
    ranker.refresh()
    assert labels(ranker.search("kettles")) == ["The Tea & more"]
    assert ranker.search("crème")[0].snippet.text == "Kettles crème •••"
    assert "Málaga red" in ranker.search("malaga 4711")[0].snippet.text
    for word in "colour", "25", "opensesame", SECRET[8:], "lead", "hidden", "egrave":
        assert not ranker.search(f'"{word}"'), word
    assert rows_of(ranker.search("div")) == [("page", 2)]
    db.run("""UPDATE page SET extra = '["teal"]' WHERE id = 2""")
    assert not ranker.refresh().rebuilt and labels(ranker.search("teal")) == ["Plain"]
    assert_as_fresh(db, ranker)
    assert db.ranker(tables={"page": {"read_as": {"body": "plain"}}}).search("lead")


def test_a_column_of_any_type_can_be_listed(db):
    blob = "blob" if db.is_sqlite else "bytea"
    db.run(f"CREATE TABLE thing (id integer PRIMARY KEY, price numeric, ratio float, at timestamp, raw {blob})")
    db.run("INSERT INTO thing VALUES (1, 19.5, 300, '2024-03-05 14:30:00', NULL), (2, 1, 1, NULL, NULL)")
    db.query("UPDATE thing SET raw = :raw WHERE id = 1 RETURNING id", raw="naïve".encode())
    ranker = db.ranker(tables={"thing": {"text": ["price", "ratio", "at", "raw"]}})
    assert [rows_of(ranker.search(each, 1)) for each in ("19.5", "300", '"14:30"', "naive")] == [[("thing", 1)]] * 4


@pytest.mark.parametrize(
    ("stored", "seen"),
    [
        ('{"a": "x \\"y\\"", "b": {"c": [1, true, null, "z"]}}', 'x "y" · 1 · z'),
        ('{"a": "half \\ud83d", "b": "cut sho', "half ? · cut sho"),
        ('[{"type": "heading", "value": {"text": "<p>Hi</p>"}, "id": "a1"}]', "Hi"),
        ('{"type": "sedan"}', "sedan"),
        ('["a"] is a list of one', None),
        ("[red] text", None),
    ],
)
def test_json_values(stored, seen):
    assert json_text(stored) == seen


@pytest.mark.parametrize("unit", ["<", "<a ", '<a "', "<!--", "<script ", "&a", '["', '{"a":', "\\", "<br", " "])
def test_no_text_makes_the_patterns_slow(unit):
    """In quadratic time, a million characters would take hours."""
    for text in unit * (10**6 // len(unit)), '["' + unit * (10**6 // len(unit)), "<a " + unit * (10**6 // len(unit)):
        has_markup(text), json_text(text)
        assert len(html_text(text)) <= len(text)
