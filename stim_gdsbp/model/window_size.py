"""Finds how many rounds a window must look past those that it commits. Those rounds are its *buffer*.

A window may end a chain of errors at its open end, where the whole history could not. Say the lightest logical operator
weighs W, and the lightest chain across the buffer B. Half of such a chain and a quarter of the operator can mislead a
commit, as half of the operator misleads any decoder. So below B = W / 2 windows lose distance, and at B = W they lose
next to nothing. On a surface code that is the usual buffer of d rounds (Skoric et al., arXiv:2209.08552).
Each observable has its own W, and the largest decides.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from stim_gdsbp.model.dem import Errors
from stim_gdsbp.model.heralds import ORDINARY, find_heralds
from stim_gdsbp.model.symptoms import Symptoms, lists_of, row_of_entry
from stim_gdsbp.model.windows import first_and_last_rounds

_RAREST = 1e-15  # an error that the model rules out may yet be given a prior
# These three bound the time that is spent.
_TRIES = 8
_MOST_ERRORS = 20_000
_MOST_STARTS = 64


class _Operator(NamedTuple):
    weight: float = math.inf
    observables: int = 0  # a bit for each that it flips


class Chains:
    """The weights of a model's errors, and the rounds that they join."""

    def __init__(self, errors: Errors, rounds: np.ndarray) -> None:
        symptoms = errors.symptoms
        if (is_herald := find_heralds(symptoms[symptoms.distinct()[0]], None, errors.is_tagged) != ORDINARY).any():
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

    def largest_distance(self) -> float:
        """The least weight within which we find a logical operator for every observable that has any, or infinity."""
        random, largest, settled = np.random.default_rng(0), 0.0, 0
        for observable in np.unique(self._symptoms.observables.indices).tolist():
            if not settled >> observable & 1:
                found = self._lightest_logical(observable, largest * (1 + 1e-9), random)
                if found.weight < math.inf or len(self._weights) > _MOST_ERRORS:  # fewer have all been tried
                    largest, settled = max(largest, found.weight), settled | found.observables
                if largest == math.inf:
                    break
        return largest or math.inf

    def _lightest_logical(self, observable: int, enough: float, random: np.random.Generator) -> _Operator:
        """We look in ever more rounds around the middle, until two such slabs have held one, or one is light enough."""
        found, thickness = list[_Operator](), 1
        while len(found) < 2 and thickness < 2 * self.num_rounds and min(found, default=_Operator()).weight > enough:
            start = max(self.num_rounds - thickness + 1, 0) // 2
            inside = np.flatnonzero((self._firsts >= start) & (self._lasts < start + thickness))
            if (lightest := self._lightest_among(inside, observable, enough, random)).weight < math.inf:
                found.append(lightest)
            elif len(inside) > _MOST_ERRORS and thickness > 4 * self.span:
                break
            thickness *= 2
        if not found and len(self._weights) <= _MOST_ERRORS:
            return _lightest_cycle(self._symptoms, self._weights, np.argsort(self._weights), observable, _Operator())
        return min(found, default=_Operator())

    def _lightest_among(
        self, errors: np.ndarray, observable: int, enough: float, random: np.random.Generator
    ) -> _Operator:
        """Errors on many detectors tend to make long detours, so it also searches with as few of them as will do."""

        def search(some: np.ndarray) -> _Operator:
            return _search(self._symptoms[some], self._weights[some], observable, enough, random)

        sizes, lightest = self._symptoms.weights[errors], search(errors)
        for size in np.unique(sizes)[:-1][:_TRIES] if enough < lightest.weight < math.inf else ():
            if (found := search(errors[sizes <= size])).weight < math.inf:
                return min(found, lightest)
        return lightest


def _search(
    errors: Symptoms, weights: np.ndarray, observable: int, enough: float, random: np.random.Generator
) -> _Operator:
    """Information-set decoding, which takes the errors in order of their distance from one that flips the observable.

    On a graph that finds the shortest operator through that error.
    """
    lightest, flips = _Operator(), errors.observables
    seeds = random.permutation(row_of_entry(flips)[flips.indices == observable])
    if not len(seeds):
        return lightest
    used, detectors = np.unique(errors.detectors.indices, return_inverse=True)
    rows, count = row_of_entry(errors.detectors), len(errors)
    ends = np.append(rows, count + detectors).astype(np.int32), np.append(count + detectors, rows).astype(np.int32)
    steps = csr_array((np.append(0.0 * rows, weights[rows]), ends), (count + len(used),) * 2)
    for seed in seeds[:_TRIES]:
        distances = dijkstra(steps, indices=seed)[:count]
        order = np.lexsort((random.random(count), distances))[: min(np.isfinite(distances).sum(), _MOST_ERRORS)]
        if (lightest := _lightest_cycle(errors, weights, order, observable, lightest)).weight <= enough:
            break
    return lightest


def _lightest_cycle(
    errors: Symptoms, weights: np.ndarray, order: np.ndarray, observable: int, lightest: _Operator
) -> _Operator:
    """Each error that earlier ones span closes a cycle. Returns the lightest of those that flip the observable."""
    bits: dict[int, int] = {}  # by detector, in order of appearance
    basis: dict[int, tuple[int, int, int]] = {}  # by highest bit: the detectors, observables and pivots of a sum
    pivot_weights: list[float] = []
    rows = zip(lists_of(errors.detectors[order]), lists_of(errors.observables[order]), weights[order].tolist())
    for detectors, observables, weight in rows:
        left, flips, pivots = 0, sum(1 << index for index in observables), 0
        for detector in detectors:
            left ^= 1 << bits.setdefault(detector, len(bits))
        while row := basis.get(left.bit_length()):
            left, flips, pivots = left ^ row[0], flips ^ row[1], pivots ^ row[2]
        if left:
            basis[left.bit_length()] = left, flips, pivots | 1 << len(pivot_weights)
            pivot_weights.append(weight)
        elif flips >> observable & 1:
            while pivots and weight < lightest.weight:
                pivot = pivots.bit_length() - 1
                weight, pivots = weight + pivot_weights[pivot], pivots ^ 1 << pivot
            if weight < lightest.weight:
                lightest = _Operator(weight, flips)
    return lightest
