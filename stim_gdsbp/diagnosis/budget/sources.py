"""A circuit's noise as a Poisson process, with the share of each channel in each fault.

Independent errors with the same effect are one fault. The cases of a channel that has no independent form, such as a
heralded erasure, stay apart, and only the first that is drawn takes effect. Both ways are exact.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array

from stim_gdsbp.experiments.rare_events.fault_sets import FaultSets
from stim_gdsbp.experiments.rare_events.noise import Noise
from stim_gdsbp.model.symptoms import mod2
from stim_gdsbp.operations.paulis import PAULIS, means_of
from stim_gdsbp.operations.steps import CHAINED, FLIPS, Site, Step, layers_of
from stim_gdsbp.operations.tracing import Probes

_NUDGE = 1e-5  # of the noise, for a derivative
_CERTAIN = 1 - 1e-12


class _Case(NamedTuple):
    probes: list[int]  # their symptoms add up to its own
    mean: float
    slope: float  # of the mean against the logarithm of the channel's probabilities
    channel: int  # shared by cases that exclude each other, or -1
    step: Step


class Sources(Noise):
    """Attributes:
    kinds, operations: The names, and a matrix of faults by names: what a fault adds to the score of each.
    means: Of each fault's count in a shot.
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        probes = Probes()
        cases = [case for case in _cases(circuit, probes) if case.mean]
        if not cases:
            raise ValueError("The circuit has no noise, so it has no error budget. Give it with its noise.")
        found = probes.symptoms(circuit.num_detectors, circuit.num_observables)
        rows = np.repeat(np.arange(len(cases)), [len(case.probes) for case in cases])
        sums = mod2(rows, np.array([probe for case in cases for probe in case.probes], int), (len(cases), len(found)))
        symptoms = found.summed(sums)
        means, slopes, channels = (np.array([case[field] for case in cases]) for field in (1, 2, 3))

        keys = np.where(channels < 0, symptoms.distinct()[1], len(cases) + np.arange(len(cases)))
        matters = (channels >= 0) | (symptoms.weights + np.diff(symptoms.observables.indptr) > 0)
        if not matters.any():
            raise ValueError("The circuit's noise flips no detector and no observable, so it has no error budget.")
        _, first, faults = np.unique(keys[matters], return_index=True, return_inverse=True)
        first, merged = np.flatnonzero(matters)[first], np.bincount(faults, means[matters])
        # Likeliest first, as `Noise` promises.
        order = np.argsort(-merged, kind="stable")
        faults, first, self.means = np.argsort(order)[faults], first[order], merged[order]
        self._channels, self._ranks = channels[first], first
        self.is_independent = bool((channels < 0).all())
        self._hold(symptoms[first], self.means)

        def shares(names: list) -> tuple[list, csr_array]:
            places: dict = {}
            columns = np.array([places.setdefault(name, len(places)) for name in names])[matters]
            entries = slopes[matters] / self.means[faults], (faults, columns)
            return list(places), csr_array(entries, (len(first), len(places)))

        self.kinds = shares([_kind(case.step.name, case.step.tag, _owner(case.step).kind) for case in cases])
        self.operations = shares([_owner(case.step) for case in cases])

    def happened(self, sets: FaultSets) -> FaultSets:
        channels, owners = self._channels[sets.faults], sets.owners
        drawn = np.flatnonzero(channels >= 0)
        drawn = drawn[np.lexsort((self._ranks[sets.faults[drawn]], owners[drawn]))]
        kept = np.ones(len(channels), bool)
        kept[drawn[1:]] = (np.diff(channels[drawn]) != 0) | (np.diff(owners[drawn]) != 0)
        return sets.keep(kept)


def _owner(step: Step) -> Site:
    return step.owner or Site(step.name, step.qubits)


@functools.cache
def _kind(name: str, tag: str, gate: str) -> str:
    if tag:
        return stim.Circuit(f"TICK{tag}")[0].tag
    return name if name == gate else f"{name} ({gate})"


def _cases(circuit: stim.Circuit, probes: Probes) -> Iterator[_Case]:
    chain = 0
    for index, step in enumerate(step for layer in layers_of(circuit) for step in layer):
        chain = index if step.name == CHAINED[0] else chain
        if not step.is_noisy:
            probes.pass_over(step)
            continue
        effects, channel = _effects(step, probes), index
        means, slopes, is_independent = _means(step.name, tuple(step.arguments), len(effects))
        if step.name in CHAINED:
            channel = chain
        for own, mean, slope in zip(effects, means, slopes):
            yield _Case(own, mean, slope, -1 if is_independent else channel, step)


def _effects(step: Step, probes: Probes) -> list[list[int]]:
    """The probes of each case."""
    if step.role == "gate":
        return [[probes.on_measurement(step)]]
    pairs = [probes.on_qubit(qubit) for qubit in step.qubits]

    def of_word(word: str) -> list[int]:
        return [probe for letter, pair in zip(word, pairs) for probe, own in zip(pair, ("XY", "YZ")) if letter in own]

    if step.name in CHAINED:
        return [of_word("".join(filter(str.isalpha, step.targets)))]
    if step.name in FLIPS:
        return [of_word(step.name[0])]
    if step.name.startswith("HERALDED"):
        herald = probes.on_measurement(Step("MPAD", "0"))
        return [[herald, *of_word(letter)] for letter in "IXYZ"]
    return [of_word(word) for word in PAULIS[len(pairs)]]


@functools.lru_cache(4096)
def _means(name: str, arguments: tuple[float, ...], count: int) -> tuple[list[float], list[float], bool]:
    """Also gives their slopes, and whether the cases are independent."""
    probabilities = np.array(arguments) if len(arguments) == count else np.full(count, arguments[0] / count)
    if probabilities.sum() > _CERTAIN:
        raise ValueError(
            f"The circuit has {name} noise that always happens, so it has no sensitivity. "
            "If it is no noise, write it as a gate. Otherwise lower its probability."
        )

    def independent(own: np.ndarray) -> np.ndarray | None:
        if name in CHAINED or name.startswith("HERALDED") or (count == 1 and own[0] >= 0.5):
            return None
        return -np.log1p(-2 * own) / 2 if count == 1 else means_of(own)

    def exclusive(own: np.ndarray) -> np.ndarray:
        return -np.log1p(-own / (1 - np.cumsum(own) + own))

    lower = probabilities * np.exp(-_NUDGE)
    means, below = independent(probabilities), independent(lower)
    is_independent = means is not None and below is not None
    if means is None or below is None:
        means, below = exclusive(probabilities), exclusive(lower)
    return means.tolist(), ((means - below) / _NUDGE).tolist(), is_independent
