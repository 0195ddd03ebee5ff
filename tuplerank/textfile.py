"""Reading text files as editors and spreadsheets save them."""

import codecs
import csv
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path

from tuplerank.aliases import Value
from tuplerank.errors import TupleRankError

MOST_BYTES = 64 * 2**20  # it is read whole, and no configuration, model or list of pairs comes near
MOST_TITLE_LINES = 20  # above the data; a report's heading is shorter
SEPARATORS = ",;\t|"
Records = list[tuple[str, Sequence[Value]]]  # each with where it stands
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with no byte-order mark and with plain line ends."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise TupleRankError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MOST_BYTES:
        raise TupleRankError(f"{path} is over the limit of {MOST_BYTES // 2**20} MB. Give a smaller file.")
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise TupleRankError(f"{path}, line {line}, is not {encoding.upper()} text. Save it as UTF-8.") from None
    if "\0" in text:
        raise TupleRankError(f"{path} holds NUL bytes, so it is not text. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_records(path: str | os.PathLike[str], most: int) -> Records:
    """The filled lines of a CSV file, without trailing blank cells. Reading stops once there are over `most`."""
    text, separators = read_text(path), SEPARATORS
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's
        text, separators = "\n" + text[hint.end() :], hint[1]
    readings = [_records(text, separator, path, most) for separator in separators]
    # The separator is the one that splits the most lines. In a tie a comma loses, since it may be a decimal one.
    return max(reversed(readings), key=lambda each: sum(len(cells) > 1 for _, cells in each))


def _records(text: str, separator: str, path: object, most: int) -> Records:
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    records: Records = []
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                records.append((f"{path}, line {line}", cells))
            if len(records) > most:
                break
            line = reader.line_num + 1
    except csv.Error as error:
        raise TupleRankError(f"{path}, line {line}, cannot be read as CSV: {error}. Check its quotes.") from None
    return records


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 with no mark shows as a zero byte beside each ASCII letter.
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) * 4 > len(raw[:400]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
