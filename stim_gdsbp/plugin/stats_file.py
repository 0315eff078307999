"""Reads sinter's CSV files, also after a trip through an editor or a spreadsheet."""

import collections
import csv
import json
import os
import re
from collections.abc import Iterable

import sinter

from stim_gdsbp._text import cells_of, header_of, numbered_lines, quoted, refuse_error_cell

_COLUMNS = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata")


def _count(row: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"\d+([.,]00?)?", row[name]):
        raise ValueError(f"{name} is {quoted(row[name])}, but must be a whole number with no separators")
    return int(re.split("[.,]", row[name])[0])


def _parse(row: dict[str, str]) -> sinter.TaskStats:
    for cell in row.values():
        refuse_error_cell(cell)
    if not row["strong_id"] or "\ufffd" in row["strong_id"]:
        raise ValueError(f"strong_id is {quoted(row['strong_id'])}, which names no task. Put the value back")
    shots, errors, discards = (_count(row, name) for name in _COLUMNS[:3])
    if errors + discards > shots:
        raise ValueError(f"{errors} errors and {discards} discards are more than the {shots} shots")
    try:
        metadata, counts = json.loads(row["json_metadata"]), json.loads(row.get("custom_counts") or "{}")
    except (json.JSONDecodeError, RecursionError):
        raise ValueError("json_metadata or custom_counts is not whole JSON; was the file cut off?") from None
    if not isinstance(counts, dict) or not all(isinstance(count, int) for count in counts.values()):
        raise ValueError("custom_counts must map names to whole numbers")
    if not (seconds := float(row["seconds"].replace(",", "."))) >= 0:
        raise ValueError(f"seconds is {seconds}, but must be at least 0")
    return sinter.TaskStats(
        strong_id=row["strong_id"],
        decoder=row["decoder"],
        json_metadata=metadata,
        shots=shots,
        errors=errors,
        discards=discards,
        seconds=seconds,
        custom_counts=collections.Counter(counts),
    )


def add_up(totals: dict[str, sinter.TaskStats], batches: Iterable[sinter.TaskStats]) -> None:
    for stats in batches:
        totals[stats.strong_id] = totals[stats.strong_id] + stats if stats.strong_id in totals else stats


def read_stats(*paths: str | os.PathLike[str]) -> list[sinter.TaskStats]:
    """The totals for each task. Lines above the header, comments, blank rows and repeated headers are skipped."""
    totals: dict[str, sinter.TaskStats] = {}
    for path in paths:
        delimiter, names = ",", list[str]()
        with open(path, "rb") as stream:
            for number, line in numbered_lines(stream):
                refuse_error_cell(line.lstrip(), f"{path}, line {number}: ")
                if not line.strip(',;\t|" ') or line.lstrip().startswith("#"):
                    continue
                try:
                    if header := header_of(line, ("shots", "errors")):
                        delimiter, names = header
                        if missing := [name for name in _COLUMNS if name not in names]:
                            raise ValueError(f"the header lacks the columns {', '.join(missing)} that sinter writes")
                    elif names:
                        cells = cells_of(line, delimiter)
                        row = dict(zip(names, cells))
                        if any(name not in row for name in _COLUMNS) or any(cells[len(names) :]) or line.count('"') % 2:
                            raise ValueError(f"the row does not fit the {len(names)} columns; was the file cut off?")
                        add_up(totals, [_parse(row)])
                    elif line.count(",") >= len(_COLUMNS) - 1 and line[0].isdigit():
                        raise ValueError("counts come before any header")
                except (ValueError, csv.Error) as error:
                    raise ValueError(f"{path}, line {number}: {error}") from None
        if not names:
            raise ValueError(f"{path}: no header of a sinter CSV ({', '.join(_COLUMNS)}) was found.")
    return list(totals.values())
