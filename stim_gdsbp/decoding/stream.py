"""Decodes one shot as its rounds arrive."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from stim_gdsbp import _validate
from stim_gdsbp.decoding.algorithms import refuse_fixed_prior
from stim_gdsbp.decoding.inputs import own_priors
from stim_gdsbp.decoding.inputs.round_events import bits_of, packed_events, unpacked_events
from stim_gdsbp.decoding.inputs.window_priors import WindowPriors
from stim_gdsbp.decoding.windows.compiled import Stretch, new_stretch
from stim_gdsbp.decoding.windows.decoder import WindowedDecoder
from stim_gdsbp.decoding.windows.open_end import OpenEnd


@dataclass(frozen=True, eq=False, kw_only=True)
class Commit:
    """A correction that will not be revised.

    Attributes:
        rounds: The rounds in which its errors start.
        errors: Those errors, as indices among the error instructions of the flattened model.
        observables: The observables that those errors flip.
        converged, confidence, error_probability: As in Result, for the windows that made this commit.
    """

    rounds: range
    errors: np.ndarray
    observables: np.ndarray
    converged: bool
    confidence: float
    error_probability: float | None = None


class Stream:
    """Decodes one shot as its rounds arrive, with the same answer as a batch. `Decoder.stream` makes one.

    A call that raises an error leaves the stream as it was.
    """

    def __init__(self, decoder: WindowedDecoder, open_end: OpenEnd | None = None) -> None:
        self._decoder, self._timeline, self._open_end = decoder, decoder.timeline, open_end
        self._lag = 0 if open_end is None else open_end.lag
        self._rounds = self._arrived = 0  # rounds and detectors so far
        self._window = self._origin = 0  # the next to be decoded, and the position at which it starts
        self._events = 0  # a bit for each position from there on, less what has been committed
        self._recent = b""  # the last events to arrive, which are not among those bits yet
        self._due = self._due_at(0)
        self._priors: WindowPriors | None = None
        self._prediction = np.zeros(decoder.num_observables, np.uint8)
        self._has_failed = self._is_finished = False

    @property
    def finished(self) -> bool:
        """Whether the stream has had every round of the model or, if it is open-ended, its final readout."""
        return self._is_finished

    @property
    def prediction(self) -> np.ndarray:
        """The observables that all commits so far flip. Once finished, this is the shot's prediction."""
        return self._prediction.copy()

    @property
    def next_detectors(self) -> np.ndarray:
        """The detectors whose events `push` takes next, in ascending order."""
        self._require_more()
        return self._timeline.detectors_of(self._rounds)

    def push(self, events: Any, *, prior_changes: Any = None) -> Commit | None:
        """Takes one round's detection events. Returns a commit if they complete a window, as the last round does.

        Args:
            events: A bool or a number for each of `next_detectors`.
            prior_changes: A scipy.sparse matrix with one row, as for `Decoder.decode`. Give each change no later than
                the round in which its error starts, and the answer is the batch's.
        """
        self._require_more()
        given, rounds = unpacked_events(events), self._rounds + 1
        count, arrived = len(given), self._timeline.start_of(rounds)
        if count != (expected := arrived - self._arrived):
            advice = " For several rounds, use push_rounds." if count > expected else ""
            if self._open_end is not None and count < expected:
                advice = " Give the final readout to finish."
            raise ValueError(f"Round {self._rounds} has {expected} detectors, but {count} events were given.{advice}")
        if arrived < self._due and prior_changes is None:
            self._recent, self._arrived, self._rounds = self._recent + given, arrived, rounds
            return None
        return self._take(self._events_with(given), arrived, rounds, prior_changes)

    def push_rounds(
        self, events: Any, *, bit_packed: bool = False, rounds: int | None = None, prior_changes: Any = None
    ) -> Commit | None:
        """Takes any number of whole rounds. Returns one commit for all the windows that they complete, if any.

        Args:
            events: What `push` would take for each of the rounds, end to end in one array.
            bit_packed: The array has 8 events per byte, lowest bit first. Only its last byte is padded.
            rounds: Their number. It is needed only if the events are bit-packed and a round could hide in the padding.
            prior_changes: As for `push`.
        """
        self._require_more()
        timeline = self._timeline
        given = packed_events(events) if bit_packed else unpacked_events(events)
        fewest, most = (max(8 * len(given) - 7, 0), 8 * len(given)) if bit_packed else (len(given), len(given))
        if rounds is None:
            stop = timeline.rounds_within(self._arrived + most)
            if bit_packed and stop > self._rounds and timeline.start_of(stop - 1) - self._arrived >= fewest:
                raise ValueError("These bytes could hold more than one number of rounds. Say how many, with rounds=.")
        else:
            stop = self._rounds + _validate.integer("rounds", rounds, 0, timeline.num_rounds - self._rounds)
        count = timeline.start_of(stop) - self._arrived
        if not fewest <= count <= most:
            amount = f"{len(given)} {'bytes' if bit_packed else 'events'}"
            advice = "Give whole rounds" + " and then call finish" * (self._open_end is not None)
            if stop == timeline.num_rounds:
                advice = "The model ends there. For any number of rounds, use stream(open_ended=True)"
            raise ValueError(
                f"The next {stop - self._rounds} rounds have {count} detectors, but {amount} were given. {advice}."
            )
        if not bit_packed:
            return self._take(self._events_with(given), self._arrived + count, stop, prior_changes)
        if (bits := int.from_bytes(given, "little")) >> count:
            raise ValueError(f"A bit is set past the {count} detectors of these rounds. Pack the lowest bit first.")
        joined = self._events_with(b"") ^ bits << (self._arrived - self._origin)
        return self._take(joined, self._arrived + count, stop, prior_changes)

    def finish(self, events: Any, *, prior_changes: Any = None) -> Commit:
        """Ends an open-ended stream, and returns its last commit.

        Args:
            events: The final readout's detection events, after those of any rounds that have not been pushed.
            prior_changes: As for `push`, with a column for each error of the model that ends here.
        """
        self._require_more()
        if self._open_end is None:
            raise ValueError("This stream ends with its model, so push the last round. Or use stream(open_ended=True).")
        readout = unpacked_events(events)
        total = self._arrived + len(readout)
        window = max(self._windows_within(total - self._lag), self._window)
        ending = self._open_end.ending(window, self._arrived, total)
        decoder, stride = ending.decoder, self._timeline.stride
        given = self._checked(prior_changes, ending.instructions + (decoder.num_errors or 0))
        stretch, priors = self._stretch(self._events_with(readout), total), self._with_changes(given)
        self._decoder.slide(stretch, self._window, window, priors, None, self._has_failed)

        pushed = self._priors and self._still_needed(self._priors, window)
        late = pushed and self._open_end.carried_over(pushed, ending)
        if given is not None:
            late = dataclasses.replace(given, instructions=given.instructions - ending.instructions).after(late)
        last = stretch._replace(origin=stretch.origin - ending.detectors, errors=[])
        decoder.slide(last, window - ending.windows, decoder.timeline.num_windows, late, None, self._has_failed)
        errors = [*(stretch.errors or []), *(part + np.int64(ending.instructions) for part in last.errors or [])]
        commit = self._commit(stretch._replace(errors=errors), ending.windows * stride + decoder.timeline.num_rounds)
        self._prediction, self._is_finished = self._prediction ^ commit.observables, True
        return commit

    def provisional_prediction(self) -> np.ndarray:
        """The observables that the errors so far flip, by a decoding of the rounds that no commit covers yet.

        Later rounds may change it. The first call at each place in a window builds a decoder, which is kept.
        """
        if self._is_finished:
            return self.prediction
        stretch = self._stretch(self._events_with(b""), self._arrived)
        window = min(self._windows_within(self._arrived), self._timeline.num_windows - 1)
        self._decoder.slide(stretch, self._window, window, self._priors, None, self._has_failed)
        return self._prediction ^ stretch.flips[0] ^ self._decoder.guess(stretch, window, self._arrived, self._priors)

    def _require_more(self) -> None:
        if self._is_finished:
            raise ValueError("The stream has had every round of the model. For another shot, call stream() again.")

    def _events_with(self, unpacked: bytes) -> int:
        """The bits of all that has arrived, and then of these."""
        return self._events ^ bits_of(self._recent + unpacked) << (self._arrived - len(self._recent) - self._origin)

    def _due_at(self, window: int) -> int:
        """The number of detectors with which a window can be decoded."""
        timeline = self._timeline
        return timeline.start_of(min(window * timeline.stride + timeline.size, timeline.num_rounds)) + self._lag

    def _windows_within(self, detectors: int) -> int:
        timeline = self._timeline
        if (rounds := timeline.rounds_within(max(detectors, 0))) == timeline.num_rounds:
            return timeline.num_windows
        return max((rounds - timeline.size) // timeline.stride + 1, 0)

    def _checked(self, prior_changes: Any, num_errors: int | None) -> WindowPriors | None:
        if prior_changes is None:
            return None
        refuse_fixed_prior(self._decoder.algorithm)
        if num_errors is None:  # any number of columns will do
            num_errors = prior_changes.shape[-1] if scipy.sparse.issparse(prior_changes) else 0
        given = WindowPriors.of(own_priors.checked(None, prior_changes, (1, num_errors)))
        if len(late := self._timeline.committed_before(self._window, given.instructions)):
            raise ValueError(
                f"prior_changes comes too late for error {late[0]}, whose round has been committed. "
                "Give each change no later than the round in which its error starts."
            )
        return given

    def _with_changes(self, given: WindowPriors | None) -> WindowPriors | None:
        return self._priors if given is None else given.after(self._priors)

    def _still_needed(self, priors: WindowPriors, window: int) -> WindowPriors | None:
        first = int(np.searchsorted(priors.instructions, self._timeline.lowest_instruction(window)))
        return priors.picked(slice(first, None)) if first < len(priors.instructions) else None

    def _stretch(self, events: int, arrived: int) -> Stretch:
        """With room for the detectors that have not arrived, and that a commit may flip."""
        words = (arrived - self._origin + self._timeline.widest) // 64 + 3
        array = np.ndarray((1, words), np.int64, bytearray(events.to_bytes(8 * words, "little")))
        return new_stretch(array, self._decoder.num_observables, self._origin, True)

    def _commit(self, stretch: Stretch, stop: int) -> Commit:
        failures, _, wrong, confidence = stretch.tallies[0].tolist()
        parts = stretch.errors or []
        errors = (parts[0] if len(parts) == 1 else np.concatenate(parts))[:, 1].copy()
        errors.sort()
        return Commit(
            rounds=range(self._window * self._timeline.stride, stop),
            errors=errors,
            observables=stretch.flips[0],
            converged=not failures,
            confidence=confidence,
            error_probability=wrong if self._decoder.gives_probabilities else None,
        )

    def _take(self, events: int, arrived: int, rounds: int, prior_changes: Any) -> Commit | None:
        """Nothing of the stream is changed until all that can fail is done."""
        priors, timeline = self._priors, self._timeline
        if prior_changes is not None:
            priors = self._with_changes(
                self._checked(prior_changes, None if self._open_end else self._decoder.num_errors)
            )
        if arrived < self._due:
            self._events, self._recent, self._arrived, self._rounds, self._priors = events, b"", arrived, rounds, priors
            return None
        stretch, window = self._stretch(events, arrived), self._windows_within(arrived - self._lag)
        self._decoder.slide(stretch, self._window, window, priors, None, self._has_failed)
        is_finished = window == timeline.num_windows
        commit = self._commit(stretch, rounds if is_finished else window * timeline.stride)
        origin, due = timeline.start_of(commit.rounds.stop), self._due_at(window)
        events = int.from_bytes(stretch.events.tobytes(), "little") >> (origin - self._origin)
        priors = None if is_finished else priors and self._still_needed(priors, window)
        prediction, has_failed = self._prediction ^ commit.observables, self._has_failed or not commit.converged

        self._events, self._recent, self._arrived, self._rounds, self._priors = events, b"", arrived, rounds, priors
        self._window, self._origin, self._due = window, origin, due
        self._prediction, self._has_failed, self._is_finished = prediction, has_failed, is_finished
        return commit
