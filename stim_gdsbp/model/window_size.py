"""Finds how many rounds a window must look past those that it commits. Those rounds are its *buffer*.

A window may end a chain of errors at its open end, where the whole history could not. Say the lightest logical operator
weighs W, and the lightest chain across the buffer B. Half of such a chain and a quarter of the operator can mislead a
commit, as half of the operator misleads any decoder. So below B = W / 2 windows lose distance, and at B = W they lose
next to nothing. On a surface code that is the usual buffer of d rounds (Skoric et al., arXiv:2209.08552).
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from stim_gdsbp.model.dem import Errors
from stim_gdsbp.model.heralds import find_heralds
from stim_gdsbp.model.symptoms import Symptoms, row_of_entry
from stim_gdsbp.model.windows import first_and_last_rounds

_RAREST = 1e-15  # an error that the model rules out may yet be given a prior
# These three bound the time that is spent.
_TRIES = 8
_MOST_ERRORS = 20_000
_MOST_STARTS = 64


class Chains:
    """The weights of a model's errors, and the rounds that they join."""

    def __init__(self, errors: Errors, rounds: np.ndarray) -> None:
        symptoms = errors.symptoms
        if (is_herald := find_heralds(symptoms[symptoms.distinct()[0]], None)).any():
            symptoms = symptoms.on_detectors(~is_herald)
        firsts, kinds = symptoms.distinct()
        rates = np.bincount(kinds, np.minimum(errors.probabilities, 1 - errors.probabilities), len(firsts))
        is_seen = symptoms.weights[firsts] > 0
        self._symptoms, self._weights = symptoms[firsts[is_seen]], -np.log(np.clip(rates[is_seen], _RAREST, 0.5))
        self._firsts, self._lasts = first_and_last_rounds(self._symptoms.detectors, rounds)
        self.num_rounds = int(rounds.max(initial=0)) + 1
        self.span = int((self._lasts - self._firsts).max(initial=0))

    def reach(self, weight: float) -> int:
        """The most rounds that a lighter chain can advance, if any errors that meet in time could be joined."""
        count = self.num_rounds
        pairs, pair_of_error = np.unique(self._firsts.astype(np.int64) * count + self._lasts, return_inverse=True)
        lightest = np.full(len(pairs), np.inf)
        np.minimum.at(lightest, pair_of_error, self._weights)
        later = np.arange(1, count)  # from which a chain can step back for free
        ends = np.append(pairs // count, later).astype(np.int32), np.append(pairs % count, later - 1).astype(np.int32)
        steps = csr_array((np.append(lightest, 0.0 * later), ends), (count, count))
        starts = np.random.default_rng(0).permutation(count)[:_MOST_STARTS]
        is_within = dijkstra(steps, indices=starts, limit=weight) < weight * (1 - 1e-9)
        return max(int((is_within.sum(axis=1) - 1 - starts).max()), 0)

    def lightest_logical(self) -> float:
        """The weight of the lightest logical operator that we find, or infinity.

        We look in ever more rounds around the middle, until two such slabs have held one.
        """
        random, found, thickness = np.random.default_rng(0), list[float](), 1
        while len(found) < 2 and thickness < 2 * self.num_rounds:
            start = max(self.num_rounds - thickness + 1, 0) // 2
            inside = np.flatnonzero((self._firsts >= start) & (self._lasts < start + thickness))
            weight = self._lightest_among(inside, random)
            if weight < math.inf:
                found.append(weight)
            elif len(inside) > _MOST_ERRORS and thickness > 4 * self.span:
                break
            thickness *= 2
        return min(found, default=math.inf)

    def _lightest_among(self, errors: np.ndarray, random: np.random.Generator) -> float:
        """Errors on many detectors tend to make long detours, so it also searches with as few of them as will do."""
        sizes, lightest = self._symptoms.weights[errors], _search(self._symptoms[errors], self._weights[errors], random)
        for size in np.unique(sizes)[:-1][:_TRIES] if lightest < math.inf else ():
            some = errors[sizes <= size]
            if (weight := _search(self._symptoms[some], self._weights[some], random)) < math.inf:
                return min(weight, lightest)
        return lightest


def _search(errors: Symptoms, weights: np.ndarray, random: np.random.Generator) -> float:
    """Information-set decoding, which takes the errors in order of their distance from one that flips an observable.

    On a graph that finds the shortest operator through that error.
    """
    seeds = random.permutation(np.flatnonzero(np.diff(errors.observables.indptr)))
    if not len(seeds):
        return math.inf
    used, detectors = np.unique(errors.detectors.indices, return_inverse=True)
    rows, count = row_of_entry(errors.detectors), len(errors)
    ends = np.append(rows, count + detectors).astype(np.int32), np.append(count + detectors, rows).astype(np.int32)
    steps = csr_array((np.append(0.0 * rows, weights[rows]), ends), (count + len(used),) * 2)
    starts, flips = errors.detectors.indptr.tolist(), errors.observables
    detector_list, weight_list, lightest = detectors.tolist(), weights.tolist(), math.inf
    classes = [0] * count
    for row, observable in zip(row_of_entry(flips).tolist(), flips.indices.tolist()):
        classes[row] ^= 1 << observable
    for seed in seeds[:_TRIES]:
        distances = dijkstra(steps, indices=seed)[:count]
        order = np.lexsort((random.random(count), distances))[: min(np.isfinite(distances).sum(), _MOST_ERRORS)]
        columns = [(detector_list[starts[k] : starts[k + 1]], classes[k], weight_list[k]) for k in order.tolist()]
        lightest = _lightest_cycle(columns, lightest)
    return lightest


def _lightest_cycle(errors: list[tuple[list[int], int, float]], lightest: float) -> float:
    """Each error that earlier ones span closes a cycle. Returns the least weight of those that flip an observable."""
    bits: dict[int, int] = {}  # by detector, in order of appearance
    basis: dict[int, tuple[int, int, int]] = {}  # by highest bit: the detectors, observables and pivots of a sum
    weights: list[float] = []  # by pivot
    for detectors, flips, weight in errors:
        left = pivots = 0
        for detector in detectors:
            left ^= 1 << bits.setdefault(detector, len(bits))
        while row := basis.get(left.bit_length()):
            left, flips, pivots = left ^ row[0], flips ^ row[1], pivots ^ row[2]
        if left:
            basis[left.bit_length()] = left, flips, pivots | 1 << len(weights)
            weights.append(weight)
        elif flips:
            while pivots and weight < lightest:
                pivot = pivots.bit_length() - 1
                weight, pivots = weight + weights[pivot], pivots ^ 1 << pivot
            lightest = min(lightest, weight)
    return lightest
