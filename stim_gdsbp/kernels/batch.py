"""What every decoding kernel reads and writes."""

from typing import NamedTuple

import numpy as np

from stim_gdsbp.kernels.jit import inline


class Observables(NamedTuple):
    """The observables that each outcome flips. A quaternary node has three outcomes, and comes before the binary."""

    starts: np.ndarray
    indices: np.ndarray
    num_quaternary: int


class Batch(NamedTuple):
    """A row a shot."""

    syndromes: np.ndarray  # bit-packed
    predictions: np.ndarray  # bit-packed
    converged: np.ndarray
    iterations: np.ndarray
    alphas: np.ndarray
    confidences: np.ndarray
    error_probabilities: np.ndarray  # left at zero by an algorithm that cannot tell
    estimates: np.ndarray  # each node's value; no columns unless asked for
    posteriors: np.ndarray  # (shots, nodes, 4) in bits, not normalised; no nodes unless asked for
    flip_probabilities: np.ndarray  # that each observable's prediction is wrong; no columns unless asked for


@inline
def syndrome_bit(batch: Batch, shot: int, check: int) -> int:
    return (batch.syndromes[shot, check >> 3] >> (check & 7)) & 1


@inline
def outcome_index(observables: Observables, node: int, value: int) -> int:
    return min(3 * node, node + 2 * observables.num_quaternary) + value - 1


@inline
def record_value(observables: Observables, batch: Batch, shot: int, node: int, value: int) -> None:
    """Multiplies a node's value, which is not 0, into the shot's answer."""
    if batch.estimates.shape[1]:
        batch.estimates[shot, node] ^= value
    outcome = outcome_index(observables, node, value)
    for k in range(observables.starts[outcome], observables.starts[outcome + 1]):
        index = observables.indices[k]
        batch.predictions[shot, index >> 3] ^= 1 << (index & 7)
