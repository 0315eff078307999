"""The errors of a heralded channel exclude each other, which the likelihood of independent mechanisms must allow for.

Exclusive errors have the same distribution as independent ones on all their sums, some of them with negative strength.
Those strengths are a Walsh-Hadamard transform of the logarithms of the parities' means.
"""

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, eye_array, vstack

from stim_gdsbp.fitting.likelihood import Likelihood
from stim_gdsbp.model.symptoms import mod2

_SUBSETS = np.arange(16)[:, None] >> np.arange(4) & 1  # of a herald's four errors
_TRANSFORM = scipy.linalg.hadamard(16, float) / 8
_SINGLES = 1 << np.arange(4)
_SUMS = np.flatnonzero(_SUBSETS.sum(axis=1) > 1)
_LEAST_MEAN = 1e-3  # of a parity, which a herald that fires half of the time would bring to zero


class Exclusions:
    def __init__(self, members: np.ndarray, count: int) -> None:
        """`members` has a row for each herald: its errors among the `count` mechanisms, padded with -1."""
        self._members, self._count = members, count
        self._rows = np.zeros((len(members), 16), np.int64) - 1  # of each subset among the independent mechanisms
        self._rows[:, _SINGLES] = members
        self._rows[:, _SUMS] = count + np.arange(len(members) * len(_SUMS)).reshape(-1, len(_SUMS))
        self._size = count + len(members) * len(_SUMS)

    def flips(self, flips: csr_array) -> csr_array:
        """Those of the mechanisms, and then of the sums."""
        heralds, sums, slots = np.nonzero(_SUBSETS[_SUMS] & (self._members[:, None] >= 0))
        shape = self._size - self._count, self._count
        parts = mod2(heralds * len(_SUMS) + sums, self._members[heralds, slots], shape)
        entries = (parts @ flips).tocoo()
        is_odd = entries.data % 2 == 1
        return csr_array(vstack([flips, mod2(entries.row[is_odd], entries.col[is_odd], entries.shape)], "csr"))

    def strengths(self, strengths: np.ndarray) -> tuple[np.ndarray, csr_array]:
        """Those of the independent mechanisms, and their derivatives by the given ones."""
        is_member = self._members >= 0
        biases = np.where(is_member, np.exp(-strengths[self._members]), 1)
        means = np.maximum(1 - (1 - biases) @ _SUBSETS.T, _LEAST_MEAN)
        result = np.append(strengths, np.zeros(self._size - self._count))
        result[self._rows[self._rows >= 0]] = (np.log(means) @ _TRANSFORM)[self._rows >= 0]
        slopes = -np.einsum("hu,ug,ui,hi->hgi", (means > _LEAST_MEAN) / means, _TRANSFORM, _SUBSETS, biases)
        heralds, subsets, slots = np.nonzero((self._rows >= 0)[:, :, None] & is_member[:, None])
        places = self._rows[heralds, subsets], self._members[heralds, slots]
        derivatives = csr_array((slopes[heralds, subsets, slots], places), (self._size, self._count))
        is_ordinary = ~np.isin(np.arange(self._count), self._members)
        return result, csr_array(derivatives + eye_array(self._size, self._count).multiply(is_ordinary))


class HeraldedLikelihood(Likelihood):
    def __init__(self, flips: csr_array, strengths: np.ndarray, exclusions: Exclusions) -> None:
        self._exclusions = exclusions
        super().__init__(exclusions.flips(flips), np.abs(exclusions.strengths(strengths)[0]))

    def evaluate(self, strengths: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        independent, derivatives = self._exclusions.strengths(strengths)
        terms, slopes = super().evaluate(independent, counts)
        return terms, slopes @ derivatives

    def information(
        self, strengths: np.ndarray, counts: np.ndarray, directions: csr_array
    ) -> tuple[np.ndarray, np.ndarray]:
        independent, derivatives = self._exclusions.strengths(strengths)
        whole, each = super().information(independent, counts, csr_array(derivatives @ directions))
        return whole, each[: len(strengths)]
