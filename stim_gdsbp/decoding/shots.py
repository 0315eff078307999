"""Checks the shots that users give, and packs them."""

from typing import Any

import numpy as np


def as_array(name: str, shots: Any, dimensions: int) -> np.ndarray:
    try:
        array = np.asarray(shots)
    except ValueError:
        raise ValueError(f"{name} is ragged: give every shot the same length.") from None
    if array.ndim != dimensions:
        advice = "For one shot, use decode." if dimensions == 2 else "For a row a shot, use decode_batch."
        raise ValueError(f"{name} must be a {dimensions}-D array, but has shape {array.shape}. {advice}")
    if array.dtype.kind not in "biu" and array.size:
        raise ValueError(f"{name} must hold bools or integers, but holds {array.dtype}.")
    return array


def pack_shots(shots: Any, width: int, bit_packed: bool) -> np.ndarray:
    """A row of bytes a shot, lowest bit first as in Stim. It may be the caller's own array, so it is only read."""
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
    elif array.max() > largest or array.min() < 0:
        row, column = np.argwhere((array < 0) | (array > largest))[0]
        raise ValueError(f"Shots may hold only 0 to {largest}, but shot {row} has {array[row, column]} at {column}.")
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
