"""Reads a binary matrix from text, CSV, alist, Matrix Market, .npy or .npz. Nothing is ever unpickled."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import IO

import numpy as np

from stim_gdsbp import _limits
from stim_gdsbp._text import numbered_lines, quoted
from stim_gdsbp.cli.files.streams import SEPARATORS, data_lines, mostly_outside, reading, refuse_blank_cells
from stim_gdsbp.codes import gf2

Rows = list[tuple[int, list[str]]]  # line numbers and words


def read_matrix(path: str, name: str) -> np.ndarray:
    """`name` picks the array from an .npz that holds several."""
    with reading(path) as stream:
        data = stream.read()
        if data.startswith((b"\x93NUMPY", b"PK")):
            return gf2.as_matrix("the array", _from_numpy(data, name))
        if data.startswith(b"\x80") or path.lower().endswith((".npy", ".npz")):
            raise ValueError("this is no whole .npy or .npz file, and pickles are never read. Save it with numpy.save")
        banner = next(
            (line.lower() for _, line in numbered_lines(io.BytesIO(data)) if "%%matrixmarket" in line.lower()), None
        )
        lines = list(data_lines(io.BytesIO(data), mostly_outside("0123456789.+-")))
        rows = [(number, [word for word in SEPARATORS.split(line) if word]) for number, line in lines]
        if not (rows := [row for row in rows if row[1]]):
            raise ValueError("the file holds no matrix")
        if banner is not None:
            return _from_matrix_market(SEPARATORS.split(banner), rows)
        if path.lower().endswith(".alist"):
            return _from_alist(rows)
        refuse_blank_cells(lines)
        return _from_table(rows)


def _zeros(rows: int, columns: int) -> np.ndarray:
    _limits.enforce("CODE_ENTRIES", max(rows, 1) * max(columns, 1), "the matrix")
    return np.zeros((rows, columns), np.uint8)


def _integers(
    number: int, words: list[str], low: int, high: float, count: int | None = None, advice: str = ""
) -> list[int]:
    if count is not None and len(words) != count:
        raise ValueError(f"line {number}: it has {len(words)} entries, but {count} are expected")
    values = [float(word) if re.fullmatch(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?", word) else math.nan for word in words]
    for word, value in zip(words, values):
        if not (low <= value <= high and value.is_integer()):
            raise ValueError(f"line {number}: {quoted(word)} is not a whole number from {low} to {high:g}{advice}")
    return list(map(int, values))


def _from_table(rows: Rows) -> np.ndarray:
    table: list[list[int]] = []
    for number, words in rows:
        entries = list(words[0]) if len(words) == 1 and words[0].isdigit() else words
        advice = ". Remove any row or column numbers, and name an alist file *.alist"
        table.append(_integers(number, entries, 0, 1, len(table[0]) if table else None, advice))
    return np.array(table, np.uint8)


def _from_alist(rows: Rows) -> np.ndarray:
    """MacKay's format: sizes, largest weights, weights, then the entries by column and again by row, from 1."""
    # Without padding, the list of an empty row or column is a blank line, so lists are read as one run of numbers.
    numbers = [(number, word) for number, words in rows for word in words]
    cursor: Iterator[tuple[int, str]] = iter(numbers)

    def take(count: int, high: float, skip_zeros: bool = False) -> list[int]:
        taken: list[int] = []
        while len(taken) < count:
            if (item := next(cursor, None)) is None:
                raise ValueError(f"line {rows[-1][0]}: the file ends before the alist does; was it cut off?")
            taken += [value for value in _integers(item[0], [item[1]], 0, high) if value or not skip_zeros]
        return taken

    width, height, _, _ = take(4, math.inf)
    by_column, by_row = _zeros(height, width), _zeros(height, width)
    weights = take(width, height), take(height, width)
    for matrix, counts in zip((by_column.T, by_row), weights):
        for line, count in zip(matrix, counts):
            line[np.array(take(count, len(line), skip_zeros=True), int) - 1] = 1
    if extra := next((item for item in cursor if item[1] != "0"), None):
        raise ValueError(f"line {extra[0]}: there are more entries than the weights announce")
    if len(wrong := np.argwhere(by_column != by_row)):
        raise ValueError(f"row {wrong[0][0] + 1}, column {wrong[0][1] + 1}: the row lists and column lists disagree")
    return by_row


def _from_matrix_market(banner: list[str], rows: Rows) -> np.ndarray:
    is_symmetric = "symmetric" in banner
    if "complex" in banner or not ("general" in banner or (is_symmetric and "coordinate" in banner)):
        raise ValueError("the header must say 'general', or 'coordinate' and 'symmetric', and not 'complex'")
    height, width, *announced = _integers(*rows[0], 0, math.inf, 3 if "coordinate" in banner else 2)
    matrix = _zeros(height, width)
    if len(rows) - 1 != (expected := announced[0] if announced else matrix.size):
        raise ValueError(f"line {rows[-1][0]}: {len(rows) - 1} entries end here, but {expected} are announced")
    if not announced:
        return np.array([_integers(*row, 0, 1, 1) for row in rows[1:]], np.uint8).reshape(width, height).T
    if is_symmetric and height != width:
        raise ValueError(f"line {rows[0][0]}: a symmetric matrix must be square")
    for number, words in rows[1:]:
        (row,), (column,) = _integers(number, words[:1], 1, height), _integers(number, words[1:2], 1, width, 1)
        if matrix[row - 1, column - 1]:
            raise ValueError(f"line {number}: this entry is listed twice, which may or may not cancel")
        matrix[row - 1, column - 1] = 1 if "pattern" in banner else _integers(number, words[2:], 0, 1, 1)[0]
    return matrix | matrix.T if is_symmetric else matrix


def _load_array(stream: IO[bytes]) -> np.ndarray:
    """Looks at the header first, since numpy would allocate whatever size it claims."""
    header = (
        np.lib.format.read_array_header_1_0
        if np.lib.format.read_magic(stream)[0] == 1
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never read. Save a plain array of numbers")
    _limits.enforce("CODE_ENTRIES", math.prod(shape) * max(dtype.itemsize // 8, 1), "the array")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _from_numpy(data: bytes, name: str) -> np.ndarray:
    try:
        if not data.startswith(b"PK"):
            return _load_array(io.BytesIO(data))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {member.lower().removesuffix(".npy"): member for member in archive.namelist()}
            if {"format", "shape", "data"} <= set(members):
                return _from_sparse({key: _load_array(archive.open(member)) for key, member in members.items()})
            if name not in members and len(members) != 1:
                raise ValueError(f"it holds the arrays {sorted(members)}. Save just one, or name it {name!r}")
            return _load_array(archive.open(members.get(name) or archive.namelist()[0]))
    except (
        zipfile.BadZipFile,
        zlib.error,
        TokenError,
        EOFError,
        OSError,
        KeyError,
        RuntimeError,
        SyntaxError,
        TypeError,
    ) as error:
        raise ValueError(f"the file is damaged or cut off ({error})") from None


def _from_sparse(parts: dict[str, np.ndarray]) -> np.ndarray:
    """As scipy.sparse.save_npz writes it. scipy's own loader trusts the indices."""
    form, values = parts["format"].astype(str).item(), parts["data"]
    if form in ("csr", "csc"):
        counts = np.diff(parts["indptr"])
        if counts.min(initial=0) < 0 or counts.max(initial=0) > len(values) or counts.sum() != len(values):
            raise ValueError("its index pointers do not fit its entries")
        places = [np.repeat(np.arange(len(counts)), counts), parts["indices"]][:: 1 if form == "csr" else -1]
    elif form == "coo":
        places = list(parts["coords"]) if "coords" in parts else [parts["row"], parts["col"]]
    else:
        raise ValueError(f"the sparse format {form!r} is not read. Convert it with .tocsr()")
    matrix = _zeros(*map(int, parts["shape"]))
    flat = np.ravel_multi_index(tuple(places), matrix.shape)  # raises on an index out of range
    if not np.isin(values, (0, 1)).all() or len(np.unique(flat)) != len(values):
        raise ValueError("its entries must be 0 or 1, each listed once")
    matrix.ravel()[flat] = values
    return matrix
