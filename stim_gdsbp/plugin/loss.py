"""Samples and decodes a circuit with loss, which only a sinter.Sampler gets to see. numba is imported only on use."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sinter

from stim_gdsbp.plugin.postselection import passes_detectors, passes_observables

if TYPE_CHECKING:
    from stim_gdsbp.plugin.decoder import SinterDecoder


@dataclass(frozen=True)
class SamplerWithLoss(sinter.Sampler):
    decoder: "SinterDecoder"
    reset_reloads: bool
    flag_probability: float

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _CompiledSamplerWithLoss(task, self)


class _CompiledSamplerWithLoss(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, settings: SamplerWithLoss) -> None:
        from stim_gdsbp.measurements.decoder import MeasurementDecoder
        from stim_gdsbp.measurements.sampler import LossSampler

        self._task, self._settings, self._random = task, settings.decoder, np.random.default_rng()
        self._sampler = LossSampler(task.circuit, settings.reset_reloads, settings.flag_probability)
        self._converter = task.circuit.compile_m2d_converter()
        self._decoder = MeasurementDecoder(
            task.circuit,
            settings.decoder.algorithm,
            window=settings.decoder.window,
            reset_reloads=settings.reset_reloads,
            flag_probability=settings.flag_probability,
        )
        self.sample(1)  # compiles outside sinter's timing

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start, settings = time.monotonic(), self._settings
        measurements, lost = self._sampler.sample(suggested_shots, self._random)
        events, actual = self._converter.convert(measurements=measurements, separate_observables=True, bit_packed=True)
        kept = passes_detectors(self._task, events)
        if settings._discards:
            result = self._decoder.decode_detailed(measurements[kept], lost=lost[kept])
            predictions, is_sure = result.predictions, ~settings._is_discarded(result.converged, result.confidence)
        else:
            predictions, is_sure = self._decoder.decode_batch(measurements[kept], lost=lost[kept]), np.array(True)
        mistakes = np.packbits(predictions, axis=1, bitorder="little") ^ actual[kept]
        is_wrong = mistakes[is_sure & passes_observables(self._task, mistakes)].any(axis=1)
        return sinter.AnonTaskStats(
            shots=suggested_shots,
            errors=int(is_wrong.sum()),
            discards=suggested_shots - len(is_wrong),
            seconds=time.monotonic() - start,
        )
