"""Text as people store and type it."""

import random
import tracemalloc
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import MUSIC, labels, rows_of
from tuplerank.text.strings import Strings, pack

NOTES = "CREATE TABLE note (id integer PRIMARY KEY, title text)"
TITLES = [
    *("The Who", "Who Knows the Way Home", "AC/DC", "DC Comics", "MX-5", "MX 3 of 5", "C++", "C#", "Vitamin C"),
    *("O'Brien", "ann@example.org", "ann@other.org", "Besançon", unicodedata.normalize("NFD", "Orléans"), "Straße"),
    *(
        "कम",
        "काम",
        "数据库系统v2",
        "数学",
        "Metallica",
        "Running shoes",
        "ПРИВЕТ",
        "서울특별시",
        "red fox",
        "fox red hot",
    ),
]


def notes(db, titles, **config):
    db.run(NOTES).insert("note", [{"id": number, "title": title} for number, title in enumerate(titles)])
    return db.ranker(**config)


def test_the_row_that_was_meant_comes_first(db):
    ranker = notes(db, TITLES)
    meant = {title: title for title in TITLES}
    meant |= {"the who": "The Who", "acdc": "AC/DC", "mx5": "MX-5", "obrien": "O'Brien", "o’brien": "O'Brien"}
    meant |= {"Ann <ann@example.org>": "ann@example.org", "besancon": "Besançon", "BESANÇON": "Besançon"}
    meant |= {"Orléans": TITLES[13], "strasse": "Straße", "数据库": "数据库系统v2", "v2": "数据库系统v2"}
    meant |= {"runs": "Running shoes", "привет": "ПРИВЕТ", "서울": "서울특별시", "ｍｅｔａｌｌｉｃａ": "Metallica"}
    assert {query: labels(ranker.search(query, 1)) for query in meant} == {q: [title] for q, title in meant.items()}


def test_different_words_are_not_confused(sqlite):
    ranker = notes(sqlite, TITLES)
    for title in "C++", "C#", "कम", "काम":
        assert labels(ranker.search(title)) == [title]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ('"red fox"', {"red fox"}),
        ("“fox red”", {"fox red hot"}),
        ("fox -hot", {"red fox"}),
        ('fox -"red fox"', {"fox red hot"}),
        ("metallica or shoes", {"Metallica", "Running shoes"}),
        ("metal*", {"Metallica"}),
        ("-fox", set()),
        ("", set()),
        ("  \t", set()),
    ],
)
def test_operators(sqlite, query, expected):
    assert set(labels(notes(sqlite, TITLES).search(query))) == expected


def test_a_qualifier_picks_the_table_or_column_that_must_match(sqlite):
    ranker = sqlite.run(MUSIC).ranker()
    assert rows_of(ranker.search("album:black"))[0] == ("album", 4)
    assert rows_of(ranker.search("track:black"))[0] == ("track", 8)
    assert ranker.search("notes:polly").ignored == ["polly"]


def test_an_excluded_row_is_not_reached_either(sqlite):
    assert "Polly" not in labels(sqlite.run(MUSIC).ranker().search("nirvana -polly", 100))


def test_search_as_you_type(sqlite):
    ranker = notes(sqlite, TITLES)
    for end in range(4, 16):
        assert "ann@example.org" in labels(ranker.search("ann@example.org"[:end], 2, prefix=True))
    assert labels(ranker.search("ann@exa", 1, prefix=True)) == ["ann@example.org"]
    assert labels(ranker.search("runni", prefix=True)) == ["Running shoes"]
    assert not ranker.search("met ", prefix=True)


def test_a_typo_is_corrected_and_reported(sqlite):
    ranker = notes(sqlite, TITLES)
    results = ranker.search("metalica")
    assert (labels(results), results.corrections, results.ignored) == (["Metallica"], {"metalica": "metallica"}, [])
    literal = ranker.search("metalica", ranking="objectrank")
    assert (len(literal), literal.corrections, literal.ignored) == (0, {}, ["metalica"])


def test_stemming_follows_the_language(sqlite):
    assert labels(notes(sqlite, ["Häuser", "Katze"], language="german").search("haus")) == ["Häuser"]
    assert not sqlite.ranker(language="none").search('"haus"')


def test_hostile_queries_raise_nothing(db):
    ranker = notes(db, TITLES)
    for query in (
        "'twas",
        'moon or "',
        "or",
        "a::b",
        "'\":*",
        "%",
        "x'); DROP TABLE note;--",
        "\0",
        "\ud800",
        "* " * 5000,
    ):
        assert ranker.search(query).exact
    assert db.query("SELECT count(*) FROM note") == [(len(TITLES),)]


def test_any_unicode_is_a_query(sqlite):
    ranker = notes(sqlite, TITLES)
    pieces = st.one_of(st.text(max_size=6), st.sampled_from([*TITLES, *'"-*: ', " or ", "note:", "title:", "notes"]))

    @settings(max_examples=400)
    @given(st.lists(pieces, max_size=8).map("".join), st.booleans(), st.sampled_from(["relevance", "objectrank"]))
    def check(query, prefix, ranking):
        results = ranker.search(query, prefix=prefix, ranking=ranking)
        assert [hit.score for hit in results] == sorted((hit.score for hit in results), reverse=True)
        assert all(0 <= start < end <= len(hit.snippet.text) for hit in results for start, end in hit.snippet.spans)

    check()


def test_megabytes_in_one_row_harm_no_other(db):
    huge = " ".join(f"word{n % 50_000}" for n in range(300_000)) + " fox " + "x" * 1_000_000
    ranker = notes(db, [huge, "red fox"])
    results = ranker.search("fox")
    assert rows_of(results) == [("note", 1), ("note", 0)]
    assert max(len(results[1].label), len(results[1].snippet)) <= 200


def test_snippets_mark_matches_and_stay_text(sqlite):
    ranker = notes(
        sqlite, ["<b>Running</b> & \x1b[31m[red] dogs", "filler " * 100 + "a needle here " + "filler " * 100]
    )
    assert ranker.search("run dog")[0].snippet == (
        "&lt;b&gt;<mark>Running</mark>&lt;/b&gt; &amp; \ufffd[31m[red] <mark>dogs</mark>"
    )
    snippet = ranker.search("needle")[0].snippet
    assert snippet.startswith("…") and snippet.endswith("…") and "a <mark>needle</mark> here" in snippet


def test_sqlite_text_that_is_not_text(sqlite):
    sqlite.run(f"{NOTES}; INSERT INTO note VALUES (1, CAST(x'666f7820ff' AS text)), (2, x'00ff'), (3, 'a' || char(0))")
    assert labels(sqlite.ranker().search("fox")) == ["fox \ufffd"]


def test_a_long_text_with_no_spaces_takes_a_small_multiple_of_its_size(sqlite):
    text = "".join(map(chr, random.Random(0).choices(range(0x4E00, 0x5200), k=2_000_000))) + "数据库"
    notes(sqlite, ["数学"]).search("数学")
    sqlite.insert("note", [{"id": 1, "title": text}])
    tracemalloc.start()
    try:
        assert rows_of(sqlite.ranker().search('"数据库"')) == [("note", 1)]
        assert tracemalloc.get_traced_memory()[1] < 25 * len(text.encode())  # a Python string for each takes 60
    finally:
        tracemalloc.stop()


@given(st.lists(st.text("ab\x01é中😀", max_size=3), max_size=30), st.text("ab\x01é中😀", max_size=2))
def test_sorted_strings_are_found_as_python_finds_them(strings, wanted):
    stored = Strings(pack(strings := sorted(strings)))
    assert [strings[n] for n in stored.equal_to(wanted)] == [each for each in strings if each == wanted]
    assert [strings[n] for n in stored.starting_with(wanted)] == [each for each in strings if each.startswith(wanted)]
