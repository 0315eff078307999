"""The CSV file that a run appends its batches to, and resumes from."""

import csv
import io
import os
import pathlib
import sys
import tempfile
from typing import IO

import sinter

from stim_gdsbp._writing import open_to_write
from stim_gdsbp.plugin.stats_file import read_stats

_HEADER = sinter.CSV_HEADER.encode()


def open_ledger(path: pathlib.Path) -> tuple[IO[str], list[sinter.TaskStats]]:
    """The file, ready to append to, and what it holds. It is changed only once it is known to be a sinter CSV."""
    path.parent.mkdir(parents=True, exist_ok=True)
    data = path.read_bytes() if path.exists() else b""
    if _HEADER.startswith(data):
        _write(path, "w", _HEADER + b"\n")
        return _for_appending(path), []
    has_our_columns = data.splitlines()[0].replace(b" ", b"") == _HEADER.replace(b" ", b"")
    cut_off = _half_written_row(data, path) if has_our_columns else b""
    kept = data[: len(data) - len(cut_off)]
    recorded = _stats_in(kept, path)
    if not (has_our_columns and _sinter_reads(kept) == recorded):
        _rewrite_for_sinter(path, data, recorded)
    elif cut_off:
        os.truncate(path, len(kept))
    elif not kept.endswith((b"\n", b"\r")):
        _write(path, "a", b"\n")
    if cut_off:
        print(f"{path}: removed a half-written last line: {cut_off.decode(errors='replace')!r}", file=sys.stderr)
    return _for_appending(path), recorded


def _for_appending(path: pathlib.Path) -> IO[str]:
    return io.TextIOWrapper(open_to_write(path, "a"), encoding="utf-8")


def _write(path: str | pathlib.Path, mode: str, data: bytes) -> None:
    with open_to_write(path, mode) as file:
        file.write(data)


def record(ledger: IO[str], stats: sinter.TaskStats) -> None:
    ledger.write(stats.to_csv_line() + "\n")
    ledger.flush()


def _stats_in(data: bytes, path: pathlib.Path) -> list[sinter.TaskStats]:
    with tempfile.TemporaryDirectory() as folder:
        copy = pathlib.Path(folder, "stats.csv")
        copy.write_bytes(data)
        try:
            return read_stats(copy)
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), str(path))) from None


def _sinter_reads(data: bytes) -> list[sinter.TaskStats] | None:
    try:
        return sinter.read_stats_from_csv_files(io.TextIOWrapper(io.BytesIO(data), encoding="utf-8"))
    except (ValueError, TypeError, AssertionError, csv.Error):
        return None


def _half_written_row(data: bytes, path: pathlib.Path) -> bytes:
    """The last line, if it is a row that was cut off, whose batch was thus never recorded."""
    last = data.splitlines(keepends=True)[-1]
    if last.endswith((b"\n", b"\r")) or last.lstrip(b" ")[:1] not in b"0123456789":
        return b""
    with_counts = {stats.strong_id for stats in _stats_in(data[: -len(last)], path) if stats.custom_counts}
    try:
        (stats,) = _stats_in(_HEADER + b"\n" + last, path)
    except ValueError:
        return last
    is_whole = bool(stats.custom_counts) or (last.rstrip().endswith(b",") and stats.strong_id not in with_counts)
    return b"" if is_whole else last


def _rewrite_for_sinter(path: pathlib.Path, data: bytes, recorded: list[sinter.TaskStats]) -> None:
    """For a file that an editor or a spreadsheet has left so that sinter cannot read it, or rows cannot be added."""
    lines = [sinter.CSV_HEADER, *(stats.to_csv_line() for stats in recorded), ""]
    handle, backup = tempfile.mkstemp(prefix=f"{path.name}.", suffix=".original", dir=path.parent)
    os.close(handle)
    _write(backup, "w", data)
    _write(path, "w", "\n".join(lines).encode())
    print(f"{path}: rewritten in sinter's form. The original is {backup}", file=sys.stderr)
