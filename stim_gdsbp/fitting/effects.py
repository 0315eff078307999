"""Fits the strengths, as those of the start times a factor for each group of like faults or mechanisms.

A prior holds the logarithm of each factor, its *effect*, near zero. So a few shots move only the large groups.
"""

from collections.abc import Callable, Collection

import numpy as np
import scipy.optimize
from scipy.sparse import csr_array, hstack

from stim_gdsbp.fitting.likelihood import Likelihood
from stim_gdsbp.fitting.mechanisms import Mechanisms

# How far an effect is expected to go, for each level of likeness.
_WIDTHS = {"all": 1.0, "gate": 0.5, "operation": 0.3, "bias": 0.3, "fault": 0.3, "repeat": 0.2, "own": 0.1}
_LARGEST_EFFECT = 12.0
_MOST_STEPS = 300
_SETTLED = 10, 0.002  # so many steps gained less than this in log-likelihood for each detector

Learned = dict[str, tuple[np.ndarray, np.ndarray]]  # for each level, sorted keys and their effects


class Effects:
    def __init__(self, mechanisms: Mechanisms, scale: float = 1.0, levels: Collection[str] = tuple(_WIDTHS)) -> None:
        """The search begins at `scale` times the start."""
        self._causes = mechanisms.causes
        count, faults = self._causes.shape
        self._sizes = np.maximum(mechanisms.symptoms.weights, 1)
        self._detectors = mechanisms.symptoms.detectors.shape[1]
        self._keys: dict[str, np.ndarray] = {}
        blocks = []
        # A repeat block cannot hold what differs from round to round.
        own = {} if mechanisms.template.repeats else {"own": np.arange(count, dtype=np.uint64)}
        for level, keys in (mechanisms.fault_keys | mechanisms.mechanism_keys | own).items():
            if level in levels:
                self._keys[level], groups = np.unique(keys, return_inverse=True)
                rows = np.arange(len(keys)) + (0 if level in mechanisms.fault_keys else faults)
                blocks.append(csr_array((np.ones(len(keys)), (rows, groups)), (faults + count, groups.max() + 1)))
        groups = csr_array(hstack(blocks))
        self._of_faults, self._of_mechanisms = groups[:faults], groups[faults:]
        self._widths = np.concatenate([np.full(len(keys), _WIDTHS[level]) for level, keys in self._keys.items()])
        self.values = np.zeros(len(self._widths))
        self._by_level(self.values)["all"][:] = np.log(scale)

    def _by_level(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Views of an array with an entry for each effect."""
        return dict(zip(self._keys, np.split(values, np.cumsum([len(keys) for keys in self._keys.values()]))))

    def learned(self) -> Learned:
        """What holds for any number of rounds."""
        levels = self._by_level(self.values)
        return {level: (self._keys[level], own.copy()) for level, own in levels.items() if level != "own"}

    def adopt(self, learned: Learned) -> None:
        for level, own in self._by_level(self.values).items():
            if level in learned:
                _, here, there = np.intersect1d(self._keys[level], learned[level][0], True, return_indices=True)
                own[here] = learned[level][1][there]

    def fault_factors(self) -> np.ndarray:
        return np.exp(self._of_faults @ self.values)

    def strengths(self) -> np.ndarray:
        return (self._causes @ self.fault_factors()) * np.exp(self._of_mechanisms @ self.values)

    def _step_sizes(self, shots: float) -> np.ndarray:
        """Roughly each effect's standard error, as if errors could be counted. It saves most of the steps."""
        factors, strengths = self.fault_factors(), self.strengths()
        parts = self._causes @ csr_array(self._of_faults.multiply(factors[:, None]))
        totals = np.maximum(self._causes @ factors, 1e-300)
        shares = csr_array(parts.multiply(1 / totals[:, None])) + self._of_mechanisms
        return ((shots * strengths / 2 / self._sizes**2) @ shares.power(2) + self._widths**-2) ** -0.5

    def share_from_shots(self, shots: float) -> float:
        """From 0 to 1: how far so many shots, and not the prior, decide the rate of a typical error's operation."""
        shares = 1 - (self._step_sizes(shots) / self._widths) ** 2
        weights = (self._causes.sum(axis=0) * self.fault_factors()) @ self._of_faults
        return float(np.average(self._by_level(shares)["operation"], weights=self._by_level(weights)["operation"]))

    def fit(self, likelihood: Likelihood, counts: np.ndarray, report: Callable[[float], None]) -> None:
        """Goes from the present values to the likeliest."""
        start, scales = self.values, self._step_sizes(counts[0].sum())
        costs: list[float] = []

        def cost(moves: np.ndarray) -> tuple[float, np.ndarray]:
            wanted = start + scales * moves
            self.values = np.clip(wanted, -_LARGEST_EFFECT, _LARGEST_EFFECT)
            factors, own = self.fault_factors(), np.exp(self._of_mechanisms @ self.values)
            strengths = (self._causes @ factors) * own
            terms, slopes = likelihood.evaluate(strengths, counts)
            gradient = (slopes * own) @ self._causes * factors @ self._of_faults
            gradient += slopes * strengths @ self._of_mechanisms
            # The prior is normal near zero, but its tails are exponential, so that one bad gate can stand out.
            penalties = np.hypot(1, wanted / self._widths)
            pull = wanted / self._widths**2 / penalties - gradient * (wanted == self.values)
            return penalties.sum() - terms.sum(), pull * scales

        def after_step(intermediate_result: scipy.optimize.OptimizeResult) -> None:
            costs.append(intermediate_result.fun)
            report(len(costs) / _MOST_STEPS)
            steps, gain = _SETTLED
            if len(costs) > steps and costs[-steps - 1] - costs[-1] < gain * self._detectors:
                raise StopIteration

        options = {"maxiter": _MOST_STEPS, "ftol": 0}
        best = scipy.optimize.minimize(
            cost, 0 * start, jac=True, method="L-BFGS-B", callback=after_step, options=options
        )
        self.values = np.clip(start + scales * best.x, -_LARGEST_EFFECT, _LARGEST_EFFECT)
