"""Writes fitted mechanisms as a detector error model, each split into as few edges as it can be."""

import functools
import itertools
import re
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array

from stim_gdsbp.model.dem import FoldedModel
from stim_gdsbp.model.symptoms import Symptoms

_MOST_DETECTORS = 8  # in a mechanism that we try to split; the search is exponential
_SEPARATOR = " ^ "

_Symptom = tuple[tuple[int, ...], int]  # sorted detectors, and the observables as bits


class Template(NamedTuple):
    """A model without its probabilities."""

    targets: list[str]  # of each mechanism
    declarations: list[str]

    def model(self, strengths: np.ndarray) -> stim.DetectorErrorModel:
        probabilities = (-np.expm1(-strengths) / 2).tolist()
        errors = [f"error({p!r}) {targets}" for p, targets in zip(probabilities, self.targets) if p]
        return stim.DetectorErrorModel("\n".join(errors + self.declarations))


def template_of(
    dem: stim.DetectorErrorModel, symptoms: Symptoms, places: np.ndarray, strengths: np.ndarray
) -> Template:
    """`symptoms` are the distinct ones of `dem`. Each of its errors has a place among them, and a strength.

    Stim splits some errors that are edges themselves, which misleads correlated matching. So we keep only its choice
    of edges, and fall back on its splitting where ours fails.
    """
    folded, lines = FoldedModel(dem), re.sub(r"(?m)^ *(?:(error)\[[^\]]*\])?", r"\1", str(dem)).split("\n")
    wholes = _wholes(symptoms)
    given = [[whole] for whole in wholes]
    edges: dict[_Symptom, float] = {}
    declarations, errors, offset = [], zip(places.tolist(), strengths.tolist()), 0
    for index in folded.unrolled_lines(folded.root).tolist():
        if not (line := lines[index]).startswith("error"):
            declarations.append(line)
            offset += int(folded.shifts[index])
            continue
        place, strength = next(errors)
        parts = [wholes[place]]
        if _SEPARATOR in line:
            parsed = [_parsed(part, offset) for part in line.partition(")")[2].split(_SEPARATOR)]
            given[place] = parts = list(filter(any, parsed)) or parts  # a part's targets may cancel
        for part in parts:
            if 1 <= len(part[0]) <= 2:
                edges[part] = edges.get(part, 0.0) + strength
    splits = _fewest_edges(wholes, edges)
    if not all(split or len(parts) > 1 or not parts[0][0] for split, parts in zip(splits, given)):
        splits = [()] * len(wholes)  # half a decomposition would let a matcher drop the rest unnoticed
    targets = [_SEPARATOR.join(map(_text, split or parts)) for split, parts in zip(splits, given)]
    if stim.DetectorErrorModel("\n".join(declarations)).num_detectors < dem.num_detectors:
        declarations.insert(0, f"detector D{dem.num_detectors - 1}")
    observables = [f"logical_observable L{index}" for index in range(dem.num_observables)]
    return Template(targets, declarations + observables)


def _rows(matrix: csr_array) -> list[list[int]]:
    indices = matrix.indices.tolist()
    return [indices[start:stop] for start, stop in itertools.pairwise(matrix.indptr.tolist())]


def _wholes(symptoms: Symptoms) -> list[_Symptom]:
    rows = zip(_rows(symptoms.detectors), _rows(symptoms.observables))
    return [(tuple(detectors), sum(1 << index for index in observables)) for detectors, observables in rows]


def _parsed(text: str, offset: int) -> _Symptom:
    detectors: set[int] = set()
    observables = 0
    for word in text.split():
        if word[0] == "D":
            detectors ^= {int(word[1:]) + offset}
        else:
            observables ^= 1 << int(word[1:])
    return tuple(sorted(detectors)), observables


def _text(symptom: _Symptom) -> str:
    detectors, observables = symptom
    flipped = (f"L{index}" for index in range(observables.bit_length()) if observables >> index & 1)
    return " ".join([*(f"D{index}" for index in detectors), *flipped])


def _fewest_edges(wholes: list[_Symptom], edges: dict[_Symptom, float]) -> list[tuple[_Symptom, ...]]:
    """The likeliest of the shortest splittings of each, or nothing if it has none."""
    by_detectors: dict[tuple[int, ...], list[_Symptom]] = {}
    for edge in edges:
        by_detectors.setdefault(edge[0], []).append(edge)

    @functools.cache
    def best(detectors: tuple[int, ...], observables: int) -> tuple[int, float, tuple[_Symptom, ...]] | None:
        """The number of edges, minus the product of their strengths, and the edges."""
        if not detectors:
            return None if observables else (0, -1.0, ())
        first, options = detectors[0], []
        for ends in (first,), *((first, other) for other in detectors[1:]):
            for edge in by_detectors.get(ends, ()):
                if rest := best(tuple(index for index in detectors if index not in ends), observables ^ edge[1]):
                    options.append((rest[0] + 1, rest[1] * edges[edge], (edge, *rest[2])))
        return min(options, default=None)

    found = (best(*whole) if len(whole[0]) <= _MOST_DETECTORS else None for whole in wholes)
    return [option[2] if option else () for option in found]
