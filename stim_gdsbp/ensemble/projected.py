"""Tries each shot of a logical circuit on its projection first. Where that is safe, its prediction is the answer."""

import threading
from functools import cached_property

import numpy as np

from stim_gdsbp.ensemble.engine import EnsembleEngine
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.engine import Engine, OwnPriors, grouped
from stim_gdsbp.kernels.jit import int64, kernel
from stim_gdsbp.kernels.packed import Packed, Rows
from stim_gdsbp.kernels.vectors import lowest_bit
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of, with_observables_as_checks


@kernel
def _copy_events(syndromes: np.ndarray, copies: Rows, projected: np.ndarray) -> None:
    for shot in range(len(syndromes)):
        for byte in range(syndromes.shape[1]):
            bits = int64(syndromes[shot, byte])
            while bits:
                for copy in copies[8 * byte + lowest_bit(bits)]:
                    projected[shot, copy >> 3] |= 1 << (copy & 7)
                bits &= bits - 1


def compile_projection() -> None:
    nothing = np.zeros((0, 0), np.uint8)
    _copy_events(nothing, Packed(grouped(np.arange(1), np.arange(1), 1)), nothing)


def _unpacked(packed: np.ndarray, count: int) -> np.ndarray:
    return np.unpackbits(packed, axis=1, count=count, bitorder="little")


class ProjectedEngine(Engine):
    """The projection has no estimates and only coarse gaps, so the whole model is searched for those."""

    def __init__(self, whole: EnsembleEngine, quick: EnsembleEngine, checks: np.ndarray, priors: np.ndarray) -> None:
        super().__init__(whole.matrix)
        self.whole, self.quick, self._priors = whole, quick, priors
        self._copies = Packed(grouped(checks, np.arange(len(checks)), whole.matrix.num_checks))

    def run(self, batch: Batch, priors: OwnPriors | None, stop: threading.Event | None) -> None:
        if priors is not None:  # the projection has only the model's
            self.whole.run(batch, priors, stop)
            return
        quick = self.quick.new_batch(
            np.zeros((len(batch.syndromes), (self.quick.matrix.num_checks + 7) // 8), np.uint8)
        )
        _copy_events(batch.syndromes, self._copies, quick.syndromes)
        self.quick.run(quick, None, stop)
        has_gaps = batch.flip_probabilities.shape[1] > 0
        if has_gaps or batch.estimates.shape[1]:
            self.whole.run(batch, None, stop)
            is_disputed = quick.converged & (quick.predictions != batch.predictions).any(axis=1)
            self._overrule(batch, np.flatnonzero(is_disputed), quick.predictions[is_disputed], stop)
        else:
            searched = Batch(*(field[~quick.converged] for field in batch))
            self.whole.run(searched, None, stop)
            for field, values in zip(batch, searched):
                field[~quick.converged] = values
        for name in ["predictions", "converged"] + ["confidences", "error_probabilities"] * (not has_gaps):
            getattr(batch, name)[quick.converged] = getattr(quick, name)[quick.converged]

    def _overrule(self, batch: Batch, shots: np.ndarray, predictions: np.ndarray, stop: threading.Event | None) -> None:
        """Gives these shots estimates with the projection's predictions, and shows the dispute as doubt."""
        count, ours = self.matrix.num_observables, _unpacked(predictions, self.matrix.num_observables)
        if len(shots) and batch.flip_probabilities.shape[1]:
            is_disputed = ours != _unpacked(batch.predictions[shots], count)
            batch.flip_probabilities[shots] = np.where(is_disputed, 0.5, batch.flip_probabilities[shots])
            batch.error_probabilities[shots], batch.confidences[shots] = 0.5, 0
        if len(shots) and batch.estimates.shape[1]:
            bits = np.hstack([_unpacked(batch.syndromes[shots], self.matrix.num_checks), ours])
            pinned = self._pinned.new_batch(np.packbits(bits, axis=1, bitorder="little"), estimates=True)
            self._pinned.run(pinned, None, stop)
            batch.estimates[shots] = pinned.estimates

    @cached_property
    def _pinned(self) -> EnsembleEngine:
        """For the model with each observable as one more check."""
        return EnsembleEngine(with_observables_as_checks(self.matrix), self.whole.settings, self._priors, None)


def engine_for(matrix: GDSMatrix, settings: Settings, priors: np.ndarray) -> Engine:
    """For a whole model. It has a projection only if that has wide gaps and the model itself does not."""
    whole = EnsembleEngine(matrix, settings, priors, None)
    if whole.has_wide_gaps() or (found := whole.projection()) is None:
        return whole
    own_priors = np.ascontiguousarray(nodes_of(found.matrix).priors.T[None])
    quick = EnsembleEngine(found.matrix, settings, own_priors, None, projected_from=whole)
    return ProjectedEngine(whole, quick, found.checks, priors) if quick.has_wide_gaps() else whole
