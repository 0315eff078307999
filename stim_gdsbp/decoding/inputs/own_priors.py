"""The probabilities of error instructions that a user gives for each shot, as `priors` and `prior_changes`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from stim_gdsbp.model.priors import as_probabilities
from stim_gdsbp.model.symptoms import row_of_entry


@dataclass(frozen=True)
class OwnProbabilities:
    dense: np.ndarray | None  # a row for each shot, or one for all; None for the model's
    changes: scipy.sparse.csr_array  # a row for each shot. Each stored entry replaces one of those, even if it is 0.

    def of_shots(self, rows: Any) -> "OwnProbabilities":
        if isinstance(rows, slice) and rows.indices(self.changes.shape[0]) == (0, self.changes.shape[0], 1):
            return self
        dense = self.dense if self.dense is None or len(self.dense) == 1 else self.dense[rows]
        return OwnProbabilities(dense, self.changes[rows])

    def of_instructions(self, columns: np.ndarray) -> "OwnProbabilities":
        return OwnProbabilities(None if self.dense is None else self.dense[:, columns], self.changes[:, columns])

    def in_full(self, model: np.ndarray) -> np.ndarray:
        full = np.array(np.broadcast_to(model if self.dense is None else self.dense, self.changes.shape), float)
        full[row_of_entry(self.changes), self.changes.indices] = self.changes.data
        return full


def checked(priors: Any, prior_changes: Any, shape: tuple[int, int]) -> OwnProbabilities:
    """`shape` is that of the shots by the error instructions."""
    columns = "a column for each error instruction of the flattened model"
    dense, changes = None, scipy.sparse.csr_array(shape)
    if scipy.sparse.issparse(priors):
        raise TypeError(
            "priors must be dense. Give a sparse matrix as prior_changes, which leaves the rest as they are."
        )
    if priors is not None:
        dense = as_probabilities("priors", priors)
        if dense.shape not in (shape, shape[1:], (1, shape[1])):
            raise ValueError(
                f"priors needs a row for each shot, or one for all, and {columns}, so shape {shape}, "
                f"but has shape {dense.shape}."
            )
        dense = np.atleast_2d(dense)
    if prior_changes is not None:
        if not scipy.sparse.issparse(prior_changes):
            raise TypeError(
                "prior_changes must be a scipy.sparse matrix, whose stored entries replace the model's probabilities. "
                "Give a dense array as priors."
            )
        if prior_changes.shape != shape and (1, *prior_changes.shape) != shape:
            raise ValueError(
                f"prior_changes needs a row for each shot and {columns}, so shape {shape}, "
                f"but has shape {prior_changes.shape}."
            )
        changes = _as_changes(prior_changes if prior_changes.shape == shape else prior_changes.reshape(shape))
    return OwnProbabilities(dense, changes)


def _as_changes(given: Any) -> scipy.sparse.csr_array:
    if given.dtype.kind not in "iuf":
        raise ValueError(f"prior_changes must hold probabilities, but its type is {given.dtype}.")
    if given.format in ("dia", "bsr"):
        raise TypeError(f"The {given.format} format stores padding, which would count as changes to 0. Use coo or csr.")
    changes = scipy.sparse.csr_array(given, dtype=np.float64, copy=True)
    changes.check_format()  # the kernel trusts the indices
    changes.sum_duplicates()
    if changes.nnz < given.nnz:
        raise ValueError("prior_changes stores an entry twice, and scipy would add the two. Give each error one value.")
    if len(wrong := np.flatnonzero(~((changes.data >= 0) & (changes.data <= 1)))):
        place = [int(row_of_entry(changes)[wrong[0]]), int(changes.indices[wrong[0]])]
        raise ValueError(f"prior_changes must be from 0 to 1, but prior_changes{place} is {changes.data[wrong[0]]}.")
    return changes
