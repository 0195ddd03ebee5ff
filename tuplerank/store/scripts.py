"""The SQL files and revisions, and quoting for the SQL that is generated."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def resource(folder: str) -> Path:
    """A wheel holds `alembic` and `sql` inside the package, and a checkout beside it."""
    packed = _PACKAGE / f"_{folder}"
    return packed if packed.is_dir() else _PACKAGE.parent / folder


def script(dialect: str, name: str) -> str:
    return (resource("sql") / dialect / name).read_text(encoding="utf-8")


def statements(dialect: str, name: str) -> list[str]:
    """In a script, a blank line follows each statement."""
    return [each.strip().removesuffix(";") for each in script(dialect, name).split(";\n\n")]


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def pg_quoted(name: str) -> str:
    """Control codes are spelled out, since a script may be printed."""
    if not _CONTROL.search(name):
        return quoted(name)
    return "U&" + quoted(_CONTROL.sub(lambda match: f"\\{ord(match[0]):04x}", name.replace("\\", "\\\\")))


def pg_literal(text: str) -> str:
    """It reads the same whatever standard_conforming_strings says."""
    escaped = _CONTROL.sub(lambda m: m[0] if m[0] == "\n" else f"\\u{ord(m[0]):04x}", text.replace("\\", "\\\\"))
    return literal(text) if escaped == text else "E" + literal(escaped)
