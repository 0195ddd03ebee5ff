"""Credentials inside a text: by their shape, or by the name that they stand under. Each pattern takes linear time."""

import re
import string
from collections.abc import Iterator

from tuplerank.schema.secret_names import names_a_secret_entry

MASK = "•••"  # it holds no word, so nothing of it is indexed
# Below this length, random strings are as often ids: ULID, cuid, nanoid, ObjectId and KSUID have 21 to 27 characters.
LONG_TOKEN = 32

_MARKED = re.compile(
    r"-----BEGIN [A-Z ]{0,30}PRIVATE KEY[A-Z ]{0,10}-----.*?(?:-----END [A-Z ]{0,60}-----|\Z)"
    r"|\$(?:2[abxy]|argon2\w{1,2}|scrypt|pbkdf2[\w-]{0,10}|apr1|[156yPH])\$[\w$=,./+-]{20,}"
    r"|\b(?:pbkdf2|scrypt|argon2|bcrypt|SCRAM-SHA)[\w:-]{0,30}\$[\w$=,:./+-]{20,}"
    r"|(?<![\w-])eyJ[\w-]{8,}\.[\w-]{2,}\.[\w-]*"
    r"|\b(?:[sr]k_(?:live|test)_|whsec_|gh[pousr]_|github_pat_|glpat-|xox[abeprs]-)[\w-]{10,}"
    r"|\b(?:AKIA|ASIA)[0-9A-Z]{16}\b"
    r"|\{(?:S?SHA\d{0,3}|S?MD5|CRYPT)\}[\w$+/=.]{13,}"
    r"|(?<=/services/)T\w{8,12}/B\w{8,12}/\w{20,}"
    r"|(?<=\bAuthorization: Basic )[\w+/=]{8,}"
    r"|(?<=\bBearer )(?=[\w.~+/-]{0,40}\d)[\w.~+/=-]{12,}",
    re.DOTALL | re.ASCII,
)
_URL_PASSWORD = re.compile(r"(://[^\s/:@]{0,100}:)[^\s/@]{1,200}(?=@)")
_NAME = r"[\w.-]{1,80}"
_LINE_NAME = r"[a-z_.-][\w.-]{0,80}|[A-Z_]{1,80}|[A-Z]\w{0,40}-[\w-]{1,40}|Password"  # "Secret: Garden" is a title
# Where a value starts: in JSON, perhaps escaped, or as Python, Ruby or PHP write it; in a URL; in YAML or an INI file.
_ENTRY = re.compile(
    rf"""["']([\w. -]{{1,80}})\\*["'](?:\s{{0,9}}(?::|=>)\s{{0,9}}|;s:\d+:)"""
    rf"""|(?<![\w.-])({_NAME})(?:=(?=[^\s=])| = (?=[^\s;]{{1,200}};))"""
    rf"""|^[ \t-]{{0,40}}:?({_LINE_NAME})(?::| =) (?=\S+[ \t\r]*$|["'])""",
    re.MULTILINE,
)
_STRING = r"""(?:"(?:[^"\\]|\\.)*+"?|'(?:[^'\\]|\\.)*+'?|\\".*?(?:\\"|\Z))"""
_SCALAR = re.compile(rf"{_STRING}|[^\s,&;}}\]\"']*", re.DOTALL)
_BRACKET = re.compile(rf"{_STRING}|[\[\]{{}}]", re.DOTALL)
_NO_VALUE = ("", "null", "true", "false", "None", '""', "''", "[]", "{}")
_OBJECT = re.compile(r"\{[^{}]{20,2000}+\}")
_OBJECT_NAME = re.compile(rf'"(?:name|key)":\s?"({_NAME})"', re.IGNORECASE)
_OBJECT_VALUE = re.compile(rf'("value":\s?){_STRING}', re.IGNORECASE)
_BARE_KEY = re.compile(r'("key":\s?")([\w+/=-]{20,200})(?=")')
_YAML_LIST = re.compile(rf"^([ ]{{0,40}}:?({_NAME}):\r?\n)(?:[ ]{{0,40}}-(?: .*)?\r?(?:\n|\Z))++", re.MULTILINE)

_RUN = re.compile(rf"[\w+/-]{{{LONG_TOKEN},}}=?=?", re.ASCII)
_UNBROKEN = re.compile(rf"[A-Za-z0-9]{{{LONG_TOKEN},}}")
_HEX = re.compile(rf"[0-9a-f]{{{LONG_TOKEN},}}|[0-9A-F]{{{LONG_TOKEN},}}")
_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_BARE_UUID = re.compile(r".{12}[1345678].{3}[89ab].{15}|(?=.*0{8}).{32}", re.IGNORECASE)  # with a version, or counted
_LETTER_OR_DIGIT_ENDS = re.compile(r"[A-Za-z](?=\d)|\d(?=[A-Za-z])")
_CASE_RISES = re.compile(r"[a-z](?=[A-Z])")
# Visa, Mastercard, Discover, UnionPay and JCB in fours; American Express and Diners as 4, 6 and the rest.
CARD_SHAPE = re.compile(
    r"(?<![\w./-])(?:(?:4\d{3}|5[1-5]\d\d|2[2-7]\d\d|6[0245]\d\d|35\d\d)([ -]?)\d{4}\1\d{4}\1\d{4}"
    r"|3[04678]\d\d([ -]?)\d{6}\2\d{4,5})(?![\w/]|[.-]\d)",
    re.ASCII,
)


def _marking(characters: str) -> bytes:
    return bytes(ord("x" if chr(code) in characters else " ") for code in range(256))


_RUNS = _marking(string.ascii_letters + string.digits + "_+/-")
_DIGITS = _marking(string.digits + " -")
_MARKS = (
    b"$",
    b"eyJ",
    b"k_",
    b"whsec_",
    b"glpat",
    b"xox",
    b"AKIA",
    b"ASIA",
    b"Bearer ",
    b"-----BEGIN",
    b"SHA",
    b"MD5}",
    b"{CRYPT",
)
_PARTS_OF_NAMES = re.compile(
    rb"pass|pw|secret|token|key|auth|hash|cred|sess|sid|salt|digest|otp|pin|cv[vc]|card|code|cookie|://|ssn|jwt|nonce"
    rb"|crypt|hmac|phrase|security|cc"
)
_GITHUB_MARKS = re.compile(rb"gh[pousr]_|github_pat_")


def may_hold_secrets(text: str) -> bool:
    """Far quicker than `masked`, so many values are joined and asked about at once."""
    data = text.encode(errors="replace")
    return bool(
        b"x" * LONG_TOKEN in data.translate(_RUNS)
        or (b"x" * 14 in data.translate(_DIGITS) and CARD_SHAPE.search(text))
        or any(mark in data for mark in _MARKS)
        or (b"_" in data and _GITHUB_MARKS.search(data))
        or ((b":" in data or b"=" in data) and _PARTS_OF_NAMES.search(data.lower()))
    )


def masked(text: str, cards: bool = True) -> str:
    """With MASK in place of each credential."""
    if not may_hold_secrets(text):
        return text
    text = _URL_PASSWORD.sub(rf"\1{MASK}", _MARKED.sub(MASK, text))
    text = _YAML_LIST.sub(lambda m: f"{m[1]}{MASK}\n" if names_a_secret_entry(m[2]) else m[0], text)
    text = _BARE_KEY.sub(lambda m: m[1] + MASK if looks_random(m[2]) and not is_uuid(m[2]) else m[0], text)
    text = _OBJECT.sub(lambda m: _masked_object(m[0]), text)
    text = _RUN.sub(lambda run: _masked_run(run[0]), "".join(_without_secret_entries(text)))
    return CARD_SHAPE.sub(lambda m: MASK if passes_luhn(m[0]) else m[0], text) if cards else text


def looks_random(text: str) -> bool:
    """Names and codes keep their letters, digits and capitals in runs, and have vowels."""
    switches, rises = len(_LETTER_OR_DIGIT_ENDS.findall(text)), len(_CASE_RISES.findall(text))
    few_vowels = sum(map(text.lower().count, "aeiou")) < 0.3 * sum(map(str.isalpha, text))
    return switches >= max(len(text) / 7, 3) or (few_vowels and switches + rises >= len(text) / 5)


def is_uuid(text: str) -> bool:
    return _UUID.fullmatch(text) is not None


def passes_luhn(number: str) -> bool:
    digits = [int(each) for each in reversed(number) if each.isdigit()]
    return (sum(digits[::2]) + sum(2 * digit - 9 * (digit > 4) for digit in digits[1::2])) % 10 == 0


def _masked_object(text: str) -> str:
    """One that pairs a name with a value."""
    is_secret = any(map(names_a_secret_entry, _OBJECT_NAME.findall(text)))
    return _OBJECT_VALUE.sub(rf"\1{MASK}", text) if is_secret else text


def _masked_run(run: str) -> str:
    def unbroken(match: re.Match[str]) -> str:
        part = match[0]
        if _BARE_UUID.fullmatch(part) and _HEX.fullmatch(part):
            return part
        digest = any(not (each.isdigit() or each.isalpha()) for each in _HEX.findall(part))
        return MASK if digest or looks_random(part) else part

    # Base64 has a separator in every 32 characters or so, and both cases in equal parts. Paths and slugs have neither.
    bare, separators = _UUID.sub("-", run), sum(map(run.count, "_+/-"))
    cases = sum(map(str.isupper, bare)), sum(map(str.islower, bare))
    if len(bare) >= LONG_TOKEN and separators <= len(bare) / 6 and min(cases) >= len(bare) / 6 and looks_random(bare):
        return MASK
    return _UNBROKEN.sub(unbroken, run)


def _without_secret_entries(text: str) -> Iterator[str]:
    done = at = 0
    while entry := _ENTRY.search(text, at):
        at = entry.end()
        if names_a_secret_entry(entry[1] or entry[2] or entry[3]):
            end = _end_of_value(text, at)
            if text[at:end] not in _NO_VALUE:
                yield from (text[done:at], MASK)
                done = at = end
    yield text[done:]


def _end_of_value(text: str, start: int) -> int:
    """The text may have been cut short."""
    if not text.startswith(("{", "["), start):
        return next(_SCALAR.finditer(text, start)).end()
    depth = 0
    for part in _BRACKET.finditer(text, start):
        depth += (part[0] in ("{", "[")) - (part[0] in ("}", "]"))
        if not depth:
            return part.end()
    return len(text)
