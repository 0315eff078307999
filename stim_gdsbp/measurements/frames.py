"""Pauli frames for a batch of shots, in which each gate has a mask of the shots that skip it."""

import itertools

import numpy as np
import stim

from stim_gdsbp.measurements.layers import FEEDBACK, Layer
from stim_gdsbp.measurements.reading import LEAKAGE, PAIR
from stim_gdsbp.operations.steps import CHAINED, FLIPS

_BITS = {"I": (), "X": (0,), "Y": (0, 1), "Z": (1,)}  # 0 is the X part, and 1 the Z part
_HAS_BIT = np.array([[bit in _BITS[letter] for letter in "IXYZ"] for bit in (0, 1)])


def _chances(layer: Layer) -> list[float]:
    """Of each word of I, X, Y and Z in their order, which starts with the identity."""
    name, rates, count = layer.name, layer.arguments, 4 ** len(layer.qubits)
    if name in FLIPS:
        return [rates[0] * (letter == name[0]) for letter in "IXYZ"]
    if name == "HERALDED_ERASE":
        return [rates[0] / 4] * 4
    if name.startswith("DEPOLARIZE"):
        return [0] + [rates[0] / (count - 1)] * (count - 1)
    return [0] * (count - len(rates)) + rates


class Frames:
    """The last axis of each array is the shot. A lost atom stays in the frame, where it touches nothing else."""

    def __init__(
        self, random: np.random.Generator, num_qubits: int, shots: int, holds_signs: bool, reset_reloads: bool
    ) -> None:
        """A frame that `holds_signs` takes in the circuit's own Paulis, which the reference sample then leaves out."""
        self._random, self._shots, self._holds_signs, self._reset_reloads = random, shots, holds_signs, reset_reloads
        self._paulis = np.stack([np.zeros((num_qubits, shots), bool), self._coins(num_qubits)])
        self._is_gone, self._is_leaked = np.zeros((2, num_qubits, shots), bool)
        self._chain_has_fired = np.zeros(shots, bool)
        self.flips: list[np.ndarray] = []  # these two have a row for each measurement
        self.lost: list[np.ndarray] = []

    def _coins(self, rows: int) -> np.ndarray:
        count = rows * self._shots
        bits = np.unpackbits(np.frombuffer(self._random.bytes(count // 8 + 1), np.uint8), count=count)
        return bits.view(bool).reshape(rows, self._shots)

    def _hits(self, rows: int, probability: float) -> tuple[np.ndarray, np.ndarray]:
        size = rows * self._shots
        places = self._random.choice(size, self._random.binomial(size, min(probability, 1)), False, shuffle=False)
        return np.divmod(places, self._shots)

    def happens(self, rows: int, probability: float) -> np.ndarray:
        mask = np.zeros((rows, self._shots), bool)
        if probability:
            mask[self._hits(rows, probability)] = True
        return mask

    def run(self, layer: Layer) -> np.ndarray | None:
        """Returns which shots skip each step, if any can."""
        if layer.role == "gate":
            is_joint = len(layer.qubits) > 1
            skips = self._is_gone[layer.qubits].any(axis=0) if is_joint else None
            (self._turn if layer.is_unitary else self._collapse)(layer, np.True_ if skips is None else ~skips)
            if is_joint and (is_hit := self._is_leaked[layer.qubits].any(axis=0)).any():
                for bit, qubits in itertools.product((0, 1), layer.qubits):
                    self._paulis[bit, qubits] ^= is_hit & self._coins(len(qubits))
            return skips
        if layer.role == "loss":
            self._lose(layer)
        elif layer.role == FEEDBACK:
            if -layer.arguments[0] > len(self.flips):
                raise ValueError(f"{layer.steps[0].text()} refers to a measurement before the first.")
            self._apply(layer, self.flips[int(layer.arguments[0])])
        elif layer.name in CHAINED:
            self._chain_has_fired &= layer.name != "E"
            fires = self.happens(1, layer.arguments[0])[0] & ~self._chain_has_fired
            self._chain_has_fired |= fires
            self._apply(layer, fires)
        else:
            self._add_noise(layer)
        return None

    def _parts(self, layer: Layer) -> list[tuple[int, np.ndarray]]:
        return [(bit, qubits) for qubits, letter in zip(layer.qubits, layer.letters) for bit in _BITS[letter]]

    def _apply(self, layer: Layer, where: np.ndarray) -> None:
        for bit, qubits in self._parts(layer):
            self._paulis[bit, qubits] ^= where

    def _turn(self, layer: Layer, acts: np.ndarray | np.bool_) -> None:
        (images, signs), size = layer.action, len(layer.qubits)
        old = self._paulis[:, layer.qubits].reshape(2 * size, -1, self._shots)
        signed = old ^ np.roll(signs, size)[:, None, None] if self._holds_signs and signs.any() else old
        for place, sources in enumerate(images.T):
            change = np.logical_xor.reduce(signed[sources]) ^ old[place]
            self._paulis[place // size, layer.qubits[place % size]] = old[place] ^ (change & acts)

    def _collapse(self, layer: Layer, acts: np.ndarray | np.bool_) -> None:
        gate, count = stim.gate_data(layer.name), len(layer.groups)
        outcomes = np.zeros((count, self._shots), bool)
        for bit, qubits in self._parts(layer):
            outcomes ^= self._paulis[1 - bit, qubits]
        if gate.produces_measurements:
            lost = self._is_gone[layer.qubits].any(axis=0)
            flips = outcomes ^ self.happens(count, sum(layer.arguments)) ^ (lost & self._coins(count))
            self.flips.extend(~flips if self._holds_signs and layer.is_negated else flips)
            self.lost.extend(lost)
        if gate.is_reset:
            self._paulis[:, layer.qubits] = False
            if self._reset_reloads:
                self._is_gone[layer.qubits] = self._is_leaked[layer.qubits] = False
        self._apply(layer, self._coins(count) & acts)

    def _add_noise(self, layer: Layer) -> None:
        bounds = np.cumsum(_chances(layer))
        rows, shots = self._hits(len(layer.groups), bounds[-1])
        words = np.searchsorted(bounds, self._random.random(len(rows)) * bounds[-1], side="right")
        for place, qubits in enumerate(layer.qubits[::-1]):
            self._paulis[:, qubits[rows], shots] ^= _HAS_BIT[:, words >> 2 * place & 3]
        if layer.name.startswith("HERALDED"):
            heralds, lost = np.zeros((2, len(layer.groups), self._shots), bool)
            heralds[rows, shots] = True
            self.flips.extend(heralds)
            self.lost.extend(lost)

    def _lose(self, layer: Layer) -> None:
        qubits, count = layer.qubits, len(layer.groups)
        if layer.name == PAIR:
            both, alone, after = layer.arguments
            draws, was_gone = self._random.random((count, self._shots)), self._is_gone[qubits]
            first, second = draws < both + alone, (alone <= draws) & (draws < both + 2 * alone)
            goes = np.where(was_gone[::-1], draws < after, np.stack([first, second]))
        else:
            goes = self.happens(count, layer.arguments[0])[None]
        if layer.name == LEAKAGE:
            self._is_leaked[qubits] |= goes & ~self._is_gone[qubits]
        else:
            self._is_leaked[qubits] &= ~goes
        self._is_gone[qubits] |= goes
