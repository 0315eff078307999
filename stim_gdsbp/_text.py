"""The one place where users' text files are decoded, however they were saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import IO, Any, cast

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Byte-order marks of concatenated files, zero-width spaces, and the end-of-file mark of DOS.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")

# What a spreadsheet saves in place of a failed formula, or of a number in too narrow a column. The English forms
# count before any separator. Other languages' look like more comments, so they count only as a whole cell.
_ERROR_CELL = re.compile(
    r"#(?i:N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|GETTING_DATA)(?=[\s,;|\"']|$)"
    r"|#(?:NV|N/[BD]|\u041d/\u0414|[^\sa-z#,;|]{2,}[!?])(?=[\t,;|\"]|$| [\d ]+$)"
    r"|#{3,}(?=[\t,;|\"]+\s*\d)"
)


class _Rewound(io.RawIOBase):
    """A stream whose first bytes have been read and put back, which a pipe cannot do by itself."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read1(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"


def numbered_lines(stream: IO[bytes], must_end: bool = False) -> Iterator[tuple[int, str]]:
    """Each line, trimmed of all but leading tabs, with its number from 1.

    Data is ASCII in every format that we read. So bytes of an unknown code page are replaced: they do no harm in a
    comment, and are refused anywhere else. `must_end` is for formats in which a line that was cut off looks whole.
    """
    head = cast(Any, stream).read1(4)
    if not (head.isascii() and head.endswith(b"\n")):  # a client may send one short line, and wait for the answer
        head += stream.read(4 - len(head))
    text = io.TextIOWrapper(io.BufferedReader(_Rewound(head, stream)), _encoding(head), errors="replace")
    for number, line in enumerate(text, 1):
        plain = (line if line.isascii() and "\x1a" not in line else _plain(line)).rstrip().lstrip(" ")
        if line.endswith("\n") or (plain and not must_end):
            yield number, plain
        elif plain and not plain.lstrip().startswith("#"):
            raise ValueError(f"line {number}: it has no line ending, so it may be cut off. If it is whole, add one")


def _plain(line: str) -> str:
    return _INVISIBLE.sub("", line).replace("\xa0", " ")


def cells_of(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def header_of(line: str, marks: tuple[str, ...]) -> tuple[str, list[str]] | None:
    """The delimiter and the columns' names, in lower case, if this line of a table has all the marks as columns."""
    if marks[0] in line.lower():
        for delimiter in ",;\t|":
            names = [re.sub(r"[\s-]+", "_", name.lower()) for name in cells_of(line, delimiter)]
            if set(marks) <= set(names):
                return delimiter, names
    return None


def refuse_error_cell(text: str, place: str = "") -> None:
    """For a cell, or for what would be dropped as a comment."""
    if cell := _ERROR_CELL.match(text):
        raise ValueError(
            f"{place}{quoted(cell[0])} is a spreadsheet's error. Put the value back or, if this is a comment, "
            "write a space after the #"
        )


def quoted(text: str) -> str:
    """Users' text for a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
