"""A detector error model as a Poisson process.

An error of probability p happens exactly as often as a Poisson count of mean -ln(1 - 2p) / 2 is odd. So a shot is a
Poisson number of independent draws from one table, however unequal the priors are. Multiplying every mean by a `scale`
gives noisier shots, and deleting their faults at random gives back exactly the shots of a lower scale.
"""

import numpy as np
import stim

from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.kernels.jit import kernel
from stim_gdsbp.model.dem import read_errors
from stim_gdsbp.model.symptoms import Symptoms


@kernel
def _flip(sizes: np.ndarray, faults: np.ndarray, starts: np.ndarray, bits: np.ndarray, rows: np.ndarray) -> None:
    entry = 0
    for row in range(len(sizes)):
        for _ in range(sizes[row]):
            for place in range(starts[faults[entry]], starts[faults[entry] + 1]):
                rows[row, bits[place] >> 3] ^= 1 << (bits[place] & 7)
            entry += 1


class _Effects:
    """The detectors, or the observables, that each fault flips."""

    def __init__(self, starts: np.ndarray, bits: np.ndarray, count: int) -> None:
        self.starts, self.bits, self.num_bytes = starts.astype(np.int64), bits.astype(np.int64), (count + 7) // 8

    def packed(self, sets: FaultSets) -> np.ndarray:
        rows = np.zeros((len(sets), self.num_bytes), np.uint8)
        sizes, faults = (np.ascontiguousarray(array, np.int64) for array in (sets.sizes, sets.faults))
        _flip(sizes, faults, self.starts, self.bits, rows)
        return rows


class Noise:
    """The model's faults, likeliest first. Errors that flip the same detectors and observables are one fault.

    Attributes:
        errors: For each fault, the index of one of its errors in the flattened model.
        mean: The mean number of faults in a shot.
        log_odds: ln(p / (1 - p)) for each fault.
        log_none: The logarithm of the probability that no fault happens.
    """

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        probabilities, symptoms, _ = read_errors(dem)
        matrices = symptoms.detectors, symptoms.observables
        errors = np.flatnonzero((probabilities > 0) & (sum(np.diff(matrix.indptr) for matrix in matrices) > 0))
        if len(common := errors[probabilities[errors] >= 0.5]):
            raise ValueError(
                f"Error {common[0]} of the model has probability {probabilities[common[0]]:g}. The estimate raises and "
                "lowers the noise, which needs every probability to be below 0.5. Sample this model with sinter."
            )
        first: dict[tuple[bytes, ...], int] = {}
        keys = (tuple(m.indices[m.indptr[e] : m.indptr[e + 1]].tobytes() for m in matrices) for e in errors.tolist())
        leaders = np.array([first.setdefault(key, error) for key, error in zip(keys, errors.tolist())], np.int64)
        leaders, groups = np.unique(leaders, return_inverse=True)
        means = np.bincount(groups, -np.log1p(-2 * probabilities[errors]) / 2)
        order = np.argsort(-means, kind="stable")
        self.errors = leaders[order]
        self._hold(symptoms[self.errors], means[order])

    def _hold(self, symptoms: Symptoms, means: np.ndarray) -> None:
        self.detectors, self.observables = (
            _Effects(rows.indptr, rows.indices, rows.shape[1]) for rows in (symptoms.detectors, symptoms.observables)
        )
        self.mean = float(means.sum())
        self.log_odds = np.log(np.tanh(means))
        self.log_none = float(np.log1p(np.expm1(-2 * means) / 2).sum())
        self._cumulative = np.cumsum(means)

        self._degrees, width = symptoms.weights, symptoms.detectors.shape[1]
        by_detector = np.argsort(self.detectors.bits, kind="stable")
        self._neighbours = np.repeat(np.arange(len(means)), self._degrees)[by_detector]
        self._shares = np.append(0, np.cumsum(means[self._neighbours] / self._degrees[self._neighbours]))
        self._first_neighbour = np.searchsorted(self.detectors.bits[by_detector], np.arange(width + 1))

    def __len__(self) -> int:
        return len(self.log_odds)

    def happened(self, sets: FaultSets) -> FaultSets:
        """The faults that take effect, of those that were drawn."""
        return sets

    def draw(self, sizes: np.ndarray, rng: np.random.Generator) -> FaultSets:
        """Shots, given how many faults each has."""
        return FaultSets(sizes, np.searchsorted(self._cumulative[:-1], rng.random(sizes.sum()) * self.mean))

    def sample(self, count: int, scale: float, rng: np.random.Generator) -> FaultSets:
        return self.draw(rng.poisson(scale * self.mean, count), rng)

    def nudge(self, faults: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Swaps each fault for one that shares a detector with it.

        The new one is chosen in proportion to its mean over its number of detectors. A swap is then as frequent as
        its reverse, so the distribution of shots is unchanged.
        """
        movable = self._degrees[faults] > 0
        old = faults[movable]
        detectors = self.detectors.bits[self.detectors.starts[old] + rng.integers(self._degrees[old])]
        start, stop = self._first_neighbour[detectors], self._first_neighbour[detectors + 1]
        places = np.searchsorted(self._shares, rng.uniform(self._shares[start], self._shares[stop])) - 1
        nudged = faults.copy()
        nudged[movable] = self._neighbours[np.clip(places, start, stop - 1)]
        return nudged
