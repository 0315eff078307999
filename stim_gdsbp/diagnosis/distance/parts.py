"""Cuts a model down to parts that have the same distance, such as one basis of a CSS circuit.

Take some detectors and an observable. Suppose that whatever an error does to them, some error does the same and flips
no other detector. Swapping errors for these keeps a logical error undetected, and makes it no heavier. So only they
need to be searched. This is checked, and not guessed: at worst the part is the whole model.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stim_gdsbp.model.symptoms import Symptoms, scramble, xor_by_row


class Part(NamedTuple):
    errors: np.ndarray  # the index of each row in the whole model
    symptoms: Symptoms  # distinct, and on the part's own detectors and observables


def parts_of(symptoms: Symptoms, observables: list[int]) -> Iterator[Part]:
    by_observable = symptoms.observables.tocsc()
    waiting = [index for index in observables if by_observable.indptr[index] < by_observable.indptr[index + 1]]

    def flips(index: int) -> np.ndarray:
        return by_observable[:, [index]].toarray().ravel()

    while waiting:
        view = _View(symptoms, np.zeros(symptoms.detectors.shape[1], bool))
        while len(missing := view.missing(flips(waiting[0]))):
            view.kept[symptoms.detectors[missing].indices] = True
            view = _View(symptoms, view.kept)
        rows = np.flatnonzero(view.outside == 0)
        inside = set(symptoms.observables[rows].indices.tolist())
        served = [index for index in waiting if index in inside and not len(view.missing(flips(index)))]
        waiting = [index for index in waiting if index not in served]
        own = Symptoms(symptoms.detectors[rows][:, view.kept], symptoms.observables[rows][:, served])
        first = np.sort(own.distinct()[0])
        first = first[own.weights[first] + np.diff(own.observables.indptr)[first] > 0]
        yield Part(rows[first], own[first])


class _View:
    """The errors, as the kept detectors see them."""

    def __init__(self, symptoms: Symptoms, kept: np.ndarray) -> None:
        detectors = symptoms.detectors
        self.kept, self.outside = kept, detectors @ (~kept).astype(np.int64)
        self._is_seen = self.outside < symptoms.weights
        self._keys = xor_by_row(detectors, (scramble(np.arange(len(kept)), 0) * kept)[detectors.indices])

    def missing(self, flips: np.ndarray) -> np.ndarray:
        """For each effect that no error has without other detectors, the errors that have it with the fewest."""
        rows = np.flatnonzero(self._is_seen | (flips > 0))
        effects, groups = np.unique(self._keys[rows] ^ flips[rows], return_inverse=True)
        fewest = np.full(len(effects), len(self.kept))
        np.minimum.at(fewest, groups, self.outside[rows])
        return rows[(self.outside[rows] == fewest[groups]) & (fewest[groups] > 0)]
