"""What a reader sees of HTML and of JSON.

Values come cut short, or with credentials masked, so a parser would refuse them. Each pattern takes linear time.
"""

import html
import json
import re
from contextlib import suppress

SEPARATOR = " · "  # between the values of a JSON document
_BLOCKS = (
    "p|div|br|hr|li|ul|ol|dl|dt|dd|h[1-6]|table|thead|tbody|tr|td|th|blockquote|pre|section|article|header|footer|nav"
    "|aside|main|figure|figcaption|html|head|body|title|iframe"
)
_INLINE = "a|b|i|u|s|em|strong|span|code|small|sub|sup|mark|font|abbr|cite|del|ins|q|tt|kbd|strike|big|var|time"
_ATTRIBUTES = r"""(?:[\s/](?:[^<>"']|"[^"<]*+"|'[^'<]*+'|["'])*+)?"""
_ENTITY = r"&(?:[a-zA-Z][a-zA-Z0-9]{1,30}|#\d{1,7}|#[xX][0-9a-fA-F]{1,6});"
# A text about HTML names a tag. A text in HTML closes it, breaks a line, or starts with it.
_BLOCK_MARKUP = re.compile(rf"</(?:{_BLOCKS})>|\S<br ?/?>|<br ?/?>\S|\A\s*+<(?:p|div|!doctype)[\s>]", re.IGNORECASE)
_INLINE_END = re.compile(rf"</(?:{_INLINE})>", re.IGNORECASE)
_UNESCAPED = re.compile(r"<(?!img\s+(?:src|alt|class)=\")(?=[^<>]*+[<>])|&\s|\x1b")
_UNSEEN = re.compile(r"<!--.*?(?:-->|\Z)|<(script|style)[\s>].*?(?:</\1\s*+>|\Z)", re.IGNORECASE | re.DOTALL)
_INLINE_TAG = re.compile(rf"</?(?:{_INLINE}){_ATTRIBUTES}>", re.IGNORECASE)
_TAG = re.compile(rf"<[/!?]?[a-zA-Z][\w:-]*+{_ATTRIBUTES}>|</?[a-zA-Z]\w*+\s[^<>]*+\Z")
_ENTITIES = re.compile(_ENTITY)

_JSON_START = re.compile(r'\s*+(?:\{\s*+["}]|\[\s*+(?:["{\[\]]|-?\d++\s*+,))')
_JSON_TOKEN = re.compile(
    r'"(?P<string>(?:[^"\\]++|\\.?)*+)(?:"|\Z)(?P<names>\s*+:)?'
    r"|(?P<number>-?\d[\d.eE+-]*+)|(?:[\s,\[\]{}•]++|true|false|null|NaN)|(?P<other>.)",
    re.DOTALL,
)
# Editors store rich text as blocks, each with a type and an id that no reader sees.
_RICH_TEXT = re.compile(r'"type": ?"[\w-]++"')
_RICH_CONTENT = re.compile(r'"(?:value|content|children|blocks)": ?[\[{]|"id": ?"[0-9a-f-]{36}"')
_UNSEEN_ENTRIES = ("type", "id", "key")
_CUT_WORD = 5  # characters of `false`, which may have been cut


def has_blocks(text: str) -> bool:
    return "<" in text and _BLOCK_MARKUP.search(text) is not None


def has_markup(text: str) -> bool:
    """Tags within a line count only where the rest is escaped as HTML must be."""
    if has_blocks(text):
        return True
    return _INLINE_END.search(text) is not None and not _UNESCAPED.search(_INLINE_TAG.sub("", text))


def decoded(text: str) -> str:
    return _ENTITIES.sub(lambda entity: html.unescape(entity[0]), text) if "&" in text else text


def html_text(text: str) -> str:
    return decoded(_TAG.sub(" ", _INLINE_TAG.sub("", _UNSEEN.sub(" ", text)))).strip()


def json_text(text: str) -> str | None:
    """The strings and whole numbers of an object or a list, without their names. None if it is neither."""
    if not _JSON_START.match(text):
        return None
    unseen = _UNSEEN_ENTRIES if _RICH_TEXT.search(text) and _RICH_CONTENT.search(text) else ()
    values, name = [], ""
    for token in _JSON_TOKEN.finditer(text):
        if token["other"] and token.start() < len(text) - _CUT_WORD:
            return None
        if token["names"]:
            name = token["string"]
        elif token["string"] is not None or token["number"]:
            if name not in unseen and (token["string"] or (token["number"] or "").isdigit()):
                values.append(token["number"] or _unescaped(token["string"]))
            name = ""
    return SEPARATOR.join(filter(None, values))


def _unescaped(string: str) -> str:
    if "\\" in string:
        with suppress(ValueError):
            # JSON may spell half a character, which no encoding can hold.
            string = json.loads(f'"{string}"', strict=False).encode(errors="replace").decode()
    return html_text(string) if has_markup(string) else decoded(string)
