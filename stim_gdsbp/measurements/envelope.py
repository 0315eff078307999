"""The error model of a circuit with loss, and the changes to its priors in each shot."""

import re

import numpy as np
import scipy.sparse
import stim
from scipy.sparse import csr_array

from stim_gdsbp.kernels.engine import grouped, indices
from stim_gdsbp.kernels.index_set import IndexSet, new_index_set
from stim_gdsbp.kernels.packed import Packed, Rows
from stim_gdsbp.measurements.lives import Life, Lives
from stim_gdsbp.measurements.moments import NEGLIGIBLE, Beliefs, Moments, Spans, infer
from stim_gdsbp.measurements.reading import checked_steps, feedback_of
from stim_gdsbp.model.dem import Errors, model_of_circuit, read_errors, write_errors
from stim_gdsbp.model.symptoms import Symptoms, mod2
from stim_gdsbp.operations.steps import Step, rolled_up

SWEEPS, TRUST = 3, 0.97  # benchmarks/loss.py scans them


def _spans(lives: list[Life], rows: list[list[tuple[int, int, int]]]) -> Spans:
    """Ranges with one subject are joined where they meet, as two coin tosses of one error are no more than one."""
    joined, starts = list[list[int]](), [0]
    for life, row in zip(lives, rows):
        for subject, first, stop in sorted(row):
            first, stop = first + len(life.leaks), stop + len(life.leaks)
            if len(joined) > starts[-1] and joined[-1][0] == subject and first <= joined[-1][2]:
                joined[-1][2] = max(joined[-1][2], stop)
            elif first < stop and subject >= 0:
                joined.append([subject, first, stop])
        starts.append(len(joined))
    return Spans(np.array(starts, np.int64), *map(indices, np.array(joined, np.int64).reshape(-1, 3).T))


def _moments(lives: list[Life], error_of_probe: list[int], errors: Symptoms, flag_probability: float) -> Moments:
    moments = [moment for life in lives for moment in life.leaks[::-1] + life.losses]
    pairs, partners = np.array([moment.pair for moment in moments], np.int64), np.full(len(moments), len(moments))
    order = np.argsort(pairs, kind="stable")[np.count_nonzero(pairs < 0) :]
    partners[order] = order.reshape(-1, 2)[:, ::-1].ravel()
    spans = _spans(lives, [[(error_of_probe[probe], a, b) for probe, a, b in life.errors] for life in lives])
    detectors = errors.detectors[spans.subjects]
    return Moments(
        starts=np.cumsum([0] + [len(life.leaks) + len(life.losses) for life in lives], dtype=np.int64),
        survivals=np.array([life.survival for life in lives], float),
        chances=np.array([moment.chance for moment in moments], float),
        partners=indices(partners),
        errors=spans,
        flags=_spans(lives, [life.flags for life in lives]),
        detectors=Rows(indices(detectors.indptr), indices(detectors.indices)),
        flag_probability=float(flag_probability),
        trust=TRUST,
    )


def _owners(starts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def _of_stand_ins(steps: list[Step], circuit: stim.Circuit) -> Symptoms:
    """What each measurement flips if it is changed afterwards, when its feedback has been applied."""
    entries: dict[str, list[tuple[int, int]]] = {"DETECTOR": [], "OBSERVABLE_INCLUDE": []}
    records = detectors = 0
    for step in steps:
        if step.name in entries:
            column = detectors if step.name == "DETECTOR" else int(step.arguments[0])
            entries[step.name] += [(records + int(back), column) for back in re.findall(r"rec\[(-\d+)", step.targets)]
        records += step.measures or (step.role == "noise" and step.name.startswith("HERALDED"))
        detectors += step.name == "DETECTOR"
    arrays = (np.array(own, np.int64).reshape(-1, 2).T for own in entries.values())
    widths = circuit.num_detectors, circuit.num_observables
    return Symptoms(*(mod2(rows, columns, (records, width)) for (rows, columns), width in zip(arrays, widths)))


class Envelope:
    """The model lists the errors of loss, a flip of each measurement, maybe a stand-in for each, and the rest."""

    def __init__(self, circuit: stim.Circuit, reset_reloads: bool, flag_probability: float) -> None:
        steps = checked_steps(circuit)
        walk = Lives(steps, reset_reloads)
        probed = walk.probes.symptoms(circuit.num_detectors, circuit.num_observables)
        lives = [life for life in walk.all if life.losses or life.leaks]
        used = np.unique(np.array([probe for life in lives for probe, _, _ in life.errors], np.int64))
        used = used[probed.keys[used].any(axis=1)]
        first, places = probed[used].distinct() if len(used) else (used, used)
        error_of_probe, errors = np.full(len(probed), -1), probed[used[first]]
        error_of_probe[used] = places
        self.num_errors, self._width = len(errors), circuit.num_measurements
        self._moments = _moments(lives, error_of_probe.tolist(), errors, flag_probability)
        self._learn_the_usual(circuit.num_detectors)

        self._measured = np.array(list(walk.flips), np.int64)  # all but the heralds
        flips = probed[np.array([probe for probe, _ in walk.flips.values()], np.int64)]
        self._flip_rates = np.array([rate for _, rate in walk.flips.values()], float)
        self._has_stand_ins = any(map(feedback_of, steps))
        stand_ins = [_of_stand_ins(steps, circuit)[self._measured]] if self._has_stand_ins else []
        symptoms = errors.followed_by(flips, *stand_ins)
        rates = np.concatenate([self._usual, self._flip_rates, np.zeros(sum(map(len, stand_ins)))])

        for step in steps:
            step.arguments = [] if step.measures else step.arguments
        rest = model_of_circuit(rolled_up(step for step in steps if step.role != "loss"), to_unroll=False)
        self.dem = write_errors(Errors(np.maximum(rates, NEGLIGIBLE), symptoms)) + rest
        others = read_errors(rest)
        self.heralds = [] if others.is_tagged is None else np.flatnonzero(others.is_tagged).tolist()
        self._flip_detectors, self._num_instructions = flips.detectors, self.dem.num_errors
        self._noise = _biases(others.probabilities, others.symptoms.detectors) * _biases(self._usual, errors.detectors)

    def _learn_the_usual(self, num_detectors: int) -> None:
        """Finds the rates of the errors where nothing is flagged, and which lives a flag then bears on."""
        moments = self._moments
        count, owners = len(moments.survivals), _owners(moments.starts)
        self._supports = np.ones(len(moments.chances) + 1)
        self._suspects = grouped(moments.flags.subjects, _owners(moments.flags.starts), self._width)
        beliefs = self._new_beliefs()
        beliefs.lives = IndexSet(indices(np.arange(count + 1)), np.ones(count, bool), count)
        self._usual = self._infer(beliefs, np.zeros((1, self._width), bool), np.ones((1, num_detectors))).toarray()[0]
        self._supports = beliefs.usual_supports
        # An atom that went with a flagged one may have no flag of its own.
        paired = np.flatnonzero((moments.partners < len(owners)) & (self._supports[moments.partners] > NEGLIGIBLE))
        others = csr_array((np.ones(len(paired)), (owners[paired], owners[moments.partners[paired]])), (count, count))
        own = self._suspects
        flagged = csr_array((np.ones(len(own.values)), own.values, own.starts), (self._width, count))
        suspects = csr_array(flagged + flagged @ others)
        self._suspects = Rows(indices(suspects.indptr), indices(suspects.indices))

    def _new_beliefs(self) -> Beliefs:
        moments = self._moments
        flags, spans, edges = len(moments.flags.stops), len(moments.errors.stops), len(moments.detectors.values)
        longest = np.diff(moments.starts).max(initial=0) + 1
        return Beliefs(
            moments,
            self._suspects,
            new_index_set(len(moments.survivals)),
            new_index_set(self.num_errors),
            np.ones(self.num_errors),
            self._supports.copy(),
            self._supports.copy(),
            *map(np.ones, (self._width, flags, flags, spans, spans, edges, edges)),
            *map(np.zeros, (longest, longest, longest)),
        )

    def _infer(self, beliefs: Beliefs, lost: np.ndarray, parities: np.ndarray) -> csr_array:
        starts, room = np.empty(len(lost) + 1, np.int64), len(lost) * self.num_errors
        errors, probabilities = np.empty(room, np.int32), np.empty(room)
        infer(
            Packed(beliefs),
            np.array(lost, order="C"),
            np.array(parities, order="C"),
            SWEEPS,
            starts,
            errors,
            probabilities,
        )
        return csr_array((probabilities[: starts[-1]], errors[: starts[-1]], starts), (len(lost), self.num_errors))

    def changes(self, events: np.ndarray, lost: np.ndarray, flip_probabilities: np.ndarray | None) -> csr_array:
        """The `prior_changes` of these shots."""
        erased = csr_array(lost[:, self._measured]) * 0.5
        flips, rates = erased, self._flip_rates
        if flip_probabilities is not None:
            rates = np.where(lost, 0.5, flip_probabilities)[:, self._measured]
            flips = csr_array(np.maximum(rates, NEGLIGIBLE) * (rates != self._flip_rates))
        losses = csr_array((len(lost), self.num_errors))
        if lost.any():
            parities = np.where(events, -1.0, 1.0) * (self._noise * _biases(rates, self._flip_detectors))
            losses = self._infer(self._new_beliefs(), lost, parities)
            losses.data += self._usual[losses.indices] * (1 - 2 * losses.data)
        changes = csr_array(scipy.sparse.hstack([losses, flips, *[erased] * self._has_stand_ins], format="csr"))
        changes.resize(len(lost), self._num_instructions)
        return changes


def _biases(probabilities: np.ndarray, detectors: csr_array) -> np.ndarray:
    """Of each detector, under independent errors. One that is likelier than not leaves it unknown."""
    return np.exp(np.log(np.maximum(1 - 2 * probabilities, NEGLIGIBLE)) @ detectors)
