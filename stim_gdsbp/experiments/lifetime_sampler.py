"""Memory lifetime as a sinter.Sampler."""

import collections
import time
from dataclasses import KW_ONLY, dataclass

import numpy as np
import sinter

from stim_gdsbp import _validate
from stim_gdsbp.codes.circuits import read_memory_circuit
from stim_gdsbp.decoding.algorithms import PRESETS, Algorithm, resolve
from stim_gdsbp.experiments.lifetime import Memory
from stim_gdsbp.plugin.names import decoding_samplers

_SECONDS_PER_BATCH = 2.0
_FEWEST_TRIALS, _MOST_TRIALS = 32, 1024  # with fewer, lanes go empty


@dataclass(frozen=True)
class LifetimeSampler(sinter.Sampler):
    """Measures the lifetime of the memory that a task's circuit, which must come from `memory_circuit`, describes.

    A *shot* is a round and an *error* is a failure, so errors / shots is 1 / lifetime. The custom counts are `trials`
    and `censored`. Each batch runs whole trials, so a run can go past max_shots by a batch. A trial is censored after
    `max_cycles` cycles: the rounds it survived still count, and the cap bounds what an interruption can lose.
    """

    algorithm: str | Algorithm = "gds-ambp"
    _: KW_ONLY
    max_cycles: int = 1000

    def __post_init__(self) -> None:
        resolve(self.algorithm)
        _validate.integer("max_cycles", self.max_cycles, 1)

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        if task.postselection_mask is not None or task.postselected_observables_mask is not None:
            raise ValueError("A lifetime has no shots to postselect. Remove the task's postselection masks.")
        return _CompiledLifetimeSampler(Memory(*read_memory_circuit(task.circuit), self.algorithm), self.max_cycles)


class _CompiledLifetimeSampler(sinter.CompiledSampler):
    def __init__(self, memory: Memory, max_cycles: int) -> None:
        self._memory, self._max_cycles = memory, max_cycles
        self._random = np.random.default_rng()
        self._trials = _FEWEST_TRIALS
        self._rounds_per_trial = float(max_cycles * memory.rounds)

    def handles_throttling(self) -> bool:
        return True

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        trials = max(1, min(self._trials, int(suggested_shots / self._rounds_per_trial)))
        result = self._memory.run(trials, self._max_cycles, self._random)
        if result.interrupted:
            raise KeyboardInterrupt
        seconds = time.monotonic() - start
        affordable = int(trials * min(_SECONDS_PER_BATCH / (seconds + 1e-3), 2))
        self._trials = min(max(affordable, _FEWEST_TRIALS), _MOST_TRIALS)
        self._rounds_per_trial = float(result.rounds.mean())
        return sinter.AnonTaskStats(
            shots=int(result.rounds.sum()),
            errors=result.failures,
            seconds=seconds,
            custom_counts=collections.Counter(trials=trials, censored=trials - result.failures),
        )


def sinter_samplers() -> dict[str, sinter.Sampler]:
    """Returns `gds-ensemble-gaps`, `gds-ensemble-loss`, and `lifetime-gds-ambp` and so on.

    Give sinter the flag `--custom_decoders_module_function stim_gdsbp:sinter_samplers`.
    """
    return {**{f"lifetime-{name}": LifetimeSampler(name) for name in PRESETS}, **decoding_samplers()}
