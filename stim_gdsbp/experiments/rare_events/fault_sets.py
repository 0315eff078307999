"""Many sets of faults in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stim_gdsbp.model.symptoms import ranges


@dataclass(frozen=True)
class FaultSets:
    """Set k is the next `sizes[k]` entries of `faults`. A fault may be listed twice in a set, and then cancels."""

    sizes: np.ndarray
    faults: np.ndarray

    @staticmethod
    def from_rows(rows: np.ndarray) -> "FaultSets":
        return FaultSets(np.full(len(rows), rows.shape[1], np.int64), rows.ravel())

    @staticmethod
    def stack(parts: Sequence["FaultSets"]) -> "FaultSets":
        nothing = np.zeros(0, np.int64)
        return FaultSets(
            np.concatenate([nothing, *(part.sizes for part in parts)]),
            np.concatenate([nothing, *(part.faults for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def owners(self) -> np.ndarray:
        """The set that each entry of `faults` belongs to."""
        return np.repeat(np.arange(len(self), dtype=np.int64), self.sizes)

    def take(self, which: np.ndarray) -> "FaultSets":
        """The sets that a mask or a list of indices picks."""
        starts, sizes = (np.cumsum(self.sizes) - self.sizes)[which], self.sizes[which]
        return FaultSets(sizes, self.faults[ranges(starts, sizes)])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The total in each set of integers that are given for each entry of `faults`."""
        filled = self.sizes > 0
        totals = np.zeros(len(self), np.int64)
        totals[filled] = np.add.reduceat(values, (np.cumsum(self.sizes) - self.sizes)[filled], dtype=np.int64)
        return totals

    def keep(self, kept: np.ndarray) -> "FaultSets":
        """The same sets, with only the entries of `faults` that a mask picks."""
        return FaultSets(self.sums(kept), self.faults[kept])

    def plus(self, other: "FaultSets") -> "FaultSets":
        """Each set with the faults of its counterpart added."""
        places = np.repeat(np.cumsum(self.sizes), other.sizes)
        return FaultSets(self.sizes + other.sizes, np.insert(self.faults, places, other.faults))

    def replaced(self, which: np.ndarray, other: "FaultSets") -> "FaultSets":
        """Takes the counterpart of each set that a mask picks."""
        return FaultSets.stack([self, other]).take(np.arange(len(self)) + which * len(self))

    def cancelled(self) -> "FaultSets":
        """Only the faults that are listed an odd number of times, in order."""
        span = int(self.faults.max(initial=0)) + 1
        keys, counts = np.unique(self.owners * span + self.faults, return_counts=True)
        owners, faults = np.divmod(keys[counts % 2 == 1], span)
        return FaultSets(np.bincount(owners, minlength=len(self)), faults)
