"""Shots' own probabilities, kept so that a window finds its share with work that does not grow with the history."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.decoding.inputs.own_priors import OwnProbabilities
from stim_gdsbp.model.symptoms import row_of_entry


@dataclass(frozen=True)
class WindowPriors:
    """The changes are in order of instruction."""

    num_shots: int
    dense: np.ndarray | None
    instructions: np.ndarray
    shots: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, own: OwnProbabilities) -> "WindowPriors":
        changes = own.changes
        unordered = cls(
            changes.shape[0], own.dense, changes.indices.astype(np.int64), row_of_entry(changes), changes.data
        )
        return unordered.picked(np.argsort(changes.indices, kind="stable"))

    def picked(self, changes: np.ndarray | slice) -> "WindowPriors":
        return WindowPriors(
            self.num_shots, self.dense, self.instructions[changes], self.shots[changes], self.probabilities[changes]
        )

    def after(self, earlier: "WindowPriors | None") -> "WindowPriors":
        """For one shot: these changes, and the earlier ones that they do not replace."""
        parts = [self] if earlier is None else [self, earlier]
        instructions, firsts = np.unique(np.concatenate([part.instructions for part in parts]), return_index=True)
        probabilities = np.concatenate([part.probabilities for part in parts])[firsts]
        return WindowPriors(1, None, instructions, 0 * instructions, probabilities)

    def of_instructions(self, columns: np.ndarray) -> OwnProbabilities | None:
        """For ascending instructions. None if they all have the model's probabilities."""
        if not len(columns):
            return None
        near = self.picked(slice(*np.searchsorted(self.instructions, [columns[0], columns[-1] + 1])))
        places = np.searchsorted(columns, near.instructions)
        inside = np.flatnonzero(columns[places] == near.instructions)
        if self.dense is None and not len(inside):
            return None
        entries = near.probabilities[inside], (near.shots[inside], places[inside])
        changes = csr_array(entries, (self.num_shots, len(columns)))
        return OwnProbabilities(None if self.dense is None else self.dense[:, columns], changes)
