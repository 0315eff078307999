"""Decodes shots window by window. What a window commits is taken out of the syndrome that the next one sees."""

from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array

from stim_gdsbp import _validate
from stim_gdsbp.decoding.algorithms import Algorithm, Ensemble, Window
from stim_gdsbp.decoding.impossible import alarm_for_shots
from stim_gdsbp.decoding.own_priors import OwnProbabilities
from stim_gdsbp.decoding.shots import bits_at
from stim_gdsbp.decoding.whole import Answers, Explanation, Request, WholeDecoder, concatenate
from stim_gdsbp.ensemble.shot import confidence_of
from stim_gdsbp.kernels.engine import check_stop
from stim_gdsbp.model.dem import Block, FoldedModel
from stim_gdsbp.model.matrix import matrix_of
from stim_gdsbp.model.rounds import times_from_coordinates
from stim_gdsbp.model.symptoms import ranges
from stim_gdsbp.model.windows import Place, Timeline

_SHOTS_PER_PASS = 1024


class Step(NamedTuple):
    """What one window commits. Each pair holds shots, and beside them indices of the full model."""

    answers: Answers
    errors: tuple[np.ndarray, np.ndarray]
    detectors: tuple[np.ndarray, np.ndarray]  # a repeat cancels
    observables: tuple[np.ndarray, np.ndarray]


def _flipped(matrix: csr_array, shots: np.ndarray, rows: np.ndarray, offset: int = 0) -> tuple[np.ndarray, np.ndarray]:
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    return np.repeat(shots, lengths), matrix.indices[ranges(matrix.indptr[rows], lengths)].astype(np.int64) + offset


def _toggle(packed: np.ndarray, shots: np.ndarray, columns: np.ndarray) -> None:
    np.bitwise_xor.at(packed, (shots, columns >> 3), (1 << (columns & 7)).astype(np.uint8))


def timeline_of(dem: stim.DetectorErrorModel, window: Window, heralds: np.ndarray | None) -> Timeline:
    _validate.instance("window", window, Window)
    model = FoldedModel(dem)

    def clock(root: Block) -> np.ndarray:
        count = model.extent(root).detectors
        if window.detectors_per_round is not None:
            return np.arange(count) // window.detectors_per_round
        if window.rounds is None:
            return times_from_coordinates(model, root, window.time_coordinate)
        if len(window.rounds) != count:
            raise ValueError(f"The window lists {len(window.rounds)} rounds, but the model has {count} detectors.")
        return np.array(window.rounds, np.int64)

    period = None if window.rounds is not None else window.detectors_per_round or 1
    return Timeline(model, clock, int(window.size), int(window.stride), period, heralds)


class WindowedDecoder:
    def __init__(self, timeline: Timeline, algorithm: Algorithm) -> None:
        self.timeline, self.gives_probabilities = timeline, isinstance(algorithm, Ensemble)
        self.num_detectors, self.num_observables = timeline.extent.detectors, timeline.symptoms.observables.shape[1]
        self.num_errors: int | None = self.timeline.extent.errors
        self.decoders = {
            name: WholeDecoder(matrix_of(errors, is_herald), algorithm, is_open)
            for name, (errors, is_herald, is_open) in self.timeline.problems.items()
        }
        self._alarm = alarm_for_shots(has_windows=True)

    def step(
        self,
        place: Place,
        events: np.ndarray,
        probabilities: OwnProbabilities | None,
        request: Request,
        converged_so_far: np.ndarray | bool,
    ) -> Step:
        """`events` has one row per shot and a column for each of the window's detectors."""
        cut, symptoms = place.cut, self.timeline.symptoms
        own = probabilities and probabilities.of_instructions(cut.instructions + place.instruction_offset)
        packed = np.packbits(events, axis=1, bitorder="little")
        decoder = self.decoders[cut.problem]
        answers, shots, errors = decoder.explain(packed, own, Request(stop=request.stop))
        # A window that did not converge can leave the next an impossible syndrome, though the shot is possible.
        if not self._alarm.has_sounded and decoder.any_impossible(packed, own, converged_so_far & ~answers.converged):
            self._alarm.sound()
        shots, errors = shots[cut.is_committed[errors]], cut.instructions[errors[cut.is_committed[errors]]]
        return Step(
            answers,
            (shots, errors + place.instruction_offset),
            _flipped(symptoms.detectors, shots, errors, place.detector_offset),
            _flipped(symptoms.observables, shots, errors),
        )

    def _slide(
        self,
        shots: np.ndarray,
        probabilities: OwnProbabilities | None,
        request: Request,
        errors: list[np.ndarray] | None,
    ) -> Answers:
        left, count = shots.copy(), len(shots)
        predictions = np.zeros((count, (self.num_observables + 7) // 8), np.uint8)
        iterations, confidences, converged = np.zeros(count, np.int64), np.full(count, np.inf), np.ones(count, bool)
        wrong = np.zeros(count)
        for place in self.timeline if count else ():
            check_stop(request.stop)
            events = bits_at(left, place.cut.detectors + place.detector_offset)
            step = self.step(place, events, probabilities, request, converged)
            _toggle(left, *step.detectors)
            _toggle(predictions, *step.observables)
            iterations += step.answers.iterations
            converged &= step.answers.converged
            confidences = np.minimum(confidences, step.answers.confidences)
            wrong += step.answers.error_probabilities * (1 - wrong)
            if errors is not None:
                errors.append(step.errors[1])
        if self.gives_probabilities:
            confidences = confidence_of(wrong)
        nothing = np.zeros((count, 0))
        return Answers(
            predictions, converged, iterations, confidences, nothing, nothing, nothing, nothing, wrong, nothing
        )

    def decode(self, shots: np.ndarray, probabilities: OwnProbabilities | None, request: Request) -> Answers:
        chunks = [slice(start, start + _SHOTS_PER_PASS) for start in range(0, max(len(shots), 1), _SHOTS_PER_PASS)]
        return concatenate(
            [self._slide(shots[c], probabilities and probabilities.of_shots(c), request, None) for c in chunks]
        )

    def explain(self, shot: np.ndarray, probabilities: OwnProbabilities | None, request: Request) -> Explanation:
        """For a batch of one."""
        errors: list[np.ndarray] = []
        answers = self._slide(shot, probabilities, request, errors)
        instructions = np.sort(np.concatenate(errors))
        return Explanation(answers, 0 * instructions, instructions)
