"""Looks for light logical errors, by decoding halves of heavier ones.

A half and its estimate have the same syndrome. So the estimate with that half, or with the other half, is again a
logical error. A walker moves there if it is no heavier, and sometimes if it is.
"""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.decoding.algorithms import Ensemble
from stim_gdsbp.decoding.decoder import Decoder
from stim_gdsbp.model.symptoms import Symptoms, lists_of, mod2

# benchmarks/distance.py scans these.
WALKERS = 16
TEMPERATURE = 1.0  # a move that adds one error is taken with probability exp(-1 / this)
STRAYS = 1  # the most nearby errors that are added to a half, so that the decoder does not just return it
LIFE = 30  # a walker that has got no lighter in so many moves starts afresh
SHARE = 0.5, 0.8  # the least and the most of a walker that a "half" takes
PRIOR = 0.003
EFFORT = 1e-4  # many rough estimates are worth more than a few good ones


@dataclass
class _Walker:
    errors: set[int]
    lightest: float = math.inf
    moves_since: int = 0


class Walkers:
    """Attributes:
    lightest: The lightest logical error that any has been at.
    """

    def __init__(self, symptoms: Symptoms, start: Callable[[], np.ndarray], seed: int) -> None:
        self._symptoms, self._start, self._random = symptoms, start, random.Random(seed)
        self._detectors, self._errors = lists_of(symptoms.detectors), lists_of(csr_array(symptoms.detectors.T))
        self._flips = [sum(1 << index for index in row) for row in lists_of(symptoms.observables)]
        self.lightest = set(start().tolist())
        self._walkers = [_Walker(self.lightest)]
        self._decoder: Decoder | None = None

    def advance(self) -> None:
        """Moves each walker once."""
        self._walkers = [walker for walker in self._walkers if walker.moves_since < LIFE]
        if len(self._walkers) < WALKERS:
            self._walkers.append(_Walker(set(self._start().tolist())))
        halves = [self._half(walker.errors) for walker in self._walkers]
        for walker, half, estimate in zip(self._walkers, halves, self._estimates(halves)):
            moved = min(filter(self._is_logical, (half ^ estimate, walker.errors ^ half ^ estimate)), key=len)
            if len(moved) - len(walker.errors) <= -TEMPERATURE * math.log(1 - self._random.random()):
                walker.errors = moved
            walker.moves_since = (walker.moves_since + 1) * (len(walker.errors) >= walker.lightest)
            walker.lightest = min(walker.lightest, len(walker.errors))
            self.lightest = min(self.lightest, walker.errors, key=len)

    def _is_logical(self, errors: Iterable[int]) -> bool:
        flips = 0
        for error in errors:
            flips ^= self._flips[error]
        return flips != 0

    def _half(self, walker: set[int]) -> set[int]:
        """Grown along shared detectors, as far as they lead."""
        choose, members = self._random.choice, sorted(walker)
        at: dict[int, list[int]] = {}
        for error in members:
            for detector in self._detectors[error]:
                at.setdefault(detector, []).append(error)
        half, border = set[int](), [choose(members)]
        size = round(len(members) * self._random.uniform(*SHARE))
        while border and len(half) < max(size, 1):
            if (error := border.pop(self._random.randrange(len(border)))) not in half:
                half.add(error)
                border += [other for own in self._detectors[error] for other in at[own] if other not in half]
        near = [detector for error in sorted(half) for detector in self._detectors[error]]
        for _ in range(self._random.randint(0, STRAYS) if near else 0):
            half ^= {choose(self._errors[choose(near)])}
        return half

    def _estimates(self, halves: list[set[int]]) -> list[set[int]]:
        """Each has the syndrome of its half."""
        checks = self._symptoms.detectors
        self._decoder = self._decoder or Decoder.from_check_matrix(
            checks.T,
            error_probabilities=PRIOR,
            faults_matrix=self._symptoms.observables.T,
            algorithm=Ensemble(preset="fast", effort=EFFORT),
        )
        rows = np.repeat(np.arange(len(halves)), list(map(len, halves)))
        planted = mod2(
            rows, np.array([error for half in halves for error in half], int), (len(halves), checks.shape[0])
        )
        syndromes = (planted @ checks).toarray() & 1
        estimates = self._decoder.decode_batch_to_errors(syndromes)
        fit = ((estimates @ checks).toarray() & 1 == syndromes).all(axis=1)
        return [set(own) if fits else half for half, own, fits in zip(halves, lists_of(estimates), fit)]
