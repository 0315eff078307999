"""Collects failing shots, and reads the budget from their faults."""

import contextlib
import math
import warnings
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import scipy.stats
import sinter
import stim
from scipy.sparse import csr_array

from stim_gdsbp import _limits, _validate
from stim_gdsbp._progress import progress_bar
from stim_gdsbp.decoding.algorithms import Algorithm
from stim_gdsbp.diagnosis.budget.result import ErrorBudget, Sensitivity
from stim_gdsbp.diagnosis.budget.sampling import failures_from_workers, failures_in
from stim_gdsbp.diagnosis.budget.scores import sensitivities
from stim_gdsbp.diagnosis.budget.sources import Sources
from stim_gdsbp.experiments.rare_events.descent import Population
from stim_gdsbp.experiments.rare_events.estimate import gather
from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.experiments.rare_events.inputs import compile_decoder, error_model, find_decoder
from stim_gdsbp.experiments.rare_events.tally import Tally
from stim_gdsbp.experiments.rare_events.trials import BATCH, Trials
from stim_gdsbp.experiments.rare_events.verdict import judge
from stim_gdsbp.operations.steps import Site, places_of, unrolled_length

MAX_ERRORS, MAX_SHOTS = 2_000, 10_000_000
INTERRUPTED = "The run was interrupted."
FEW = 30  # failures, or independent ones in a descent
_LEAST_RESERVE, _MOST_RESERVE = 5_000, 500_000  # decodes for a descent, whose noisier shots are slow


def error_budget(
    circuit: stim.Circuit,
    decoder: str | sinter.Decoder | Algorithm = "gds-ensemble",
    max_errors: int = MAX_ERRORS,
    max_shots: int = MAX_SHOTS,
    seed: int = 0,
    *,
    processes: int = 1,
) -> ErrorBudget:
    """Measures the logical error rate and its sensitivity to each source of noise, and returns an `ErrorBudget`.

    It shows its progress on a terminal. On Ctrl-C it returns the budget of the shots so far.

    Args:
        circuit: The noisy circuit. Tag noise, as in `DEPOLARIZE1[crosstalk](0.001)`, to give it a row of its own.
        decoder: A name that sinter knows, a sinter.Decoder, or settings such as Ensemble().
        max_errors: Sampling stops once so many shots have failed.
        max_shots: The most shots that the decoder is given. If few fail, the last of them go to following failures
            down from higher noise, as in `estimate_error_rate`.
        seed: The same seed gives the same result, with any number of processes.
        processes: The number of processes that sample.
    """
    _validate.instance("circuit", circuit, stim.Circuit, "An error model does not say which gate an error is from.")
    max_errors, max_shots = _validate.integer("max_errors", max_errors, 1), _validate.integer("max_shots", max_shots, 1)
    seed, processes = _validate.integer("seed", seed, 0), _validate.integer("processes", processes, 1)
    _limits.enforce("INSTRUCTIONS", unrolled_length(circuit), "The circuit, with its Pauli errors apart,")
    found = find_decoder(decoder)
    with progress_bar() as show:
        show(None, "reading the circuit")
        dem = error_model(circuit, "The budget", may_approximate=True)
        run = _Run(Sources(circuit), found, dem, seed, processes, show)
        reserve = min(max_shots // 2, _MOST_RESERVE)
        try:
            run.sample(max_shots - reserve, max_errors, max_shots)
            if run.errors < min(FEW, max_errors) and reserve >= _LEAST_RESERVE and run.sources.is_independent:
                run.descend(reserve)
            else:
                run.sample(max_shots, max_errors, max_shots)
        except KeyboardInterrupt:
            if not run.shots:
                raise
            run.notes.append(INTERRUPTED)
    budget = run.budget(places_of(circuit))
    if budget.note:
        warnings.warn(budget.note, stacklevel=2)
    return budget


class _Run:
    def __init__(
        self,
        sources: Sources,
        decoder: Any,
        dem: stim.DetectorErrorModel,
        seed: int,
        processes: int,
        show: Callable[[float | None, str], None],
    ) -> None:
        self.sources, self._decoder, self._dem = sources, decoder, dem
        self._seed, self._processes, self._show = seed, processes, show
        self._trials = Trials(sources, compile_decoder(decoder, dem), 0)
        self._batches: list[FaultSets] = []
        self._descended: tuple[Population, float, float, float] | None = None
        self.shots, self.errors, self.notes = 0, 0, list[str]()

    def sample(self, end: int, max_errors: int, max_shots: int) -> None:
        if self.errors >= max_errors:
            return
        batches = ((self._seed, start, min(BATCH, end - start)) for start in range(self.shots, end, BATCH))
        found: Generator[FaultSets, None, None] = (failures_in(self._trials, batch) for batch in batches)
        if self._processes > 1:
            found = failures_from_workers(self.sources, self._decoder, self._dem, batches, self._processes)
        with contextlib.closing(found):
            for failures in found:
                self._batches += [failures] * bool(len(failures))
                self.shots, self.errors = min(self.shots + BATCH, end), self.errors + len(failures)
                done = min(max(self.shots / max_shots, self.errors / max_errors), 1)
                self._show(done, f"{self.errors:,} errors in {self.shots:,} shots")
                if self.errors >= max_errors:
                    return

    def descend(self, shots: int) -> None:
        """Its failures are used only if they stand for nearly the whole rate, and agree with the samples."""
        trials = self._trials
        trials.used, trials.limit = 0, shots
        trials.progress = lambda used: self._show(used / shots, "following failures down from higher noise")
        evidence = gather(trials, shots, shots, np.random.default_rng([self._seed, 0, 1]))[0]
        verdict, population, (low, high) = judge(evidence), evidence.population, self._interval(0.999)
        agrees = not verdict.note and verdict.low <= high and low <= verdict.high
        tally = population.tally() if population else Tally()
        if population and agrees and tally.count >= FEW and tally.skewed_interval()[1] >= verdict.rate:
            self._descended = population, verdict.rate, verdict.low, verdict.high
        else:
            self.notes.append("Following failures down from higher noise, with the other decodes, did not help.")

    def _interval(self, level: float) -> tuple[float, float]:
        return tuple(map(float, scipy.stats.binomtest(self.errors, self.shots).proportion_ci(level)))  # type: ignore[return-value]

    def budget(self, places: dict[int, tuple[float, float]]) -> ErrorBudget:
        sets = FaultSets.stack(self._batches)
        sampled = Population(1, sets, np.ones(len(sets)), np.arange(len(sets))), self.errors / self.shots
        failures, rate, low, high = self._descended or (*sampled, *self._interval(0.95))
        if self.errors < FEW:
            then = "These figures come from failures that were followed down from higher noise."
            then = then if self._descended else "Raise max_shots and max_errors, or the noise."
            self.notes.insert(0, f"Too few shots failed for a budget: {self.errors} of {self.shots:,}. {then}")

        def rows(sources: list[str] | list[Site], shares: csr_array) -> tuple[Sensitivity, ...]:
            names = [(own.name, own.qubits) if isinstance(own, Site) else (own, ()) for own in sources]
            found = [
                Sensitivity(name=name, sensitivity=value, low=least, high=most, qubits=qubits)
                for (name, qubits), (value, least, most) in zip(names, sensitivities(failures, means, shares).tolist())
            ]
            return tuple(sorted(found, key=lambda row: -math.inf if math.isnan(row.sensitivity) else -row.sensitivity))

        means = self.sources.means
        return ErrorBudget(
            rate=rate,
            low=low,
            high=high,
            kinds=rows(*self.sources.kinds),
            operations=rows(*self.sources.operations),
            shots=self.shots,
            errors=self.errors,
            note=" ".join(self.notes),
            _places=places,
        )
