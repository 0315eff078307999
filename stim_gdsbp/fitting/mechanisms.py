"""The mechanisms of a circuit or model: what each flips, which faults cause it, and which are likely to be alike.

A *mechanism* is a set of detectors and observables that flip together. Its *strength* is -ln(1 - 2p).
"""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array, diags_array, hstack

from stim_gdsbp import _limits, _validate
from stim_gdsbp.fitting.channels import UNSTATED, NoisyCircuit, add_channels
from stim_gdsbp.fitting.writing import Template, template_of
from stim_gdsbp.model.dem import Errors, FoldedModel, with_tagged_heralds
from stim_gdsbp.model.heralds import KNOWN, ORDINARY, find_heralds, members
from stim_gdsbp.model.loss import warn_if_loss_is_ignored
from stim_gdsbp.model.rounds import rounds_by_order, times_from_coordinates
from stim_gdsbp.model.symptoms import KeyIndex, Symptoms, rank_in_group, row_of_entry, scramble
from stim_gdsbp.operations.steps import unrolled_length
from stim_gdsbp.operations.tracing import traced


class Mechanisms(NamedTuple):
    symptoms: Symptoms
    causes: csr_array  # mechanisms by faults: the strength that each fault adds at the start
    # For each level of likeness, a key for each fault or mechanism. Keys do not depend on the number of rounds.
    fault_keys: dict[str, np.ndarray]
    mechanism_keys: dict[str, np.ndarray]
    fingerprints: np.ndarray  # of the faults and their strengths, which another number of rounds does not add to
    template: Template
    circuit: NoisyCircuit | None
    heralded: np.ndarray  # a row for each herald: the mechanisms that flip it, padded with -1
    is_floor: np.ndarray  # by fault: we added it, and somewhere it flips an observable and no detector

    @property
    def start(self) -> np.ndarray:
        return self.causes.sum(axis=1)

    @property
    def flips(self) -> csr_array:
        """A column for each detector, and then for each observable."""
        return csr_array(hstack([self.symptoms.detectors, self.symptoms.observables]), dtype=np.int64)


def check_source(source: Any) -> None:
    """All that can be refused before any work."""
    if not isinstance(source, stim.Circuit | stim.DetectorErrorModel):
        _validate.refuse_namesake("source", source, stim.Circuit, stim.DetectorErrorModel)
        raise ValueError(
            f"source must be a stim.Circuit or a stim.DetectorErrorModel, but is a {type(source).__name__}."
        )
    if not source.num_detectors:
        raise ValueError("The source has no detectors, so there is nothing to fit. Add DETECTOR instructions.")
    _limits.enforce("DETECTORS", source.num_detectors, "The source")
    _limits.enforce("OBSERVABLES", source.num_observables, "The source")
    if isinstance(source, stim.Circuit):
        _limits.enforce("INSTRUCTIONS", unrolled_length(source), "The circuit, with its Pauli errors apart,")
        warn_if_loss_is_ignored(source, "The fit")


def mechanisms_of(source: Any, is_old: bool = False) -> Mechanisms:
    check_source(source)
    return _of_circuit(source, is_old) if isinstance(source, stim.Circuit) else _of_model(source, is_old)


def _errors(dem: stim.DetectorErrorModel) -> tuple[Errors, np.ndarray]:
    """The error instructions, and the strength of each."""
    folded = FoldedModel(dem)
    probabilities, symptoms, _ = errors = folded.errors(folded.root)
    if not (symptoms.weights * probabilities).any():
        raise ValueError("The source has no error that flips a detector. Give the circuit, or a model with errors.")
    if (largest := probabilities.max()) >= 0.5:
        gauge = " If it stands for a gauge detector, which is random by design, leave that detector out."
        raise ValueError(
            f"The source has an error of probability {largest:g}, but the fit needs each below 0.5. "
            f"If it is noise, lower it, since it is only a starting point.{gauge * (float(largest) == 0.5)}"
        )
    # The fit multiplies strengths, so none may start at zero.
    least = UNSTATED * np.median(np.unique(probabilities[probabilities > 0]))
    return errors, -np.log1p(-2 * np.where(probabilities > 0, probabilities, least))


def _merged(dem: stim.DetectorErrorModel) -> tuple[Symptoms, np.ndarray, Template, np.ndarray]:
    errors, strengths = _errors(dem)
    first, places = errors.symptoms.distinct()
    symptoms, merged = errors.symptoms[first], np.bincount(places, strengths)
    return symptoms, merged, template_of(dem, symptoms, places, strengths), _heralded(symptoms, merged, errors)


def _heralded(symptoms: Symptoms, strengths: np.ndarray, errors: Errors) -> np.ndarray:
    """A model's untagged detector counts as a herald only if it is just what Stim writes for HERALDED_ERASE."""
    kinds = find_heralds(symptoms, None, errors.is_tagged)
    rows, owners = members(symptoms, kinds != ORDINARY)
    heralds, places = np.unique(owners, return_inverse=True)
    table = np.full((len(heralds), 4), -1, np.int64)
    table[places, rank_in_group(places)] = rows
    is_erasure = (table >= 0).all(axis=1) & np.isclose(strengths[table], strengths[table[:, :1]]).all(axis=1)
    return table[(kinds[heralds] == KNOWN) | is_erasure]


def _keys(names: Iterable[Any]) -> np.ndarray:
    """Pickled fits hold these, so a name must be of plain Python values, and must never change."""
    digests = (hashlib.blake2b(repr(name).encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def _sum_by_row(matrix: csr_array, values: np.ndarray) -> np.ndarray:
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(values, dtype=np.uint64)])
    return running[matrix.indptr[1:]] - running[matrix.indptr[:-1]]


def _of_circuit(source: stim.Circuit, is_old: bool) -> Mechanisms:
    circuit = add_channels(source, is_old)
    tagged, faults = traced(circuit.tagged)
    noisy = with_tagged_heralds(circuit.plain)
    try:
        plain = noisy.detector_error_model(approximate_disjoint_errors=True, decompose_errors=True)
    except ValueError:
        plain = noisy.detector_error_model(approximate_disjoint_errors=True)
    symptoms, _, template, heralded = _merged(plain)

    (_, of_faults, _), strengths = _errors(tagged)
    rows = KeyIndex(symptoms.keys).find(of_faults.keys)
    # Noise that we added must not put a floor under a circuit whose ends are meant to be perfect.
    kept = (rows >= 0) & ((of_faults.weights > 0) | ~circuit.is_unstated[faults])
    causes = csr_array((strengths[kept], (rows[kept], faults[kept])), (len(symptoms), len(circuit.faults)))
    fault_keys = {
        "all": np.zeros(len(circuit.faults), np.uint64),
        "gate": _keys(site.kind for site, _, _ in circuit.faults),
        "bias": _keys((site.kind, channel, label) for site, channel, label in circuit.faults),
        "operation": _keys((*site, channel) for site, channel, _ in circuit.faults),
        "fault": _keys((*site, channel, label) for site, channel, label in circuit.faults),
    }
    # Mechanisms with the same causes are one mechanism in different rounds.
    mechanism_keys = {"repeat": _sum_by_row(causes, fault_keys["fault"][causes.indices])}
    fingerprints = _keys((*site, *rest, f"{strength:.6g}") for (site, *rest), strength in circuit.kinds)
    is_floor = np.isin(np.arange(len(circuit.faults)), faults[(rows >= 0) & ~kept])
    return Mechanisms(symptoms, causes, fault_keys, mechanism_keys, fingerprints, template, circuit, heralded, is_floor)


def _of_model(dem: stim.DetectorErrorModel, is_old: bool) -> Mechanisms:
    """Each mechanism is its own fault. Those that differ by a shift in time stand for one operation."""
    symptoms, strengths, template, heralded = _merged(dem)
    detectors = symptoms.detectors
    places, times = _places_and_times(dem, is_old)
    delays = times[detectors.indices] - times[symptoms.first_detectors[row_of_entry(detectors)]]
    entries = scramble(places[detectors.indices] + np.round(delays * 1024).astype(np.int64).view(np.uint64), 0)
    flipped = _sum_by_row(symptoms.observables, scramble(symptoms.observables.indices, 1))
    fault_keys = {
        "all": np.zeros(len(symptoms), np.uint64),
        "bias": symptoms.weights.astype(np.uint64),
        "operation": _sum_by_row(detectors, entries) + flipped,
    }
    fingerprints = np.unique(fault_keys["operation"] + scramble(strengths.astype(np.float32).view(np.uint32), 2))
    causes = csr_array(diags_array(strengths))
    return Mechanisms(
        symptoms, causes, fault_keys, {}, fingerprints, template, None, heralded, np.zeros(len(symptoms), bool)
    )


def _places_and_times(dem: stim.DetectorErrorModel, is_old: bool) -> tuple[np.ndarray, np.ndarray]:
    """Without a time coordinate or a repeat block, each detector has a place that no other model shares."""
    folded, count = FoldedModel(dem), dem.num_detectors
    apart = _keys((count, index) for index in range(count)), np.zeros(count)
    if not is_old and (found := rounds_by_order(folded, may_invent=False)):
        rounds, places = np.divmod(np.arange(count) + found[1], found[0])
        apart = scramble(places, 3), rounds
    try:
        times = times_from_coordinates(folded, folded.root, None)
    except ValueError:
        return apart
    coordinates = [values for _, values in sorted(dem.get_detector_coordinates().items())]
    for axis in reversed(range(min(map(len, coordinates)))):
        if np.allclose([values[axis] for values in coordinates], times):
            places = _keys(values[:axis] + values[axis + 1 :] for values in coordinates)
            are_distinct = len(set(zip(places.tolist(), times.tolist()))) == count
            return (places, times) if are_distinct else apart
    return apart
