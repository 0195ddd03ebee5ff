"""Examples for learning, as people save them."""

from pathlib import Path

import pytest

from tests.support import MUSIC
from tuplerank import TupleRankError

PLACES = """CREATE TABLE city (country text, name text, about text, PRIMARY KEY (country, name));
    INSERT INTO city VALUES ('CH', 'Zürich', 'a lake'), ('-', '=1', 'odd');"""


@pytest.fixture
def read(sqlite):
    weights = sqlite.run(MUSIC + PLACES).ranker().weights

    def read_text(text, encoding="utf-8", **options):
        Path("examples.csv").write_bytes(text.encode(encoding))
        found = weights.read_examples(csv="examples.csv", **options)
        return [(query, table, *key, grade) for query, (table, key), grade in found]

    return read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        'search,track,1\n"polly, live",track,6,2.5\n',
        'query,table,key,grade\r\nsearch,track,1,\r\n\r\n"polly, live", Track ,6,2.5\r\n,,,\r\n',
        "Clicks of 2026\nExported;2026-01-02\n\nQuery;Table;Key;Grade\nsearch;track;1;1\npolly, live;track;6;2,5",
        "Anfrage\tTabelle\tSchlüssel\tNote\nsearch\ttrack\t1\npolly, live\ttrack\t6\t2.5",
        "sep=|\nid|clicked_at|Clicks|TrackId|Search term\n7|2026-01-02|1|1|search\n8|2026-01-03|2.5|6|polly, live",
        'id,query_id,query,type,row_id,relevance\n7,1,search,track,1,yes\n8,2,"polly, live",track,6,2.5',
        'q,table,id,rank,grade\nsearch,track,1,3,1\n"polly, live",track,6,4,2.5',
    ],
)
def test_a_file_reads_alike_however_it_was_saved(read, text, encoding):
    assert read(text, encoding) == [("search", "track", "1", 1), ("polly, live", "track", "6", 2.5)]


def test_the_table_may_be_given_apart(read):
    for text in "polly,1,2", "query,id,grade\npolly,1,2", "polly,track,1,2":
        assert read(text, table="track") == [("polly", "track", "1", 2)]


@pytest.mark.parametrize(
    "text",
    [
        "lake,city,CH,Zu\u0308rich",
        "name,country,table,query\nZürich,CH,city,lake",
        "query,table,key 1,key 2\nlake,city,CH,Zürich",
        'query,table,key\nlake,city,"{""name"": ""Zürich"", ""country"": ""CH""}"',
    ],
)
def test_a_key_may_have_several_columns(read, text):
    assert read(text) == [("lake", "city", "CH", "Zürich", 1)]


def test_the_apostrophe_that_guards_a_formula_is_dropped(read):
    assert read("'-lake,city,'-,'=1\n'tis,track,1") == [("-lake", "city", "-", "=1", 1), ("'tis", "track", "1", 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no examples"),
        ("query,table,key\n", "no examples"),
        ("polly,track,1\npolly,track,99", r"line 2: There is no row of 'track' whose \(id\) is \(99\)"),
        ("lake,city,CH,Bern\npolly,track,1", "line 1: There is no row"),
        ("polly,trak,1\npolly,track,1", "line 1: Unknown table 'trak'; did you mean 'track'"),
        ("polly,1", "--table"),
        ("polly,track,1\n,track,1", "line 2: The query is empty"),
        ("polly,track,1,high", "line 1: The grade is 'high'"),
        ("polly;track;1;1,200", "thousands comma"),
        ("polly,track,1,1,1", "Give the query, the table, its key"),
        ("query,table,a,b\npolly,track,1,2", "Name that column `key`"),
        ("polly,track,1\n" * 100_001, "too many"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(TupleRankError, match=message):
        read(text)


def test_a_select_is_read_by_its_names_or_in_order(db):
    weights = db.run(MUSIC).ranker().weights
    for columns in "name, 'track', id, 2", "2 AS clicks, id AS track_id, name AS query":
        found = weights.read_examples(sql=f"SELECT {columns} FROM track WHERE name LIKE 'Lit%'")
        assert found == [("Lithium", ("track", (2,)), 2)]
