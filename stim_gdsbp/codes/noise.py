"""The phenomenological noise model's rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stim_gdsbp import _validate

# A depolarizing rate, or separate rates of X, Y and Z.
DataRate = float | Sequence[float]


class Noise(NamedTuple):
    x: float
    y: float
    z: float
    flip: float
    depolarizing: float | None  # the total, where it was given as one number

    @classmethod
    def from_rates(cls, p: DataRate, q: float | None) -> "Noise":
        """With no q, measurements flip as often as a qubit has an error."""
        depolarizing = None
        if np.ndim(p) == 0:
            depolarizing = _validate.probability("p", p)
            if depolarizing > 0.75:
                raise ValueError(f"p must be at most 0.75, which depolarizes a qubit fully, but is {p}.")
            x = y = z = depolarizing / 3
        elif np.shape(p) == (3,):
            x, y, z = (_validate.probability(f"p{name}", rate) for name, rate in zip("xyz", np.asarray(p).tolist()))
            if x + y + z > 1 + 1e-12:
                raise ValueError(f"The X, Y and Z rates must sum to at most 1, but sum to {x + y + z:g}.")
        else:
            raise ValueError(f"p must be one depolarizing rate or three rates (px, py, pz), but is {p!r}.")
        total = min(x + y + z, 1.0) if depolarizing is None else depolarizing
        return cls(x, y, z, total if q is None else _validate.probability("q", q), depolarizing)

    @property
    def pauli_probabilities(self) -> np.ndarray:
        return np.array([max(1 - self.x - self.y - self.z, 0), self.x, self.y, self.z])
