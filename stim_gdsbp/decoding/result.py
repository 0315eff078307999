"""What decode_detailed returns."""

from dataclasses import dataclass

import numpy as np

_LARGEST_GAP = 120.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What `Decoder.decode_detailed` returns. Each array has one row per shot.

    Attributes:
        predictions: The predicted flip of each observable. Every shot has one, converged or not.
        converged: Whether the estimate gives the shot's syndrome.
        iterations: Iterations of belief propagation, summed over all its runs up to the answer. Ensemble needs
            none for an easy shot.
        confidence: Higher means surer, and 0 for a shot that did not converge. For MBP and AMBP it is 1 / iterations.
            For Ensemble it is the log-odds that the prediction is right, kept between 0 and 30.
        error_probability: For Ensemble, the probability that the prediction is wrong in any observable. It is at least
            a half for a shot that did not converge.
        gaps: On request, a column for each observable: the log-odds, in nats, that its prediction is right. None is
            below 0 or above 120.
        weight: ln(P(the likeliest error of all) / P(the estimate)).
        alpha: The alpha that gave the answer, or the last one tried. For Ensemble it is 1.
        paulis: The estimate for each quaternary node: I=0, X=1, Y=2, Z=3.
        flips: The estimate for each binary node.
        pauli_posteriors: On request, the probabilities (I, X, Y, Z) for each quaternary node.
        flip_posteriors: On request, the probability that each binary node flipped.

    With windows there is no single matrix, so `weight` and the fields after it are None.
    """

    predictions: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    confidence: np.ndarray
    error_probability: np.ndarray | None = None
    gaps: np.ndarray | None = None
    weight: np.ndarray | None = None
    alpha: np.ndarray | None = None
    paulis: np.ndarray | None = None
    flips: np.ndarray | None = None
    pauli_posteriors: np.ndarray | None = None
    flip_posteriors: np.ndarray | None = None


def gaps_of(flip_probabilities: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.clip(np.log1p(-flip_probabilities) - np.log(flip_probabilities), 0, _LARGEST_GAP)
