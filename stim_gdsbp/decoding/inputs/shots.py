"""Checks the shots that users give, and packs them."""

from typing import Any

import numpy as np
import scipy.sparse

from stim_gdsbp.codes import gf2


def as_array(name: str, shots: Any, dimensions: int) -> np.ndarray:
    if scipy.sparse.issparse(shots):
        # A row or a column of a sparse matrix keeps both its dimensions.
        shots = shots.toarray().ravel() if dimensions == 1 and 1 in shots.shape else shots.toarray()
    try:
        array = np.asarray(shots)
    except ValueError:
        raise ValueError(f"{name} is ragged: give every shot the same length.") from None
    if not array.ndim and not isinstance(shots, np.ndarray):
        raise ValueError(f"{name} must be an array or a list of 0 and 1, but is a {type(shots).__name__}.")
    if array.ndim != dimensions:
        advice = "For one shot, use decode." if dimensions == 2 else "For one row per shot, use decode_batch."
        if dimensions == 1 and array.shape[1:] == (1,):
            advice = "Flatten a column with np.ravel."
        raise ValueError(f"{name} must be a {dimensions}-D array, but has shape {array.shape}. {advice}")
    if array.dtype.kind not in "biuf" and array.size:
        raise ValueError(f"{name} must hold bools or real numbers, but holds {array.dtype}.")
    return array


def _wrong_value(largest: int, row: int, column: int, value: Any) -> ValueError:
    allowed = "0 and 1" if largest == 1 else f"whole numbers from 0 to {largest}"
    return ValueError(f"Shots may hold only {allowed}, but shot {row} has {value} at {column}.")


def _pack_sparse(shots: Any) -> np.ndarray:
    """Never dense, which would take at least eight times the memory."""
    entries = gf2.checked_sparse("shots", shots).tocoo()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if len(wrong := np.flatnonzero(entries.data != 1)):
        raise _wrong_value(1, entries.row[wrong[0]], entries.col[wrong[0]], entries.data[wrong[0]])
    packed = np.zeros((shots.shape[0], (shots.shape[1] + 7) // 8), np.uint8)
    np.bitwise_or.at(packed, (entries.row, entries.col >> 3), (1 << (entries.col & 7)).astype(np.uint8))
    return packed


def pack_shots(shots: Any, width: int, bit_packed: bool) -> np.ndarray:
    """A row of bytes a shot, lowest bit first as in Stim. It may be the caller's own array, so it is only read."""
    if scipy.sparse.issparse(shots) and not bit_packed and shots.shape[1:] == (width,):
        return _pack_sparse(shots)
    columns, largest = ((width + 7) // 8, 255) if bit_packed else (width, 1)
    array = np.zeros((0, columns), bool) if isinstance(shots, list) and not shots else as_array("shots", shots, 2)
    if array.shape[1] != columns:
        advice = ""
        if array.shape[1] == (width if bit_packed else (width + 7) // 8):
            advice = f" Try bit_packed_shots={not bit_packed}."
        raise ValueError(
            f"The model has {width} detectors, so a shot needs {columns} {'bytes' if bit_packed else 'values'}, "
            f"but these have {array.shape[1]}.{advice}"
        )
    if not array.size:
        return np.zeros((len(array), (width + 7) // 8), np.uint8)
    if array.dtype == bool:
        if bit_packed:
            raise ValueError("Bit-packed shots must be bytes, but these are bools. Try bit_packed_shots=False.")
    elif array.dtype.kind == "f" or array.max() > largest or array.min() < 0:
        if (is_wrong := (array < 0) | (array > largest) | (array != array.round())).any():
            row, column = np.argwhere(is_wrong)[0]
            raise _wrong_value(largest, row, column, array[row, column])
        array = array.astype(np.uint8)
    if not bit_packed:
        return np.packbits(array, axis=1, bitorder="little")
    packed = array.astype(np.uint8, copy=False)
    if width % 8 and len(rows := np.flatnonzero(packed[:, -1] >> (width % 8))):
        raise ValueError(
            f"Shot {rows[0]} has a bit set past the model's {width} detectors. Are the shots from another circuit, "
            "with observables appended, or packed highest bit first?"
        )
    return packed


def unpack(packed: np.ndarray, width: int) -> np.ndarray:
    return np.unpackbits(packed, axis=1, count=width, bitorder="little")


def bits_at(packed: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return (packed[:, columns >> 3] >> (columns & 7).astype(np.uint8)) & 1
