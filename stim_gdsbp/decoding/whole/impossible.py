"""Warns of a shot that no error can cause, which usually means that the model is not the shots' own."""

import inspect
import itertools
import threading
import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.decoding.algorithms import Algorithm, Ensemble
from stim_gdsbp.decoding.inputs.shots import unpack
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of
from stim_gdsbp.model.parities import even_sets

_MOST_OWN_PROOFS = 8  # each takes about as long as building a decoder
_SHOTS_AT_ONCE = 256
_lock = threading.RLock()


class Alarm:
    """Sounds once. Each public decoder has its own."""

    def __init__(self, message: str) -> None:
        self._message, self.has_sounded = message, False

    def sound(self) -> None:
        with _lock:
            if not self.has_sounded:
                warnings.warn(self._message, RuntimeWarning, stacklevel=level_of_the_user())
                self.has_sounded = True


def level_of_the_user() -> int:
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("stim_gdsbp."):
        frame, level = frame.f_back, level + 1
    return level


def alarm_for_shots(has_windows: bool) -> Alarm:
    windows = " If they are, a window committed to errors that the next could not continue: use a larger window."
    return Alarm(
        "A shot is impossible: no errors of nonzero probability give its detection events, so its prediction is a "
        "guess. Check that the model and any priors are those of the noisy circuit that made the shots."
        f"{windows * has_windows} Such shots do not count as converged. This decoder will not warn again."
    )


def alarm_for_syndromes() -> Alarm:
    return Alarm(
        "A syndrome is impossible: no columns of nonzero probability give it, so the returned error is a guess. "
        "Check that the matrix and the probabilities are those of the syndromes, with columns for measurement errors "
        "if there are any. `converge` is False after such a syndrome. This decoder will not warn again."
    )


class Verdicts:
    """Tells shots that are impossible from shots on which an algorithm failed. It never blames a possible one."""

    def __init__(self, matrix: GDSMatrix, algorithm: Algorithm, priors: np.ndarray) -> None:
        """`priors` (nodes, 4) are those of a shot that has none of its own."""
        self._matrix, self._priors = matrix, priors
        self._solves_all_that_can_be = isinstance(algorithm, Ensemble)
        self._own_proofs = itertools.count()

    def any_impossible(self, syndromes: np.ndarray, own_priors: Callable[[int], np.ndarray] | None) -> bool:
        """For one or more packed syndromes that did not converge. `own_priors` gives a row's priors."""
        if self._solves_all_that_can_be:
            return True
        if own_priors is None:
            return self._shared.rules_out(syndromes)
        for row in range(len(syndromes)):
            if next(self._own_proofs) >= _MOST_OWN_PROOFS:
                break
            priors = own_priors(row)
            if self._has_zeros(priors) and _Reach(self._matrix, priors).rules_out(syndromes[row : row + 1]):
                return True
        return self._under_any_priors.rules_out(syndromes)

    def _has_zeros(self, priors: np.ndarray) -> bool:
        return not (priors[: self._matrix.num_quaternary].all() and priors[:, :2].all())

    @cached_property
    def _shared(self) -> "_Reach":
        return _Reach(self._matrix, self._priors)

    @cached_property
    def _under_any_priors(self) -> "_Reach":
        return _Reach(self._matrix, np.ones_like(self._priors))


class _Reach:
    """The syndromes of the likeliest error, changed in any of the ways that the priors allow."""

    def __init__(self, matrix: GDSMatrix, priors: np.ndarray) -> None:
        nodes, likeliest = nodes_of(matrix), priors.argmax(axis=1)
        node, value = nodes.node_and_value()
        self._sets: csr_array = even_sets(nodes.outcomes.detectors[priors[node, value ^ likeliest[node]] > 0])
        self._parities = (self._sets @ (nodes.outcomes_of(likeliest[None]) @ nodes.outcomes.detectors).T).toarray() & 1

    def rules_out(self, syndromes: np.ndarray) -> bool:
        count, width = self._sets.shape
        pieces = (syndromes[start : start + _SHOTS_AT_ONCE] for start in range(0, len(syndromes), _SHOTS_AT_ONCE))
        return count > 0 and any(
            ((self._sets @ unpack(piece, width).T) & 1 != self._parities).any() for piece in pieces
        )
