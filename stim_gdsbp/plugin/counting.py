"""A sampler that reports convergence or gaps, since sinter lets only a sampler report custom counts."""

import collections
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sinter

from stim_gdsbp.decoding.result import gaps_of
from stim_gdsbp.model.dem import model_of_circuit
from stim_gdsbp.model.loss import warn_if_loss_is_ignored
from stim_gdsbp.plugin.postselection import passes_detectors, passes_observables

_DECIBELS_PER_NAT = 10 / np.log(10)


@dataclass(frozen=True)
class CountingSampler(sinter.Sampler):
    compile_decoder: Callable[..., Any]
    counts_gaps: bool = False

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        dem = task.detector_error_model
        if dem is None:
            dem = model_of_circuit(task.circuit, to_unroll=False)
        else:
            warn_if_loss_is_ignored(task.circuit)
        return _CompiledCountingSampler(task, self.compile_decoder(dem=dem), self.counts_gaps)


def _by_smallest_gap(flip_probabilities: np.ndarray, is_wrong: np.ndarray) -> dict[str, int]:
    """C12 counts the correct shots whose smallest gap rounds to 12 dB, and E12 the wrong ones."""
    decibels = np.rint(_DECIBELS_PER_NAT * gaps_of(flip_probabilities.max(axis=1, initial=0)))
    return collections.Counter(f"{'E' if wrong else 'C'}{gap:.0f}" for wrong, gap in zip(is_wrong, decibels))


class _CompiledCountingSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, decoder: Any, counts_gaps: bool) -> None:
        self._task, self._decoder, self._counts_gaps = task, decoder, counts_gaps
        self._sampler = task.circuit.compile_detector_sampler()
        decoder.answer(self._sampler.sample(0, bit_packed=True), counts_gaps)  # compiles outside sinter's timing

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start = time.monotonic()
        shots, actual = self._sampler.sample(suggested_shots, separate_observables=True, bit_packed=True)
        kept = passes_detectors(self._task, shots)
        answers = self._decoder.answer(shots[kept], self._counts_gaps)
        predictions, discard_byte = np.hsplit(self._decoder.predictions(answers), [actual.shape[1]])
        mistakes = predictions ^ actual[kept]
        kept = ~discard_byte.any(axis=1) & passes_observables(self._task, mistakes)
        is_wrong = mistakes[kept].any(axis=1)
        if self._counts_gaps:
            counts = _by_smallest_gap(answers.flip_probabilities[kept], is_wrong)
        else:
            counts = {"converged": int(answers.converged.sum()), "iterations": int(answers.iterations.sum())}
        return sinter.AnonTaskStats(
            shots=suggested_shots,
            errors=int(is_wrong.sum()),
            discards=suggested_shots - int(kept.sum()),
            seconds=time.monotonic() - start,
            custom_counts=collections.Counter(counts),
        )
