"""Checks the measurements, flags and soft readout that users give, a few shots at a time."""

from typing import Any, NamedTuple

import numpy as np
import stim

from stim_gdsbp.decoding.inputs.shots import as_array


class Readout(NamedTuple):
    """Each has a row per shot."""

    measurements: np.ndarray
    lost: np.ndarray
    flip_probabilities: np.ndarray | None
    sweep_bits: np.ndarray

    def piece(self, rows: slice) -> "Readout":
        """With its values checked, and its bits as bools."""
        lost = _bits("lost", self.lost, rows)
        chances = None if self.flip_probabilities is None else self.flip_probabilities[rows].astype(float)
        if chances is not None:
            _refuse("flip_probabilities", "be from 0 to 1", chances, ~((chances >= 0) & (chances <= 1) | lost), rows)
        bits = _bits("measurements", self.measurements, rows, lost)
        return Readout(bits, lost, chances, _bits("sweep_bits", self.sweep_bits, rows))


def _refuse(name: str, rule: str, values: np.ndarray, is_wrong: np.ndarray, rows: slice) -> None:
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise ValueError(f"{name} must {rule}, but shot {rows.start + row} has {values[row, column]} at {column}.")


def _bits(name: str, array: np.ndarray, rows: slice, is_free: np.ndarray | np.bool_ = np.False_) -> np.ndarray:
    values = array[rows]
    if values.dtype != bool:
        rule = "hold only 0 and 1" + " where `lost` does not flag it" * (name == "measurements")
        _refuse(name, rule, values, (values != 0) & (values != 1) & ~is_free, rows)
    return np.array(values, bool, order="C")


def _table(name: str, given: Any, shots: int | None, width: int, what: str) -> np.ndarray:
    if isinstance(given, list) and not given:
        given = np.zeros((0, width), bool)
    if np.ndim(given) == 1:
        raise ValueError(f"{name} needs a row for each shot. For one shot, give [{name}].")
    array = as_array(name, given, 2)
    shape = len(array) if shots is None else shots, width
    if array.shape != shape:
        raise ValueError(
            f"{name} needs a row for each shot and a column for each of the circuit's {width} {what}, unpacked, "
            f"so shape {shape}, but has shape {array.shape}."
        )
    return array


def checked_readout(circuit: stim.Circuit, measurements: Any, lost: Any, chances: Any, sweep_bits: Any) -> Readout:
    measurements = _table("measurements", measurements, None, circuit.num_measurements, "measurements")
    shots, width = shape = measurements.shape
    if lost is None:
        lost = np.broadcast_to(False, shape)
    if sweep_bits is None:
        sweep_bits = np.broadcast_to(False, (shots, circuit.num_sweep_bits))
    if chances is not None:
        chances = np.broadcast_to(chances, shape) if np.shape(chances) in ((width,), (1, width)) else chances
        chances = _table("flip_probabilities", chances, shots, width, "measurements")
    sweep_bits = _table("sweep_bits", sweep_bits, shots, circuit.num_sweep_bits, "sweep bits")
    return Readout(measurements, _table("lost", lost, shots, width, "measurements"), chances, sweep_bits)
