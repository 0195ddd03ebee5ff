"""Credentials by name: of a column, a table, a setting, or a key in JSON."""

import re
from functools import lru_cache

from tuplerank.schema.columns import name_words

_KEYS = "api|private|priv|access|auth|encryption|signing|session|licen[cs]e|ssh|reset|activation|master|consumer|app"
_CODES = (
    "recovery|backup|reset|verification|auth|authorization|security|otp|mfa|login|activation|unlock|device|invite"
    "|invitation"
)
_NUMBER = r"\b(credit ?card|card|cc) ?(number|num|no|nr)\b|\b(otp|totp|ssn|cvv|cvc|pin|passcode)\b"
_SECRET = re.compile(
    rf"passw(or)?d|passphrase|(secret|token|hash|hashed|credential)s?\b|{_NUMBER}"
    r"|\b((smtp|mail|db|ldap|proxy|ftp|admin|bind|user)?(pass|pwd)|pw|salt|digest|nonce|jwt|encrypted|hmac)\b"
    rf"|\b({_KEYS}) ?keys?\b|\b({_CODES}) ?codes?\b"
    r"|\bkey (material|data)\b|\bsession data\b|\bsecurity (answer|stamp)\b|\b(seed|recovery) phrase\b"
)
_NO_SECRET = re.compile(r"\b(id|type|kind|status|tags?|(boarding|season|day) pass)$")
_SECRET_NUMBER = re.compile(rf"({_NUMBER})$")
# Among settings and in JSON, nearly every `…_key` is one, and so are the headers that carry a login.
_SECRET_ENTRY = re.compile(
    r"\b(?!(sort|primary|foreign|cache|public|translation|project|issue|partition|lookup) )\w+ key$"
    r"|\b(authorization|cookie|session ?id|sessid|phpsessid|jsessionid|sid)$|^auth$"
)
_ABOUT_A_SECRET = re.compile(
    r"\b(id|length|min|max|enabled|required|policy|days|age|ttl|timeout|expiry|expires|at|count|type|name|hint)$"
)
_SECRET_TABLE = re.compile(
    r"(token|secret|credential|passw(or)?d|\botp|\bnonce|\bpassword (reset|history|recovery)( request)?|^verification"
    rf"|\b({_KEYS}) ?key|\b({_CODES}) ?code|\b(credit|debit|payment) ?card|\b(access |oauth.*)grant|\bmagic link)s?$"
)
_SESSION_TABLE = re.compile(r"sessions?$")
_SIGN_OF_LOGIN = re.compile(r"expir|\b(last activity|ip|user agent|sess|sid|csrf|cookie)\b")
_HOLDER = re.compile(r"expir|revok|\b(user|account|owner|email|client|member|customer|ip)\b")
_CONTENT = re.compile(r"(\w+ )?(key|value|val|code|data|payload|content|number|sess|sid|selector|jti)|session id")
_ORDINARY_CODE = re.compile(r"\b(isbn|issn|doi|sku|ean|upc|gtin|barcode|imei|uuid|guid)( \d+)?$")
_SETTINGS_TABLE = re.compile(r"(setting|config|configuration|option|preference|parameter|propert(y|ie)|variable)s?\b")
_SETTING_NAME = re.compile(
    r"(name|key|\b(k|setting|option|var|variable|param|parameter|property|attribute|field|path))$"
)
_SETTING_VALUE = re.compile(r"value|\b(v|val)$")


def _spaced(name: str) -> str:
    return " ".join(name_words(name))


def names_a_secret(column: str) -> bool:
    words = _spaced(column)
    return not _NO_SECRET.search(words) and _SECRET.search(words) is not None


def names_a_secret_number(column: str) -> bool:
    """Far fewer names say so of a number: `tokens` is a count."""
    return _SECRET_NUMBER.search(_spaced(column)) is not None


def names_a_secret_entry(name: str) -> bool:
    """Of a setting, a key in JSON or a parameter in a URL."""
    return len(name) <= 200 and _names_a_secret_entry(name)


@lru_cache(4096)
def _names_a_secret_entry(name: str) -> bool:
    words = _spaced(name)
    return bool(_SECRET_ENTRY.search(words) or (_SECRET.search(words) and not _ABOUT_A_SECRET.search(words)))


def names_an_ordinary_code(column: str) -> bool:
    return _ORDINARY_CODE.search(_spaced(column)) is not None


def holds_credentials(table: str, columns: list[str]) -> bool:
    """A conference has sessions too, but they have titles, and neither expire nor come from a browser."""
    if _SESSION_TABLE.search(_spaced(table)):
        names = list(map(_spaced, columns))
        weak_sign = any(re.search(r"\b(data|payload)\b", name) for name in names) or (
            "user id" in names and re.fullmatch("((user|auth|login|web) )?sessions?", _spaced(table))
        )
        is_login = any(map(_SIGN_OF_LOGIN.search, names)) or (weak_sign and "name" not in names)
        return bool(is_login) and not {"title", "subject", "topic"} & set(names)
    return _SECRET_TABLE.search(_spaced(table)) is not None


def may_hold_other_tokens(table: str, columns: list[str]) -> bool:
    """A credential is someone's, or it ends. Plain `tokens` with neither may be coins or words."""
    return _spaced(table) in ("token", "tokens") and not any(_HOLDER.search(_spaced(name)) for name in columns)


def names_content(column: str) -> bool:
    """Whether the column holds the thing that its table is named after."""
    return _CONTENT.fullmatch(_spaced(column)) is not None


def holds_settings(table: str) -> bool:
    return _SETTINGS_TABLE.search(_spaced(table)) is not None


def names_a_setting(column: str) -> bool:
    return _SETTING_NAME.search(_spaced(column)) is not None


def names_a_value(column: str) -> bool:
    return _SETTING_VALUE.search(_spaced(column)) is not None
