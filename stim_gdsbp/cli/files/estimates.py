"""The CSV file of `stim-gdsbp estimate`, with a row for each finished estimate. Columns are found by name."""

import csv
import io
import os
import pathlib
import re
import sys
from typing import NamedTuple

from stim_gdsbp._locking import locked
from stim_gdsbp._text import cells_of, header_of, numbered_lines, quoted, refuse_error_cell
from stim_gdsbp.cli.files.streams import reading, writing

_NUMBERS = ("rate", "low", "high", "measured", "extrapolated", "measured_high", "effective_failures")
COLUMNS = (
    "circuit",
    "decoder",
    *_NUMBERS,
    "shots",
    "max_shots",
    "seed",
    "seconds",
    "json_metadata",
    "lightest_failure",
    "note",
    "task_id",
)
Row = dict[str, str]
_SECONDS_TO_WAIT = 60  # for another run that is adding a row


class _Table(NamedTuple):
    remarks: list[str]  # titles and comments
    rows: list[Row]
    torn: str  # a last line that was cut off


def as_text(text: str) -> str:
    """Users' text as a cell of one line, which a spreadsheet does not take for a formula."""
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def number(row: Row, name: str) -> float | None:
    """None for the blank rate of an upper bound."""
    if name == "rate" and not row[name]:
        return None
    try:
        if 0 <= (value := float(row[name].replace(",", "."))) <= 1:
            return value
    except ValueError:
        pass
    raise ValueError(f"{name} is {quoted(row[name])}, but must be a probability")


def read_estimates(path: str) -> list[Row]:
    """A file that does not exist yet has no rows."""
    return _read(path).rows


def _read(path: str) -> _Table:
    if not os.path.exists(path):
        return _Table([], [], "")
    if not os.path.isfile(path):
        raise ValueError(f"{path} is not a plain file. The estimates need one, because a run resumes from it.")
    with reading(path) as stream:
        return _parse(stream.read())


def _parse(data: bytes) -> _Table:
    if ",".join(COLUMNS).encode().startswith(data):
        return _Table([], [], "")
    lines = list(numbered_lines(io.BytesIO(data)))
    last_has_ended = data.rstrip(b"\0").endswith((b"\n", b"\r"))
    remarks, rows, names, delimiter = [], [], list[str](), ","
    for place, line in lines:
        if not line.strip(',;\t|" ') or re.fullmatch(r'"?sep=.?"?', line, re.IGNORECASE):
            continue
        try:
            cells = cells_of(line, delimiter)
            if header := header_of(line, ("circuit", "task_id")):
                delimiter, names = header[0], _columns(header[1], cells_of(line, header[0]))
            elif names and (row := _row(names, cells)):
                rows.append(row)
            elif not names or _is_comment(cells):
                refuse_error_cell(line.lstrip())
                remarks.append(line)
            elif place == lines[-1][0] and not last_has_ended and len(cells) <= len(names):
                return _Table(remarks, rows, line)
            else:
                raise ValueError("the row does not fit the columns, or is cut off")
        except (ValueError, csv.Error) as error:
            raise ValueError(f"line {place}: {error}. Mend it, or give another --out") from None
    if remarks and not names:
        raise ValueError("this is not a file of estimates: no line names their columns. Give another --out")
    return _Table(remarks, rows, "")


def _is_comment(cells: list[str]) -> bool:
    """A damaged row is none, though its circuit's path may start with # too."""
    return cells[0].startswith("#") and 2 * len(cells) < len(COLUMNS)


def _columns(names: list[str], as_written: list[str]) -> list[str]:
    """Columns that the user added keep their spelling."""
    if missing := [name for name in COLUMNS if name not in names]:
        raise ValueError(f"this is not a file of estimates: it has no column {missing[0]!r}")
    # If one of those differs from ours only in spelling, it is still the user's.
    return [own if name not in COLUMNS or name in as_written else name for name, own in zip(names, as_written)]


def _row(names: list[str], cells: list[str]) -> Row | None:
    """None if the cells are not a whole row."""
    row = dict(zip(names, cells))
    row["task_id"] = row.get("task_id", "").lower()
    if any(cells[len(names) :]) or not row.keys() >= set(COLUMNS) or not re.fullmatch("[0-9a-f]{64}", row["task_id"]):
        return None
    for name in "rate", "low", "high":
        number(row, name)
    return row


def add_estimates(path: str, new: list[Row]) -> None:
    """Keeps the file's rows, titles, comments and added columns. Other runs may be adding to it too."""
    target = pathlib.Path(path).resolve()
    with locked(target.with_name(f".{target.name}.turn"), _SECONDS_TO_WAIT):
        remarks, rows, torn = _read(path)
        saved = {row["task_id"] for row in rows}
        rows += [row for row in new if row["task_id"] not in saved]
        text = io.StringIO()
        text.writelines(f"{line}\n" for line in remarks)
        names = dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)])
        writer = csv.DictWriter(text, list(names), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        with writing(path) as stream:
            stream.write(text.getvalue().encode())
    if torn:
        print(f"{path}: removed a half-written last line: {torn!r}", file=sys.stderr)
