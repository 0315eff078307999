"""A Pauli channel as cases that exclude each other, and as independent Poisson counts of each Pauli error."""

import functools
import itertools

import numpy as np

# In the order of Stim's arguments, for one qubit and for two.
PAULIS = {size: ["".join(word) for word in itertools.product("IXYZ", repeat=size)][1:] for size in (1, 2)}


@functools.cache
def _anticommuting(count: int) -> np.ndarray:
    words = PAULIS[1 if count == 3 else 2]
    return np.array([[sum("I" != a != b != "I" for a, b in zip(p, q)) % 2 for q in words] for p in words], float)


def probabilities_of(means: np.ndarray) -> np.ndarray:
    """Both forms flip each Pauli operator equally often."""
    clashes = _anticommuting(len(means))
    return np.linalg.solve(clashes, -np.expm1(-2 * clashes @ means) / 2)


def means_of(probabilities: np.ndarray) -> np.ndarray | None:
    """None if no independent errors amount to the channel."""
    clashes = _anticommuting(len(probabilities))
    if (flips := clashes @ probabilities).max() >= 0.5:
        return None
    means = np.linalg.solve(clashes, -np.log1p(-2 * flips) / 2)
    is_zero = np.abs(means) <= 1e-12 * means.max()
    return np.where(is_zero, 0, means) if (is_zero | (means > 0)).all() else None
