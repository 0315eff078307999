"""Checks the detection events that a stream is given, and turns them into bytes or the bits of a Python integer.

Those never change, so a push that fails has nothing to undo. On a round's few events they are also quicker than numpy.
"""

from typing import Any

import numpy as np

from stim_gdsbp.decoding.inputs.shots import as_array

_BOOL, _BYTE = np.dtype(bool), np.dtype(np.uint8)


def _as_bytes(events: Any, largest: int) -> bytes:
    if isinstance(events, np.ndarray) and events.ndim > 1 and events.shape[1:] != (1,):
        raise ValueError(f"events must be a 1-D array, but has shape {events.shape}. Join its rounds with np.ravel.")
    array = as_array("events", events, 1)
    if array.dtype == _BOOL and largest > 1:
        raise ValueError("Bit-packed events must be bytes, but these are bools. Try bit_packed=False.")
    if array.dtype != _BOOL and len(
        wrong := np.flatnonzero((array < 0) | (array > largest) | (array != array.round()))
    ):
        allowed = "0 and 1" if largest == 1 else f"whole numbers from 0 to {largest}"
        raise ValueError(f"events may hold only {allowed}, but has {array[wrong[0]]} at {wrong[0]}.")
    return array.astype(np.uint8).tobytes()


def unpacked_events(events: Any) -> bytes:
    """A byte for each detector."""
    if type(events) is np.ndarray and events.ndim == 1:
        if events.dtype is _BOOL:
            return events.tobytes()
        if events.dtype is _BYTE and not (given := events.tobytes()).translate(None, b"\0\1"):
            return given
    return _as_bytes(events, 1)


def packed_events(events: Any) -> bytes:
    if type(events) is np.ndarray and events.ndim == 1 and events.dtype is _BYTE:
        return events.tobytes()
    return bytes(events) if isinstance(events, bytes | bytearray) else _as_bytes(events, 255)


def bits_of(unpacked: bytes) -> int:
    if not unpacked:
        return 0
    return int.from_bytes(np.packbits(np.frombuffer(unpacked, _BYTE), None, "little").tobytes(), "little")
