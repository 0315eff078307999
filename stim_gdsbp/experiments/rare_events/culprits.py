"""Samples the shots that contain a single fault or a pair that is known to fail.

Such a set matters in every shot that contains it, and not only in the rare shot that has no other fault.
"""

import numpy as np
import scipy.special
from scipy.sparse import csr_array

from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.experiments.rare_events.likeliest import Likeliest
from stim_gdsbp.experiments.rare_events.tally import Tally
from stim_gdsbp.experiments.rare_events.trials import Trials

_MOST_CULPRITS = 1000
_MOST_SHOTS = 10_000


class Culprits:
    def __init__(self, trials: Trials, likeliest: Likeliest) -> None:
        self._trials, self._likeliest = trials, likeliest
        sets = likeliest.failing.take(np.flatnonzero(np.isin(likeliest.failing.sizes, (1, 2)))[:_MOST_CULPRITS])
        chances = np.exp(np.bincount(sets.owners, scipy.special.log_expit(trials.noise.log_odds[sets.faults])))
        self._sets, self._chances = sets.take(chances > 0), chances[chances > 0]  # that of a pair can underflow

    def _matrix(self, sets: FaultSets) -> csr_array:
        entries = np.ones(len(sets.faults), np.int64), (sets.owners, sets.faults)
        return csr_array(entries, (len(sets), len(self._trials.noise)))

    def count_in(self, sets: FaultSets) -> np.ndarray:
        if not len(self._sets):
            return np.zeros(len(sets), np.int64)
        shared = (self._matrix(sets.cancelled()) @ self._matrix(self._sets).T).tocoo()
        return np.bincount(shared.row[shared.data == self._sets.sizes[shared.col]], minlength=len(sets))

    def sample(self, shots: int, rng: np.random.Generator) -> Tally:
        """The probability of a failing shot that contains a culprit and has not been tried.

        This is Karp and Luby's estimator of a union: plant one culprit, and share the shot among all that it contains.
        """
        if not len(self._sets):
            return Tally()
        noise, chances, shots = self._trials.noise, self._chances, min(shots, _MOST_SHOTS)
        planted = self._sets.take(rng.choice(len(chances), shots, p=chances / chances.sum()))
        others = noise.sample(shots, 1, rng)
        is_planted = np.isin(others.owners * len(noise) + others.faults, planted.owners * len(noise) + planted.faults)
        sets = others.keep(~is_planted).plus(planted)
        sets = sets.take(~self._likeliest.tried(sets))
        weight = float(chances.sum()) / shots
        return Tally(weight / self.count_in(sets.take(self._trials.fails(sets))), weight)
