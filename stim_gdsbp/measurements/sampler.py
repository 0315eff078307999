"""Samples a circuit with loss and leakage, exactly.

A shot is its Pauli frame's flips, added to any noiseless sample of the circuit without the gates that it skips. For a
CSS circuit without its Paulis, all zeros is always such a sample. Otherwise Stim finds one for each shot.
"""

import itertools

import numpy as np
import stim

from stim_gdsbp import _validate
from stim_gdsbp.measurements.frames import Frames
from stim_gdsbp.measurements.layers import FEEDBACK, is_css, layers_of
from stim_gdsbp.measurements.reading import checked_circuit, checked_options, checked_steps
from stim_gdsbp.operations.steps import Step

_MOST_SHOTS_AT_ONCE = 4096
_BYTES_AT_ONCE = 1 << 26


def sample_with_loss(
    circuit: stim.Circuit | str,
    shots: int,
    seed: int | None = 0,
    *,
    reset_reloads: bool = True,
    flag_probability: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the measurements and which of them are flagged as lost, as bools with a row per shot.

    >>> sample_with_loss("X 0 1 \\n LOSS(1) 0 \\n CX 0 1 \\n M 0 1", shots=1)[1].tolist()
    [[True, False]]

    Args:
        circuit: Any Stim circuit, with `I_ERROR[loss]`, `I_ERROR[correlated_loss]` or `I_ERROR[leakage]`. Text may
            also have `LOSS(p)` and `LOSS_ERROR(p)`.
        shots: The number of shots.
        seed: The same seed and number of shots give the same result. None takes a fresh seed.
        reset_reloads: A reset brings a lost or leaked qubit back.
        flag_probability: The chance that a measurement of such a qubit is flagged. It is random either way.
    """
    _validate.integer("shots", shots, 0)
    random = np.random.default_rng(None if seed is None else _validate.integer("seed", seed, 0))
    return LossSampler(checked_circuit(circuit), reset_reloads, flag_probability).sample(shots, random)


def _without_noise(step: Step) -> str:
    return "MPAD 0" if step.name.startswith("HERALDED") else f"{step.name} {step.targets}"


class LossSampler:
    def __init__(self, circuit: stim.Circuit, reset_reloads: bool, flag_probability: float) -> None:
        checked_options(reset_reloads, flag_probability)
        self._reset_reloads, self._flag_probability = reset_reloads, flag_probability
        self._layers, self._num_qubits = layers_of(checked_steps(circuit))
        self._is_css, self._width = is_css(self._layers, self._num_qubits), circuit.num_measurements
        acting = [layer for layer in self._layers if layer.role in ("gate", FEEDBACK) or "HERALDED" in layer.name]
        self._lines = np.array([_without_noise(step) for layer in acting for step in layer.steps], object)
        self._lines_if_skipped = np.array(
            ["MPAD 0" * step.measures for layer in acting for step in layer.steps], object
        )
        self._can_skip = np.array([layer.role == "gate" and len(own) > 1 for layer in acting for own in layer.groups])

    def sample(self, shots: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        measurements, lost = np.zeros((2, shots, self._width), bool)
        size = int(np.clip(_BYTES_AT_ONCE // (len(self._lines) + 1), 1, _MOST_SHOTS_AT_ONCE))
        for start, stop in itertools.pairwise([*range(0, shots if self._width else 0, size), shots]):
            frames = Frames(random, self._num_qubits, stop - start, self._is_css, self._reset_reloads)
            skips = [mask for mask in map(frames.run, self._layers) if mask is not None]
            measurements[start:stop] = np.array(frames.flips).T
            lost[start:stop] = (frames.lost & ~frames.happens(self._width, 1 - self._flag_probability)).T
            if not self._is_css:
                self._add_references(measurements[start:stop], np.vstack([np.zeros((0, stop - start), bool), *skips]).T)
        return measurements, lost

    def _add_references(self, measurements: np.ndarray, skips: np.ndarray) -> None:
        known: dict[bytes, np.ndarray] = {}
        places = np.flatnonzero(self._can_skip)
        for shot, own in zip(measurements, skips):
            if (key := own.tobytes()) not in known:
                lines = self._lines.copy()
                lines[places[own]] = self._lines_if_skipped[places[own]]
                known[key] = stim.Circuit("\n".join(lines)).reference_sample()
            shot ^= known[key]
