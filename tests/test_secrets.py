"""No credential is shown or stored by default, and ordinary codes stay searchable."""

import hashlib
import json
import random
import string
import uuid
import zlib
from pathlib import Path

import pytest

from tests.support import assert_as_fresh, labels
from tuplerank.schema.secret_values import MASK, masked

RNG = random.Random(0)


def token(length=40, letters=string.ascii_letters + string.digits):
    return "".join(RNG.choices(letters, k=length))


def stored(db):
    """All that we keep, in lower case."""
    files = [each.read_bytes() for each in Path("cache").glob("*/*")]
    parts = [zlib.decompress(data) for (data,) in db.query(f"SELECT data FROM {db.ours('snapshot_parts')}")]
    rows = [db.query(f"SELECT * FROM {db.ours(name)}") for name in ("changes", "batches", "queries", "hits")]
    return b" ".join([*files, *parts, str(rows).encode()]).lower()


def assert_hidden(db, ranker, secrets, query):
    shown = [(hit.key, hit.label, hit.snippet.text) for hit in ranker.search(query, 50)]
    assert shown
    for secret in secrets:
        assert secret not in str(shown) and secret.lower().encode() not in stored(db)
        assert not ranker.search(f'"{secret}"')


CASES = {
    "a column's name": ("account (id integer PRIMARY KEY, name text, api_key text)", "{n}, 'fox', '{word}'"),
    "a table's name": ("access_tokens (id integer PRIMARY KEY, name text, value text)", "{n}, 'fox', '{word}'"),
    "a table's key": ("auth_token (key text PRIMARY KEY, name text)", "'{token}', 'fox'"),
    "a session": ("sessions (id text PRIMARY KEY, user_agent text, payload text)", "'{short}', 'fox', '{word}'"),
    "a keyless session": ("web_sessions (id text, user_agent text, csrf_token text)", "'{short}', 'fox {n}', '{word}'"),
    "a setting's name": ("settings (name text PRIMARY KEY, value text)", "'fox_{n}_password', '{word}'"),
    "a keyless setting": ("options (name text, value text)", "'fox_{n}_secret', '{word}'"),
    "a key in JSON": ("hook (id integer PRIMARY KEY, body text)", """{n}, '{{"to": "fox", "token": "{word}"}}'"""),
    "a digest": ("person (id integer PRIMARY KEY, name text, extra text)", "{n}, 'fox', '{digest}'"),
    "a digest as key": ("upload (id text PRIMARY KEY, name text)", "'{digest}', 'fox'"),
    "a token in prose": ("note (id integer PRIMARY KEY, body text)", "{n}, 'the fox uses {token} now'"),
    "a card": ("note (id integer PRIMARY KEY, body text)", "{n}, 'the fox paid by {card}'"),
    "a URL": ("feed (id integer PRIMARY KEY, name text)", "{n}, 'fox at amqp://me:{word}@example.org'"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_credential_is_neither_shown_nor_stored(db, case):
    (table, row), secrets = CASES[case], []

    def insert(numbers):
        for n in numbers:
            values = {"word": f"zq{token(7, string.ascii_lowercase)}", "token": token(), "short": token(26)}
            values |= {"digest": hashlib.sha256(token().encode()).hexdigest(), "card": "4242424242424242"}
            secrets.extend(value for name, value in values.items() if f"{{{name}}}" in row)
            db.run(f"INSERT INTO {table.split()[0]} VALUES ({row.format(n=n, **values)})")

    db.run(f"CREATE TABLE {table}")
    insert(range(6))
    ranker = db.installed("SELECT 1")
    insert(range(6, 9))
    assert not any(secret.lower().encode() in stored(db) for secret in secrets)
    ranker.refresh()
    ranker.cache.words()
    assert_hidden(db, ranker, secrets, "fox")
    assert_as_fresh(db, ranker)
    assert any("secret" in reason for reason in ranker.schema.skipped.values())


def test_a_table_that_was_empty_at_install_gives_up_its_secrets_too(db):
    ranker, secrets = db.installed("CREATE TABLE visit (page text, extra text)"), [token() for _ in range(6)]
    db.insert("visit", [{"page": f"fox {n}", "extra": secret} for n, secret in enumerate(secrets)])
    ranker.refresh()
    assert ranker.facets("fox") == {"visit": 6}
    assert_hidden(db, ranker, secrets, "fox")


def test_a_value_that_became_a_secret_since_the_snapshot_is_masked(postgresql):
    ranker = postgresql.installed(
        "CREATE TABLE note (id integer PRIMARY KEY, body text); INSERT INTO note VALUES (1, 'fox')"
    )
    postgresql.run(f"UPDATE note SET body = 'fox {token()}'")
    assert labels(ranker.search("fox")) == [f"fox {MASK}"]


def test_listing_a_column_brings_it_back(db, cli):
    digests = [hashlib.sha1(bytes([n])).hexdigest() for n in range(6)]
    db.run("CREATE TABLE change (id integer PRIMARY KEY, title text, revision text)")
    db.insert("change", [{"id": n, "title": f"fix {n}", "revision": each} for n, each in enumerate(digests)])
    assert "change.revision" in cli.ok("schema", "--db", db.url) and not db.ranker().search(digests[3])
    ranker = db.ranker(tables={"change": {"text": ["title", "revision"]}})
    assert labels(ranker.search(digests[3])) == ["fix 3"] and not ranker.schema.skipped


def test_ordinary_codes_and_settings_stay_searchable(db):
    codes = ["9780306406157", "10.1145/3292500.3330701", "AB-1234-XL", "0b9f5d0e-6c3a-4a53-9a56-2f0f6a1f7c11"]
    db.run("CREATE TABLE item (code text PRIMARY KEY, name text); CREATE TABLE settings (name text, value text)")
    db.insert("item", [{"code": code, "name": f"item {n}"} for n, code in enumerate(codes)])
    db.insert("settings", [{"name": "site_title", "value": "Marmalade"}, {"name": "smtp_password", "value": "hunter"}])
    ranker = db.ranker()
    assert [ranker.search(code)[0].key for code in codes] == [{"code": code} for code in codes]
    assert ranker.search("marmalade") and not ranker.search("hunter")


@pytest.mark.parametrize(
    "text",
    [
        "https://example.org/blog/2024/how-we-made-our-search-ten-times-faster",
        "AbstractSingletonProxyFactoryBeanConfigurationProperties",
        "Rindfleischetikettierungsueberwachungsaufgabenuebertragungsgesetz",
        "Order 4111111111111112 has shipped",
        "01ARZ3NDEKTSV4RRFFQ69G5FAV",
        "Forgot your password: click here to get a new one",
        json.dumps({"password_min_length": 12, "sort_key": "name", "token": None}),
    ],
)
def test_ordinary_text_is_left_alone(text):
    assert masked(text) == text


@pytest.mark.parametrize(
    "text",
    [
        '{"smtp": {"user": "me", "password": "SECRET"}}',
        '{"credentials": {"a": ["SECRET"]}, "user": "me"}',
        "{'apiKey': 'SECRET', 'user': 'me'}",
        'a:2:{s:8:"password";s:6:"SECRET";s:4:"user";s:2:"me";}',
        "user: me\r\npassword: SECRET\r\n",
        "---\npassword:\n- SECRET\n- SECRET\nuser:\n- me\n",
        "X-Api-Key: SECRET\nAuthorization: Basic SECRETSECRET\nX-Name: user",
        "Server = db; Password = SECRET; user = me",
        '{"value": "SECRET", "kind": "user", "name": "DB_PASSWORD"}',
        "---\nuser: me\nclient_secret: SECRET\n",
        "https://example.org/hook?access_token=SECRET&user=me",
        '[{"name": "DB_PASSWORD", "value": "SECRET"}, {"name": "user", "value": "me"}]',
    ],
)
def test_only_the_entry_that_is_named_as_a_secret_goes(text):
    assert "SECRET" not in masked(text) and "user" in masked(text)


def test_random_ids_keep_their_rows_and_links(db):
    ids = [[token(32), str(uuid.UUID(int=RNG.getrandbits(128), version=4))] for _ in range(6)]
    db.run("""CREATE TABLE person (id text PRIMARY KEY, name text);
              CREATE TABLE tokens (id text PRIMARY KEY, name text);
              CREATE TABLE sessions (id text PRIMARY KEY, name text, data text, person_id text REFERENCES person)""")
    db.insert("person", [{"id": long, "name": "Ada"} for long, _ in ids])
    db.insert("tokens", [{"id": plain, "name": "coin"} for _, plain in ids])
    db.insert("sessions", [{"id": plain, "name": "keynote", "person_id": long} for long, plain in ids])
    ranker = db.ranker()
    assert ranker.facets("ada coin keynote") == {"person": 6, "sessions": 6, "tokens": 6} and not ranker.schema.skipped
    assert labels(ranker.related(("person", ids[0][0]))) == ["keynote"]
