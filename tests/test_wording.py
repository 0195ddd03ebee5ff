"""Questions, stop words, synonyms, and the loose ways in which a word may be typed."""

import pytest

from tests.support import MUSIC, labels, rows_of
from tests.test_text import notes
from tuplerank import Config, TupleRankError
from tuplerank.search.options import Options

# What is stored, and what is typed. Each pair is also tried the other way round.
BOTH_WAYS = [
    ("tooth brush", "toothbrush"),
    ("e mail", "email"),
    ("hi-fi", "hi fi"),
    ("getUserName", "get user name"),
    ("HTTPServer", "http server"),
    ("500 ml", "500ml"),
    ("2 TB", "2tb"),
    ("00731", "731"),
    ("AB007", "ab7"),
    ("(617) 555-0134", "6175550134"),
    ("020 7946 0958", "0207 946 0958"),
    ("+44 161 496 0123", "0161 4960123"),
    ("+13125550199", "312-555-0199"),
    ("Schröder", "schroeder"),
    ("Ålesund", "aalesund"),
    ("إسلام", "اسلام"),
    ("مكتبة", "مكتبه"),
    ("علي", "على"),
    ("۴۵۶", "456"),
    ("☀️", "☀"),
    ("👋🏿", "👋"),
]


@pytest.mark.parametrize("reverse", [False, True])
def test_other_ways_to_write_a_word(db, reverse):
    pairs = [pair[::-1] if reverse else pair for pair in BOTH_WAYS]
    ranker = notes(db, [f"note {stored} here" for stored, _ in pairs])
    found = {typed: ranker.search(typed, 1) for _, typed in pairs}
    assert {typed: rows_of(each) for typed, each in found.items()} == {
        typed: [("note", number)] for number, (_, typed) in enumerate(pairs)
    }
    assert [typed for typed, each in found.items() if each.corrections or not each[0].snippet.spans] == []


def test_the_inside_of_a_word(sqlite):
    ranker = notes(sqlite, ["Pump 77XK4410B", "Smartphone case", "olive oil", "parseHeader", "القمر"])
    for typed, number in ("xk4410", 0), ("4410", 0), ("phone", 1), ("header", 3), ("قمر", 4):
        assert rows_of(ranker.search(typed)) == [("note", number)]
    assert ranker.search("oil live").ignored == ["live"]


def test_compounds_in_a_language_that_has_them(sqlite):
    ranker = notes(sqlite, ["Regenjacke", "Jacke", "Tasche für die Arbeit", "Haustür"], language="german")
    assert labels(ranker.search("jacken")) == ["Jacke", "Regenjacke"]
    assert labels(ranker.search("arbeitstasche")) == ["Tasche für die Arbeit"]
    assert labels(ranker.search("tür")) == ["Haustür"]


def test_no_number_becomes_another(sqlite):
    ranker = notes(sqlite, ["132gb", "3.5 inch", "12 34", "A40", "48151", "1.5l"])
    for typed in "32gb", "35", "1234", "a4", "4815", "48152", "15l", "5.3":
        assert labels(ranker.search(typed)) == [], typed


def test_synonyms(db):
    groups = [["couch", "sofa"], ["nyc", "new york", "big apple"]]
    ranker = notes(db, ["Grey sofas", "Grey table", "Flat in New York", "NYC map", "New table"], synonyms=groups)
    results = ranker.search("grey couch")
    assert (labels(results)[0], results[0].snippet) == ("Grey sofas", "<mark>Grey</mark> <mark>sofas</mark>")
    assert labels(ranker.search("nyc")) == ["NYC map", "Flat in New York"]
    assert labels(ranker.search("new york")) == ["Flat in New York", "NYC map", "New table"]
    assert set(labels(ranker.search("big apple"))) == {"Flat in New York", "NYC map"}
    assert ranker.facets("couch") == {"note": 1}
    assert not ranker.search('"couch"') and labels(ranker.search("grey -couch", 1)) != []


@pytest.mark.parametrize(("typed", "loose"), [("couch", "sofa"), ("mueller", "Müller"), ("login", "log-on logIn2")])
def test_the_worst_exact_match_comes_before_the_best_loose_one(sqlite, typed, loose):
    sqlite.run("""CREATE TABLE item (id integer PRIMARY KEY, name text, body text);
        CREATE TABLE sale (id integer PRIMARY KEY, item_id integer REFERENCES item)""")
    long = " ".join(f"filler{letter}" for letter in "abcdefghij" * 90)
    short = [{"id": number, "name": "other", "body": "short"} for number in range(3, 60)]
    sqlite.insert(
        "item", [{"id": 1, "name": loose, "body": loose}, {"id": 2, "name": "x", "body": f"{long} {typed}"}, *short]
    )
    sqlite.insert("sale", [{"id": number, "item_id": 1} for number in range(500)])
    assert rows_of(sqlite.ranker(synonyms=[["couch", "sofa"]]).search(typed, 2)) == [("item", 2), ("item", 1)]


def test_the_accents_that_were_typed_come_first(sqlite):
    ranker = notes(sqlite, ["resume", "résumé", "👍", "👍🏽"])
    assert [labels(ranker.search(typed)) for typed in ("résumé", "resume", "👍🏽")] == [
        ["résumé", "resume"],
        ["resume", "résumé"],
        ["👍🏽", "👍"],
    ]


def test_several_languages_and_stems_that_need_their_accents(db):
    titles = ["Running shoes", "Alte Bücher", "Les journaux", "Новые книги", "Informação", "World war"]
    ranker = notes(db, titles, language=["english", "german", "french", "russian", "portuguese"])
    for number, typed in enumerate(["runs", "buch", "journal", "книга", "informações", "war history"]):
        assert rows_of(ranker.search(typed)) == [("note", number)]


def test_a_refresh_files_words_as_a_build_does(db):
    db.run("CREATE TABLE note (id integer PRIMARY KEY, title text)")
    ranker = db.ranker(language=["english", "portuguese"])
    db.insert("note", [{"id": 1, "title": "informacao Informação getTotal 0042 64GB"}, {"id": 2, "title": "plain"}])
    ranker.install()
    ranker.build()
    db.run("UPDATE note SET title = 'informacao setTotal Müller 042' WHERE id = 1")
    assert not ranker.refresh().rebuilt
    with ranker._service.context(Options()) as context:
        refreshed = context.view.snapshot.identifier
    ranker.build()
    with ranker._service.context(Options()) as context:
        assert context.view.snapshot.identifier == refreshed


def test_typing_with_a_typo_or_an_unfinished_earlier_word(sqlite):
    ranker = notes(sqlite, ["Dishwasher", "Alexandra Petrov", "Ivan Petrov", "Alex Stone", "Alex Petrov"])
    assert labels(ranker.search("dihswa", prefix=True)) == ["Dishwasher"]
    assert labels(ranker.search("alex pet", 2, prefix=True)) == ["Alex Petrov", "Alexandra Petrov"]
    assert labels(ranker.search("alexan pet", 1, prefix=True)) == ["Alexandra Petrov"]


def test_stop_words_weigh_nothing_in_a_question(db):
    ranker = notes(db, ["What is it that we do", "Tides and currents", "It", "The Who", "The end", "Currents"])
    asked, bare = ranker.search("what is it that causes the tides?"), ranker.search("tides")
    assert [(hit.label, hit.score) for hit in asked] == [(hit.label, hit.score) for hit in bare]
    assert asked.ignored == ["causes"] and ranker.facets("what are the tides") == {"note": 1}
    assert labels(ranker.search("the currents")) == ["Currents", "Tides and currents"]


def test_names_made_of_stop_words_are_found(sqlite):
    ranker = notes(sqlite, ["It", "The Who", "Who cares about it", "Vitamin C pills", "Vitamin A pills", "WHO advice"])
    meant = {"it": "It", "the who": "The Who", "vitamin a": "Vitamin A pills", "vitamin a pills": "Vitamin A pills"}
    meant |= {"advice from the WHO": "WHO advice"}
    assert {query: labels(ranker.search(query, 1))[0] for query in meant} == meant
    assert labels(sqlite.run(MUSIC).ranker().search("albums by the who", 1)) == ["Tommy"]


def test_stop_words_follow_the_language_and_the_configuration(sqlite):
    assert labels(notes(sqlite, ["die Katze", "die Maus", "the dog"], language="german").search("die katze")) == [
        "die Katze"
    ]
    assert len(sqlite.ranker(stop_words=[]).search("the katze")) == 2
    assert labels(sqlite.ranker(stop_words=["Maus"]).search("maus dog")) == ["the dog"]


def test_objectrank_takes_the_words_as_they_are(sqlite):
    ranker = notes(sqlite, ["the sofa", "the toothbrush", "couch"], synonyms=[["couch", "sofa"]])
    results = ranker.search("the couch", ranking="objectrank")
    assert len(results) == 3 and len({hit.score for hit in results}) == 1
    assert labels(ranker.search("couch", ranking="objectrank")) == ["couch"]
    assert not ranker.search("tooth brush", ranking="objectrank")


def test_a_valid_word_is_left_alone_when_the_rest_matches(sqlite):
    ranker = notes(sqlite, ["brown house", "brown fence"])
    results = ranker.search("brown horse")
    assert (results.corrections, results.ignored) == ({}, ["horse"])
    assert ranker.search("brown huose").corrections == {"huose": "house"}
    assert ranker.search("horse").corrections == {"horse": "house"}


def test_a_pasted_dash_excludes_nothing(db):
    titles = ["File systems -support for large disks", "File systems", "quick red fox", "quick fox", "Shirt -Red"]
    ranker = notes(db, titles)
    assert labels(ranker.search(titles[0], 1)) == titles[:1]
    assert labels(ranker.search("systems -support")) == ["File systems"]
    assert labels(ranker.search("quick -red fox")) == ["quick fox"]
    assert not ranker.search("shirt -red")


def test_frequency_and_length_count_in_long_texts(sqlite):
    def text(times, length):
        return " ".join(["glacier and"] * times + [f"filler{number % 7}x" for number in range(length - 2 * times)])

    ranker = notes(sqlite, [text(1, 400), text(1, 100), text(4, 100), text(0, 100)])
    assert rows_of(ranker.search("glacier")) == [("note", 2), ("note", 1), ("note", 0)]


def test_a_match_deep_in_a_long_text_gets_its_snippet(db):
    filler = "<p>plain words, more-or-less the same</p> " * 8000
    ranker = notes(db, [f"{filler} a rare Néedle {filler}"])
    snippet = ranker.search("needle")[0].snippet
    assert "a rare <mark>Néedle</mark>" in snippet and "<p>" not in snippet.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"language": ["english", "germn"]}, "did you mean 'german'"),
        ({"language": []}, "give from 1"),
        ({"stop_words": "the"}, "give a list"),
        ({"synonyms": ["couch", "sofa"]}, "lists of two or more"),
        ({"synonyms": [["couch"]]}, "lists of two or more"),
        ({"synonyms": {"couch": "sofa"}}, "lists of two or more"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(TupleRankError, match=message):
        Config(**settings)
