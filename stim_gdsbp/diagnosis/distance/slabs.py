"""Shares the search among slabs of a model, which in a memory are a round or two.

Walkers do far better in a slab than in the whole, where they spread out in time. The lightest error may lie in any
slab, or in none, so there is a slab for each that has new kinds of error, and the whole model comes last.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from stim_gdsbp.diagnosis.distance.elimination import last_detectors, some_logical_error, widest_span
from stim_gdsbp.diagnosis.distance.walkers import Walkers
from stim_gdsbp.model.symptoms import Symptoms, row_of_entry, scramble, xor_by_row

TURNS = 4  # one in so many is shared among all slabs. benchmarks/distance.py scans it.


def _shapes(symptoms: Symptoms) -> np.ndarray:
    """A number for each error, which its repetitions in other rounds share."""
    detectors, observables = symptoms.detectors, symptoms.observables
    offsets = detectors.indices - symptoms.first_detectors[row_of_entry(detectors)]
    keys = xor_by_row(detectors, scramble(offsets, 0)) ^ xor_by_row(observables, scramble(observables.indices, 1))
    return np.unique(keys, return_inverse=True)[1]


class Slabs:
    """Attributes:
    lightest: The lightest logical error so far. It is empty if the model has none.
    """

    def __init__(self, symptoms: Symptoms, seed: int) -> None:
        self._symptoms, self._random = symptoms, np.random.default_rng(seed)
        self._waiting, self._turns = self._cut(), 0
        self._slabs: list[tuple[np.ndarray, Walkers]] = []
        self.lightest = np.zeros(0, np.int64)
        self._slabs += itertools.islice(self._waiting, 1)

    def _cut(self) -> Iterator[tuple[np.ndarray, Walkers]]:
        """Slabs are as wide as the widest error, or as it takes for some to hold a logical error."""
        symptoms, total = self._symptoms, self._symptoms.detectors.shape[1]
        firsts, lasts = symptoms.first_detectors, last_detectors(symptoms)
        width, shapes = widest_span(symptoms), _shapes(symptoms)
        is_seen = np.zeros(len(symptoms), bool)
        while width < total and not len(self.lightest):
            for start in range(0, total - width // 2, width // 2):
                rows = np.flatnonzero((firsts >= start) & (lasts < start + width))
                if not is_seen[shapes[rows]].all():
                    for slab in self._open(rows):
                        is_seen[shapes[rows]] = True
                        yield slab
            width *= 2
        if not len(self.lightest):
            yield from self._open(np.arange(len(symptoms)))
        else:  # elimination would be slow here, and the slabs have done its work
            yield np.arange(len(symptoms)), Walkers(symptoms, lambda: self.lightest, self._seed())

    def _open(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Walkers]]:
        own = self._symptoms[rows]
        own = Symptoms(own.detectors[:, np.unique(own.detectors.indices)], own.observables)
        if len(first := some_logical_error(own, self._random)):
            self._note(rows[first])
            yield rows, Walkers(own, functools.partial(some_logical_error, own, self._random), self._seed())

    def _seed(self) -> int:
        return int(self._random.integers(2**63))

    def _note(self, errors: np.ndarray) -> None:
        if not 0 < len(self.lightest) <= len(errors):
            self.lightest = errors

    def advance(self) -> None:
        """Most turns go to the slab with the lightest error."""
        self._turns += 1
        rows, walkers = min(self._slabs, key=lambda slab: len(slab[1].lightest))
        if not self._turns % TURNS:
            self._slabs += itertools.islice(self._waiting, 1)
            rows, walkers = self._slabs[self._turns // TURNS % len(self._slabs)]
        walkers.advance()
        self._note(rows[list(walkers.lightest)])
