"""Finds the pairs of detectors that fire together more often than a model says."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri, xlogy

_PAIRS = 1 << 23  # are counted at most; in a larger circuit, those that are closest in the order of the detectors
_BLOCK = 256
_FALSE_ALARMS = 0.01  # the chance that a right model has any pair reported
_MOST_REPORTED = 20

Correlation = tuple[int, int, float, float]  # two detectors, the missing probability, and its standard deviations


class PairCounts:
    def __init__(self, width: int) -> None:
        self._width = width
        self._tables = [np.zeros((late.stop - late.start, late.stop - early.start)) for late, early in self._blocks()]

    def _blocks(self) -> Iterator[tuple[slice, slice]]:
        for start in range(0, self._width, _BLOCK):
            stop = min(start + _BLOCK, self._width)
            yield slice(start, stop), slice(max(start - _PAIRS // self._width, 0), stop)

    def add(self, shots: np.ndarray) -> None:
        bits = shots[:, : self._width].astype(np.float32)  # a batch's counts are exact in these
        for table, (late, early) in zip(self._tables, self._blocks()):
            table += bits[:, late].T @ bits[:, early]

    def left_out(
        self, detectors: csr_array, strengths: np.ndarray, rates: np.ndarray, shots: int, is_usable: np.ndarray
    ) -> tuple[tuple[Correlation, ...], float]:
        """The most significant pairs, and the share of all correlation that the model has significantly wrong.

        `detectors` is mechanisms by detectors, and `rates` are those that were seen.
        """
        shared = csr_array(detectors.T @ csr_array(detectors.multiply(strengths[:, None])))
        least = -ndtri(_FALSE_ALARMS / max(sum(table.size for table in self._tables), 1))
        found: list[Correlation] = []
        unexplained = explained = 0.0
        for table, (late, early) in zip(self._tables, self._blocks()):
            block = shared[late][:, early].toarray()
            is_pair = np.tri(len(table), table.shape[1], late.start - early.start - 1, bool)
            rows, columns = np.nonzero(is_pair & is_usable[late, None] & is_usable[early] & ((table > 0) | (block > 0)))
            first, second = columns + early.start, rows + late.start
            modelled = block[rows, columns]
            missing, sigmas = _excess(rates[first], rates[second], table[rows, columns] / shots, modelled, shots)
            kept, absent = sigmas > least, np.minimum(-missing, modelled / 2)[sigmas < -least].sum()
            unexplained += missing[kept].sum() + absent
            explained += modelled.sum() / 2 - absent
            found += zip(*(values[kept].tolist() for values in (first, second, missing, sigmas)))
            found = sorted(found, key=lambda pair: -pair[3])[:_MOST_REPORTED]
        return tuple(found), unexplained and unexplained / (unexplained + explained)


def _excess(
    first: np.ndarray, second: np.ndarray, both: np.ndarray, modelled: np.ndarray, shots: int
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of a mechanism that would make up the difference, and its significance by a G-test.

    The first is the estimator of Spitz et al. (arXiv:1712.02360). The test holds even where coincidences are rare.
    """

    def table(together: np.ndarray) -> np.ndarray:
        return np.maximum([together, first - together, second - together, 1 - first - second + together], 1e-12)

    parity = (1 - 2 * first) * (1 - 2 * second) * np.exp(2 * modelled)
    expected = (parity - 1) / 4 + (first + second) / 2
    deviance = 2 * shots * xlogy(table(both), table(both) / table(expected)).sum(axis=0)
    sigmas = np.sign(both - expected) * np.sqrt(np.maximum(deviance, 0))
    ratio = parity / np.maximum(1 - 2 * (first + second) + 4 * both, 1e-12)
    return (1 - np.sqrt(np.maximum(ratio, 0))) / 2, sigmas
