"""Checks the detection events that a stream is given, and turns them into the bits of a Python integer.

An integer can be shifted to any place, and never changes, so a push that fails has nothing to undo.
"""

from typing import Any

import numpy as np

from stim_gdsbp.decoding.shots import as_array


def _as_small_integers(events: Any, largest: int) -> np.ndarray:
    if type(events) is not np.ndarray or events.ndim != 1 or events.dtype.kind not in "biuf":
        if isinstance(events, np.ndarray) and events.ndim > 1 and events.shape[1:] != (1,):
            raise ValueError(f"events must be a 1-D array, but has shape {events.shape}. Join rounds with np.ravel.")
        events = as_array("events", events, 1)
    if events.dtype.kind == "b":
        if largest > 1:
            raise ValueError("Bit-packed events must be bytes, but these are bools. Try bit_packed=False.")
        return events
    # On a round's few bytes, this check takes a tenth of the time of any of numpy's.
    if events.dtype.char == "B" and (largest > 1 or not events.tobytes().translate(None, b"\0\1")):
        return events
    if len(wrong := np.flatnonzero((events < 0) | (events > largest) | (events != events.round()))):
        allowed = "0 and 1" if largest == 1 else f"whole numbers from 0 to {largest}"
        raise ValueError(f"events may hold only {allowed}, but has {events[wrong[0]]} at {wrong[0]}.")
    return events.astype(np.uint8)


def as_bits(events: Any) -> tuple[int, int]:
    """The bits, and their number."""
    checked = _as_small_integers(events, 1)
    return int.from_bytes(np.packbits(checked, None, "little").tobytes(), "little"), len(checked)


def as_bytes(events: Any) -> tuple[int, int]:
    """The same for bit-packed events. The number includes the padding."""
    checked = _as_small_integers(np.frombuffer(events, np.uint8) if isinstance(events, bytes) else events, 255)
    return int.from_bytes(checked.tobytes(), "little"), 8 * len(checked)
