"""A sampler that reports convergence and iterations, since sinter lets only a sampler report custom counts."""

import collections
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sinter


@dataclass(frozen=True)
class CountingSampler(sinter.Sampler):
    compile_decoder: Callable[..., Any]

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        dem = task.detector_error_model
        if dem is None:
            dem = task.circuit.detector_error_model(approximate_disjoint_errors=True)
        return _CompiledCountingSampler(task, self.compile_decoder(dem=dem))


class _CompiledCountingSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, decoder: Any) -> None:
        self._task, self._decoder = task, decoder
        self._sampler = task.circuit.compile_detector_sampler()

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        shots, actual = self._sampler.sample(suggested_shots, separate_observables=True, bit_packed=True)
        if self._task.postselection_mask is not None:
            kept = ~(shots & self._task.postselection_mask).any(axis=1)
            shots, actual = shots[kept], actual[kept]
        answers = self._decoder.answer(shots)
        predictions, discard_byte = np.hsplit(self._decoder.predictions(answers), [actual.shape[1]])
        mistakes, kept = predictions ^ actual, ~discard_byte.any(axis=1)
        if self._task.postselected_observables_mask is not None:
            kept &= ~(mistakes & self._task.postselected_observables_mask).any(axis=1)
        counts = {"converged": int(answers.converged.sum()), "iterations": int(answers.iterations.sum())}
        return sinter.AnonTaskStats(
            shots=suggested_shots,
            errors=int(mistakes[kept].any(axis=1).sum()),
            discards=suggested_shots - int(kept.sum()),
            seconds=time.monotonic() - start,
            custom_counts=collections.Counter(counts),
        )
