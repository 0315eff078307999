"""Decodes the likeliest sets of faults one by one. Their part of the error rate is then known exactly."""

import math

import numpy as np

from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.experiments.rare_events.trials import Trials
from stim_gdsbp.model.symptoms import ranges

_UNITS_PER_NAT = 2**32
_MOST_SETS = 2_000_000  # bounds the memory


def _sets_within(costs: np.ndarray, allowance: int, most: int) -> list[np.ndarray] | None:
    """For each size, the sets whose costs add up to at most the allowance. None if there are more than `most`."""
    layers, spent, first = [np.zeros((1, 0), np.int64)], np.zeros(1, np.int64), np.zeros(1, np.int64)
    while (counts := np.maximum(np.searchsorted(costs, allowance - spent, "right") - first, 0)).any():
        if sum(map(len, layers)) + counts.sum() > most:
            return None
        added = ranges(first, counts)
        layers.append(np.column_stack([np.repeat(layers[-1], counts, axis=0), added]))
        spent, first = np.repeat(spent, counts) + costs[added], added + 1
    return layers


class Likeliest:
    """Tries single faults with up to `shots` decodes, and the likeliest sets of any size with what is left of them.

    Attributes:
        failing: The sets that failed, smallest first.
        rate: Their total probability.
        untried: The total probability of all sets that were not tried.
    """

    def __init__(self, trials: Trials, shots: int) -> None:
        noise = trials.noise
        # Whole and distinct costs, so that rounding cannot move a set across the boundary and ties do not crowd it.
        self._costs = np.sort(-noise.log_odds * _UNITS_PER_NAT).astype(np.int64) + np.arange(1, len(noise) + 1)
        self._num_singles = min(len(noise), shots - 1)
        self.has_all_singles = self._num_singles == len(noise)
        most = min(shots - self._num_singles, _MOST_SETS)
        self._allowance, too_much = 0, int(self._costs[:64].sum() + self._costs[-1:].sum()) + 1
        while too_much - self._allowance > 1:
            middle = (self._allowance + too_much) // 2
            singles = min(self._num_singles, int(np.searchsorted(self._costs, middle, "right")))
            if _sets_within(self._costs, middle, most + singles) is None:
                too_much = middle
            else:
                self._allowance = middle
        layers = _sets_within(self._costs, self._allowance, shots) or []
        layers[1:2] = [np.arange(self._num_singles)[:, None]]

        sets = FaultSets.stack([FaultSets.from_rows(layer) for layer in layers])
        probabilities = np.exp(np.concatenate([noise.log_odds[layer].sum(axis=1) for layer in layers]) + noise.log_none)
        failed = trials.fails(sets)
        order = np.lexsort((-probabilities[failed], sets.sizes[failed]))
        self.failing = sets.take(failed).take(order)
        self.rate = math.fsum(probabilities[failed])
        # The difference is good to about 1e-16 of the larger term, so it is padded to stay an upper bound.
        some = -math.expm1(noise.log_none)
        is_whole = len(noise) < 64 and len(sets) == 2 ** len(noise)
        self.untried = (
            0.0 if is_whole else min(max(some - math.fsum(probabilities[1:]), 0) + 1e-13 * some, 1 - self.rate)
        )

    def tried(self, sets: FaultSets) -> np.ndarray:
        sets = sets.cancelled()
        is_single = (sets.sizes == 1) & (sets.sums(sets.faults) < self._num_singles)
        return is_single | (sets.sums(self._costs[sets.faults]) <= self._allowance)
