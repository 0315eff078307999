"""The one way to the decoder: it says which sets of faults fail, and counts the decodes."""

from collections.abc import Callable

import numpy as np

from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.experiments.rare_events.inputs import Decode
from stim_gdsbp.experiments.rare_events.noise import Noise

BATCH = 1024  # as in sinter


class OutOfShots(Exception):
    """Raised before any of the decodes that were asked for."""


class Trials:
    """Attributes:
    used: The decodes so far.
    limit: The most decodes that may have been used by the end of the present stage.
    lightest: The failing set with the fewest faults so far.
    """

    def __init__(self, noise: Noise, decode: Decode, limit: int, progress: Callable[[int], None] | None = None) -> None:
        self.noise, self._decode, self.progress = noise, decode, progress
        self.used, self.limit = 0, limit
        self.lightest: np.ndarray | None = None

    @property
    def left(self) -> int:
        return self.limit - self.used

    def fails(self, sets: FaultSets) -> np.ndarray:
        if len(sets) > self.left:
            raise OutOfShots
        failed = np.zeros(len(sets), bool)
        edges = np.append(0, np.cumsum(sets.sizes))
        for start in range(0, len(sets), BATCH):
            stop = min(start + BATCH, len(sets))
            failed[start:stop] = self._batch(FaultSets(sets.sizes[start:stop], sets.faults[edges[start] : edges[stop]]))
        if failed.any():
            best = np.flatnonzero(failed)[np.argmin(sets.sizes[failed])]
            if self.lightest is None or sets.sizes[best] < len(self.lightest):
                self.lightest = sets.take(np.array([best])).cancelled().faults
        return failed

    def still_fails(self, sets: FaultSets, changed: np.ndarray) -> np.ndarray:
        """For sets that were made from failing ones. Those that did not change need no decode."""
        failed = ~changed
        failed[changed] = self.fails(sets.take(changed))
        return failed

    def _batch(self, sets: FaultSets) -> np.ndarray:
        sets = self.noise.happened(sets)
        actual = self.noise.observables.packed(sets)
        predicted = self._decode(self.noise.detectors.packed(sets))
        count, width = actual.shape
        is_packed = isinstance(predicted, np.ndarray) and predicted.dtype == np.uint8
        if not is_packed or predicted.shape not in ((count, width), (count, width + 1)):
            raise ValueError(
                f"The decoder must return bit-packed predictions, a uint8 array of shape {actual.shape}, but returned "
                f"{getattr(predicted, 'dtype', type(predicted).__name__)} of shape {np.shape(predicted)}."
            )
        if predicted[:, width:].any():
            raise ValueError(
                "The decoder discarded a shot, but postselection is not handled here. "
                "Turn its discards off, or sample it with sinter."
            )
        self.used += count
        if self.progress:
            self.progress(self.used)
        return (predicted[:, :width] != actual).any(axis=1)
