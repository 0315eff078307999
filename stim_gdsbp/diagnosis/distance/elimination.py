"""Finds some logical error near a random place. Detectors are near if their indices are, which is only a guide."""

import numpy as np

from stim_gdsbp.codes.gf2 import Span
from stim_gdsbp.model.symptoms import Symptoms


def last_detectors(symptoms: Symptoms) -> np.ndarray:
    """Or 0, for an error that has none."""
    return np.append(0, symptoms.detectors.indices)[symptoms.detectors.indptr[1:]] * (symptoms.weights > 0)


def widest_span(symptoms: Symptoms) -> int:
    return int((last_detectors(symptoms) - symptoms.first_detectors).max(initial=1)) + 1


def some_logical_error(symptoms: Symptoms, random: np.random.Generator) -> np.ndarray:
    """By Gaussian elimination, outward from an error that flips an observable. Empty if the model has none at all."""
    if not symptoms.observables.nnz:
        return np.zeros(0, np.int64)
    firsts = symptoms.first_detectors
    centre = firsts[random.choice(np.flatnonzero(np.diff(symptoms.observables.indptr)))]
    reaches = np.maximum(last_detectors(symptoms) - centre, centre - firsts) * (symptoms.weights > 0)
    # In a strict order it would find only the operators that the code was written with, on which walkers stick.
    order = np.argsort(reaches + 4 * widest_span(symptoms) * random.random(len(symptoms)))
    detectors, observables, places = symptoms.detectors, symptoms.observables, dict[int, int]()
    syndromes, effects = Span(), Span()
    for row in order:
        fired, flipped = (
            own.indices[own.indptr[row] : own.indptr[row + 1]].tolist() for own in (detectors, observables)
        )
        syndrome = sum(1 << places.setdefault(detector, len(places)) for detector in fired)
        if effects.add(syndrome << observables.shape[1] | sum(1 << k for k in flipped)) > syndromes.add(syndrome):
            recipe = syndromes.relations[-1]
            return order[[place for place in range(recipe.bit_length()) if recipe >> place & 1]]
    return np.zeros(0, np.int64)
