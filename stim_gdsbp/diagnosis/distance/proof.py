"""Proves a lower bound, by trying every set of errors that could be a lightest logical error.

Such a set holds an error that flips an observable. Any part of it fires some detector, which another of its errors
must flip. So it can be grown from the first error, always at a fired detector.
"""

import numpy as np
import stim
from scipy.sparse import csr_array, vstack

from stim_gdsbp.kernels.jit import inline, kernel
from stim_gdsbp.model.dem import Errors, read_errors, write_errors
from stim_gdsbp.model.symptoms import KeyIndex, Symptoms

_RUNNING, _NONE, _FOUND = range(3)
_LEVEL, _FIRED = range(2)  # the entries of `counts`


@inline
def _toggle(error: int, starts: np.ndarray, bits: np.ndarray, flipped: np.ndarray) -> int:
    """Returns the change in the number of flipped bits."""
    change = 0
    for place in range(starts[error], starts[error + 1]):
        flipped[bits[place]] ^= 1
        change += 2 * flipped[bits[place]] - 1
    return change


@inline
def _rarest_fired(chosen: np.ndarray, starts: np.ndarray, bits: np.ndarray, fired: np.ndarray, ends: np.ndarray) -> int:
    best, fewest = 0, 1 << 62
    for error in chosen:
        for place in range(starts[error], starts[error + 1]):
            if fired[bits[place]] and ends[bits[place] + 1] - ends[bits[place]] < fewest:
                best, fewest = bits[place], ends[bits[place] + 1] - ends[bits[place]]
    return best


@kernel
def _grow(lists: tuple[np.ndarray, ...], state: tuple[np.ndarray, ...], widest: int, steps: int) -> int:
    """A depth-first search that can pause. An error that a level has tried is barred until that level ends."""
    starts, bits, observable_starts, observables, ends, neighbours = lists
    counts, chosen, detectors, cursors, barred_by, fired, flipped = state
    level, count, outcome = counts[_LEVEL], counts[_FIRED], _RUNNING
    for _ in range(steps):
        if cursors[level] == ends[detectors[level] + 1]:
            for place in range(ends[detectors[level]], cursors[level]):
                if barred_by[neighbours[place]] == level:
                    barred_by[neighbours[place]] = -1
            if not level:
                return _NONE
            level -= 1
            count += _toggle(chosen[level], starts, bits, fired)
            continue
        error = neighbours[cursors[level]]
        cursors[level] += 1
        if barred_by[error] >= 0:
            continue
        barred_by[error], chosen[level], after = level, error, count
        for place in range(starts[error], starts[error + 1]):
            after += 1 - 2 * fired[bits[place]]
        if not after:
            flipped[:], flips = 0, 0
            for own in chosen[: level + 1]:
                flips += _toggle(own, observable_starts, observables, flipped)
            if flips:
                outcome = _FOUND
                break
        elif after <= widest * (len(chosen) - level - 1):
            count += _toggle(error, starts, bits, fired)
            level += 1
            detectors[level] = _rarest_fired(chosen[:level], starts, bits, fired, ends)
            cursors[level] = ends[detectors[level]]
    counts[_LEVEL], counts[_FIRED] = level, count
    return outcome


class Proof:
    """Attributes:
    lower: No logical error has fewer errors.
    witness: One with just so many, once it is found.
    """

    def __init__(self, symptoms: Symptoms) -> None:
        self._symptoms, self._widest = symptoms, int(symptoms.weights.max())
        self.witness: np.ndarray | None = None
        # The errors that flip an observable are listed like those of one more detector.
        firsts = csr_array(np.diff(symptoms.observables.indptr)[None] > 0)
        matrices = symptoms.detectors, symptoms.observables, csr_array(vstack([symptoms.detectors.T, firsts]))
        self._lists = tuple(array.astype(np.int64) for own in matrices for array in (own.indptr, own.indices))
        self._begin(1)

    def _begin(self, weight: int) -> None:
        count, width = self._symptoms.detectors.shape
        sizes = 2, weight, weight, weight, count, width, self._symptoms.observables.shape[1]
        self._state = tuple(
            np.full(n, v, np.int64) for n, v in zip(sizes, (0, 0, width, self._lists[4][width], -1, 0, 0))
        )
        self.lower = weight

    def advance(self, steps: int) -> None:
        if self._widest <= 2:
            self.witness = _shortest_cycle(self._symptoms)
            self.lower = len(self.witness)
        elif (outcome := _grow(self._lists, self._state, self._widest, steps)) == _FOUND:
            self.witness = self._state[1].copy()
        elif outcome == _NONE:
            self._begin(self.lower + 1)


def _shortest_cycle(symptoms: Symptoms) -> np.ndarray:
    """On a graph, Stim's breadth-first search is exact."""
    graph: stim.DetectorErrorModel = write_errors(Errors(np.full(len(symptoms), 0.25), symptoms))
    return KeyIndex(symptoms.keys).find(read_errors(graph.shortest_graphlike_error()).symptoms.keys)
