"""Decodes shots window by window. What a window commits is taken out of the syndrome that the next one sees."""

import threading
from collections.abc import Iterator

import numpy as np

from stim_gdsbp.decoding.algorithms import Algorithm, Ensemble
from stim_gdsbp.decoding.inputs.own_priors import OwnProbabilities
from stim_gdsbp.decoding.inputs.window_priors import WindowPriors
from stim_gdsbp.decoding.whole.decoder import Answers, AsWindow, Explanation, Request, WholeDecoder, joined
from stim_gdsbp.decoding.whole.impossible import Alarm, alarm_for_shots
from stim_gdsbp.decoding.whole.mismatch import Mismatch
from stim_gdsbp.decoding.windows.compiled import CompiledSlide, Stretch, lay_out_route, new_stretch
from stim_gdsbp.decoding.windows.kernels import CONFIDENCE, ERROR_PROBABILITY, FAILURES, ITERATIONS, commit_window
from stim_gdsbp.kernels.engine import Engine, check_stop
from stim_gdsbp.kernels.packed import Packed
from stim_gdsbp.model.matrix import matrix_of
from stim_gdsbp.model.windows import Cut, Place, Problem, Timeline, cut_short

_SHOTS_PER_PASS = 1024


def _syndromes(stretch: Stretch, start: int, width: int) -> np.ndarray:
    """Bit-packed, for the detectors from a position on."""
    first, shift = divmod(start - stretch.origin, 8)
    bits = np.unpackbits(stretch.events.view(np.uint8)[:, first : first + width // 8 + 2], axis=1, bitorder="little")
    return np.packbits(bits[:, shift : shift + width], axis=1, bitorder="little")


class WindowedDecoder:
    def __init__(self, timeline: Timeline, algorithm: Algorithm, relative: "WindowedDecoder | None" = None) -> None:
        """It shares its warning, and the decoders of equal windows, with a `relative`."""
        self.timeline, self.algorithm, self.gives_probabilities = timeline, algorithm, isinstance(algorithm, Ensemble)
        self.num_detectors, self.num_observables = timeline.extent.detectors, timeline.symptoms.observables.shape[1]
        self.num_errors: int | None = timeline.extent.errors
        self.decoders: dict[tuple[bytes, int], WholeDecoder] = {} if relative is None else relative.decoders
        self._engines: dict[bytes, Engine] = {} if relative is None else relative._engines
        self._alarm: Alarm = alarm_for_shots(has_windows=True) if relative is None else relative._alarm
        self._route = Packed(lay_out_route(timeline, self.gives_probabilities))
        self._compiled: CompiledSlide | None = None

    def prepared(self) -> "WindowedDecoder":
        """Builds and compiles for every window. Without this, each is built on first use and decoded from Python."""
        decoders = [self._decoder_of(cut) for cut in self.timeline.cuts]
        self._compiled = CompiledSlide.if_possible(self.timeline, self._route.contents, decoders)
        if self._compiled is None:
            nothing = self._stretch_of(np.zeros((0, 0), np.uint8), False)
            commit_window(self._route, *nothing[:3], 0, np.zeros((0, 2), np.int64), nothing.tallies)
        return self

    def mismatch(self) -> Mismatch:
        first = self.timeline.cuts[0]
        return Mismatch(self.timeline.problems[first.problem].errors, first.detectors)

    def _decoder_for(self, name: bytes, problem: Problem, num_due: int) -> WholeDecoder:
        if (name, num_due) not in self.decoders:
            matrix, window = (
                matrix_of(problem.errors, problem.heralds),
                AsWindow(problem.is_open, num_due, self._engines, problem.preferences),
            )
            self.decoders[name, num_due] = WholeDecoder(matrix, self.algorithm, window)
        return self.decoders[name, num_due]

    def _decoder_of(self, cut: Cut) -> WholeDecoder:
        num_due = int(cut.round_starts[-1 if cut.is_last else self.timeline.stride])
        return self._decoder_for(cut.problem, self.timeline.problems[cut.problem], num_due)

    def slide(
        self,
        stretch: Stretch,
        first: int,
        stop: int,
        priors: WindowPriors | None,
        cancel: threading.Event | None = None,
        has_failed: bool = False,
    ) -> None:
        """Decodes and commits the windows from `first` up to `stop`. `has_failed` speaks of the earlier ones."""
        compiled = self._compiled if stretch.doubts is None else None
        if priors is None and compiled is not None:
            self._slide_compiled(compiled, stretch, first, stop, cancel)
            return
        for window in range(first, stop):
            check_stop(cancel)
            place = self.timeline.place(window)
            own = priors.of_instructions(place.cut.instructions + place.instruction_offset) if priors else None
            if own is None and compiled is not None:
                self._slide_compiled(compiled, stretch, window, window + 1, cancel)
            else:
                self._step(stretch, place, own, cancel, has_failed)

    def _slide_compiled(
        self, compiled: CompiledSlide, stretch: Stretch, first: int, stop: int, cancel: threading.Event | None
    ) -> None:
        compiled.run(stretch, first, stop, cancel)
        if any(stretch.tallies[:, FAILURES].tolist()):  # the ensemble solves all that can be solved
            self._alarm.sound()

    def _step(
        self,
        stretch: Stretch,
        place: Place,
        own: OwnProbabilities | None,
        cancel: threading.Event | None,
        has_failed: bool,
    ) -> None:
        cut, decoder = place.cut, self._decoder_of(place.cut)
        syndromes = _syndromes(stretch, place.start, len(cut.detectors))
        answers, shots, errors = decoder.explain(syndromes, own, Request(stop=cancel, gaps=stretch.doubts is not None))
        if stretch.doubts is not None:
            stretch.doubts[:] += answers.flip_probabilities * (1 - 2 * stretch.doubts)  # two wrongs make a right
        # A window that did not converge can leave the next an impossible syndrome, though the shot is possible.
        is_first_failure = ~answers.converged & (stretch.tallies[:, FAILURES] == 0) & (not has_failed)
        if not self._alarm.has_sounded and decoder.any_impossible(syndromes, own, is_first_failure):
            self._alarm.sound()
        committed = np.column_stack([shots, cut.instructions[errors]]).astype(np.int64)[cut.is_committed[errors]]
        tallies = np.column_stack(
            [~answers.converged, answers.iterations, answers.error_probabilities, answers.confidences]
        )
        commit_window(self._route, *stretch[:3], place.detector_offset - stretch.origin, committed, tallies)
        if stretch.errors is not None:
            stretch.errors.append(committed + np.array([0, place.instruction_offset], np.int64))

    def guess(self, stretch: Stretch, window: int, end: int, priors: WindowPriors | None) -> np.ndarray:
        """The observables that a window's errors flip in one shot, if only the positions before `end` are known."""
        place = self.timeline.place(window)
        problem, kept = cut_short(self.timeline.problems[place.cut.problem], end - place.start)
        own = priors.of_instructions(place.cut.instructions[kept] + place.instruction_offset) if priors else None
        syndromes = _syndromes(stretch, place.start, end - place.start)
        packed = (
            self._decoder_for(problem.name, problem, end - place.start).decode(syndromes, own, Request()).predictions
        )
        return np.unpackbits(packed[0], count=self.num_observables, bitorder="little")

    def _stretch_of(self, shots: np.ndarray, wants_errors: bool) -> Stretch:
        events = np.zeros((len(shots), shots.shape[1] // 8 + 3), np.int64)
        if self.timeline.is_in_order:
            events.view(np.uint8)[:, : shots.shape[1]] = shots
        else:
            rows, columns = np.nonzero(shots)
            loud, bits = np.nonzero(np.unpackbits(shots[rows, columns][:, None], axis=1, bitorder="little"))
            positions = self.timeline.positions_of(8 * columns[loud].astype(np.int64) + bits)
            np.bitwise_or.at(events, (rows[loud], positions >> 6), np.int64(1) << (positions & 63))
        return new_stretch(events, self.num_observables, 0, wants_errors)

    def _passes(
        self, shots: np.ndarray, own: OwnProbabilities | None, request: Request, wants_errors: bool
    ) -> Iterator[Explanation]:
        for start in range(0, max(len(shots), 1), _SHOTS_PER_PASS):
            rows = slice(start, start + _SHOTS_PER_PASS)
            stretch = self._stretch_of(shots[rows], wants_errors)
            if request.gaps:
                stretch = stretch._replace(doubts=np.zeros(stretch.flips.shape))
            priors = WindowPriors.of(own.of_shots(rows)) if own else None
            self.slide(stretch, 0, self.timeline.num_windows if len(shots) else 0, priors, request.stop)
            tallies, nothing = stretch.tallies.T.copy(), np.zeros((len(stretch.events), 0))
            answers = Answers(
                predictions=np.packbits(stretch.flips, axis=1, bitorder="little"),
                converged=tallies[FAILURES] == 0,
                iterations=tallies[ITERATIONS].astype(np.int64),
                confidences=tallies[CONFIDENCE],
                error_probabilities=tallies[ERROR_PROBABILITY],
                flip_probabilities=nothing if stretch.doubts is None else stretch.doubts,
                **dict.fromkeys(("weights", "alphas", "estimates", "posteriors"), nothing),
            )
            errors = np.concatenate([np.zeros((0, 2), np.int64), *(stretch.errors or [])])
            errors = errors[np.lexsort(errors.T[::-1])]
            yield Explanation(answers, errors[:, 0] + start, errors[:, 1])

    def decode(self, shots: np.ndarray, own: OwnProbabilities | None, request: Request) -> Answers:
        return joined((part.answers for part in self._passes(shots, own, request, False)), len(shots))

    def explain(self, shots: np.ndarray, own: OwnProbabilities | None, request: Request) -> Explanation:
        answers, rows, instructions = zip(*self._passes(shots, own, request, True))
        return Explanation(joined(answers, len(shots)), np.concatenate(rows), np.concatenate(instructions))
