"""Writes fitted mechanisms as a detector error model, each split into as few edges as it can be."""

import functools
import re
from typing import NamedTuple

import numpy as np
import stim

from stim_gdsbp.model.dem import FoldedModel
from stim_gdsbp.model.symptoms import Symptoms, lists_of

_MOST_DETECTORS = 8  # in a mechanism that we try to split; the search is exponential
_SEPARATOR = " ^ "
_ERROR = re.compile(r"(error(?:\[[^\]]*\])?)\([^)]*\)(.*)")

_Symptom = tuple[tuple[int, ...], int]  # sorted detectors, and the observables as bits


class Template(NamedTuple):
    """A model without its probabilities. It keeps the source's repeat blocks and tags, and the order of its errors."""

    lines: list[str]  # each error's is what comes before its probability
    targets: dict[int, str]  # by the line of each error
    error_lines: np.ndarray  # by error of the flattened model, as are the next two
    mechanisms: np.ndarray
    shares: np.ndarray  # of the mechanism's strength

    @property
    def repeats(self) -> bool:
        return len(self.error_lines) > len(self.targets)

    def model(self, strengths: np.ndarray) -> stim.DetectorErrorModel:
        """An error in a repeat block gets the median of its repetitions."""
        own = strengths[self.mechanisms] * self.shares
        order = np.lexsort([own, self.error_lines])
        numbers, firsts, counts = np.unique(self.error_lines[order], return_index=True, return_counts=True)
        lines, probabilities = list(self.lines), -np.expm1(-own[order[firsts + counts // 2]]) / 2
        for number, probability in zip(numbers.tolist(), probabilities.tolist()):
            lines[number] = f"{lines[number]}({probability!r}) {self.targets[number]}" if probability else ""
        return stim.DetectorErrorModel("\n".join(lines))


def template_of(
    dem: stim.DetectorErrorModel, symptoms: Symptoms, places: np.ndarray, strengths: np.ndarray
) -> Template:
    """`symptoms` are the distinct ones of `dem`. Each of its errors has a place among them, and a strength.

    Stim splits some errors that are edges themselves, which misleads correlated matching. So we keep only its choice
    of edges, and fall back on its splitting where ours fails.
    """
    folded, lines = FoldedModel(dem), [line.lstrip() for line in str(dem).split("\n")]
    errors = {number: found for number, line in enumerate(lines) if (found := _ERROR.fullmatch(line))}
    unrolled = folded.unrolled_lines(folded.root)
    is_error = np.isin(unrolled, list(errors))
    error_lines, offsets = unrolled[is_error], np.cumsum(folded.shifts[unrolled])[is_error].tolist()
    wholes = _wholes(symptoms)
    given = [[whole] for whole in wholes]
    edges: dict[_Symptom, float] = {}
    for number, offset, place, strength in zip(error_lines.tolist(), offsets, places.tolist(), strengths.tolist()):
        parts = [wholes[place]]
        if _SEPARATOR in errors[number][2]:
            parsed = [_parsed(part, offset) for part in errors[number][2].split(_SEPARATOR)]
            given[place] = parts = list(filter(any, parsed)) or parts  # a part's targets may cancel
        for part in parts:
            if 1 <= len(part[0]) <= 2:
                edges[part] = edges.get(part, 0.0) + strength
    splits = _fewest_edges(wholes, edges)
    if not all(split or len(parts) > 1 or not parts[0][0] for split, parts in zip(splits, given)):
        splits = [()] * len(wholes)  # half a decomposition would let a matcher drop the rest unnoticed
    targets = {}
    for number, first in zip(*(column.tolist() for column in np.unique(error_lines, return_index=True))):
        parts, offset = list(splits[places[first]] or given[places[first]]), offsets[first]
        if any(index < offset for part in parts for index in part[0]):  # another line's splitting, which reaches back
            parts = [wholes[places[first]]]
        lines[number], targets[number] = errors[number][1], _SEPARATOR.join(_text(part, offset) for part in parts)
    shares = strengths / np.bincount(places, strengths)[places]
    template = Template(lines, targets, error_lines, places, shares)
    return _with_the_size_of(dem, template)


def _with_the_size_of(dem: stim.DetectorErrorModel, template: Template) -> Template:
    """The last detector or observable may be named only by targets that cancel, or by an error that is dropped."""
    bare, lines = template.model(np.zeros(template.mechanisms.max() + 1)), template.lines
    if bare.num_observables < dem.num_observables:
        lines = [*lines, f"logical_observable L{dem.num_observables - 1}"]
    if template.model(np.ones(template.mechanisms.max() + 1)).num_detectors == dem.num_detectors:
        return template._replace(lines=lines)
    targets = {number + 1: text for number, text in template.targets.items()}
    lines = [f"detector D{dem.num_detectors - 1}", *lines]
    return template._replace(lines=lines, targets=targets, error_lines=template.error_lines + 1)


def _wholes(symptoms: Symptoms) -> list[_Symptom]:
    rows = zip(lists_of(symptoms.detectors), lists_of(symptoms.observables))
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


def _text(symptom: _Symptom, offset: int) -> str:
    detectors, observables = symptom
    flipped = (f"L{index}" for index in range(observables.bit_length()) if observables >> index & 1)
    return " ".join([*(f"D{index - offset}" for index in detectors), *flipped])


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
