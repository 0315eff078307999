"""Writes fitted mechanisms as a detector error model, each split into as few edges as it can be."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import stim

from stim_gdsbp.model.dem import Block, FoldedModel
from stim_gdsbp.model.symptoms import Symptoms, lists_of

_MOST_DETECTORS = 8  # in a mechanism that we try to split; the search is exponential
_SEPARATOR = " ^ "
_ERROR = re.compile(r"(error(?:\[[^\]]*\])?)\([^)]*\)(.*)")

_Symptom = tuple[tuple[int, ...], int]  # sorted detectors, and the observables as bits


class Template(NamedTuple):
    """A model without its probabilities. It keeps the source's repeat blocks and tags, and the order of its errors."""

    folded: FoldedModel
    lines: list[str]  # each error's is what comes before its probability
    targets: dict[int, str]  # by the line of each error
    mechanisms: np.ndarray  # by error of the flattened model, as is the next
    shares: np.ndarray  # of the mechanism's strength

    @property
    def repeats(self) -> bool:
        return len(self.mechanisms) > len(self.targets)

    def model(self, strengths: np.ndarray) -> stim.DetectorErrorModel:
        probabilities, root = -np.expm1(-strengths[self.mechanisms] * self.shares) / 2, self.folded.root
        dem = stim.DetectorErrorModel("\n".join(self._body(root, probabilities)))
        # The last detector or observable may be named only by targets that cancel, or by an error that is dropped.
        if dem.num_observables < self.folded.num_observables:
            dem += stim.DetectorErrorModel(f"logical_observable L{self.folded.num_observables - 1}")
        if dem.num_detectors < (count := self.folded.extent(root).detectors):
            dem = stim.DetectorErrorModel(f"detector D{count - 1}") + dem
        return dem

    def _body(self, block: Block, probabilities: np.ndarray) -> Iterator[str]:
        for item in block.items:
            own, probabilities = np.split(probabilities, [self.folded.extent(item).errors])
            if isinstance(item, Block):
                yield from self._repetitions(item, own.reshape(item.repetitions, -1))
                continue
            rates = iter(own.tolist())
            for number in item:
                if number not in self.targets:
                    yield self.lines[number]
                elif rate := next(rates):
                    yield f"{self.lines[number]}({rate!r}) {self.targets[number]}"

    def _repetitions(self, block: Block, rows: np.ndarray) -> Iterator[str]:
        """The first or the last may have other probabilities than the rest, and is then written out."""
        header = self.lines[cast(range, block.items[0]).start - 1].rsplit(maxsplit=2)[0]
        changes = 1 + np.flatnonzero(~np.isclose(rows[1:], rows[:-1], rtol=1e-9, atol=0).all(axis=1))
        for run in np.split(rows, changes):
            body = self._body(block, run[0])
            yield from [f"{header} {len(run)} {{", *body, "}"] if len(run) > 1 else body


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
    return Template(folded, lines, targets, places, shares)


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
