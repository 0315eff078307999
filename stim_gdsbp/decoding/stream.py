"""Decodes one shot as its rounds arrive."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stim_gdsbp.decoding.shots import as_array, pack_shots
from stim_gdsbp.decoding.whole import Request
from stim_gdsbp.decoding.windowed import WindowedDecoder


@dataclass(frozen=True, eq=False, kw_only=True)
class Commit:
    """A correction that will not be revised.

    Attributes:
        rounds: The rounds in which its errors start.
        errors: Those errors, as indices among the error instructions of the flattened model.
        observables: The observables that those errors flip.
        converged, confidence, error_probability: As in Result, for this window.
    """

    rounds: range
    errors: np.ndarray
    observables: np.ndarray
    converged: bool
    confidence: float
    error_probability: float | None = None


class Stream:
    """Decodes one shot as its rounds arrive, with the same answer as a batch. `Decoder.stream` makes one."""

    def __init__(self, decoder: WindowedDecoder) -> None:
        self._decoder, self._places = decoder, iter(decoder.timeline)
        self._place = next(self._places)
        self._first_round = self._rounds_held = 0
        self._converged_so_far = True
        self._fired: set[int] = set()  # less what has been committed
        self._prediction = np.zeros(decoder.num_observables, np.uint8)

    @property
    def finished(self) -> bool:
        """Whether the stream has had every round of the model."""
        return self._rounds_held == len(self._place.cut.round_starts) - 1

    @property
    def prediction(self) -> np.ndarray:
        """The observables that all commits so far flip. Once finished, this is the shot's prediction."""
        return self._prediction.copy()

    @property
    def next_detectors(self) -> np.ndarray:
        """The detectors whose events `push` takes next, in ascending order."""
        if self.finished:
            raise ValueError("The stream has had every round of the model. For another shot, call stream() again.")
        start, stop = self._place.cut.round_starts[self._rounds_held : self._rounds_held + 2]
        return self._place.cut.detectors[start:stop] + self._place.detector_offset

    def push(self, events: Any) -> Commit | None:
        """Takes one round's detection events. Returns a commit if they complete a window, as the last round does."""
        detectors, events = self.next_detectors, as_array("events", events, 1)
        if len(events) != len(detectors):
            number = self._first_round + self._rounds_held
            raise ValueError(f"Round {number} has {len(detectors)} detectors, but {len(events)} events were given.")
        pack_shots(events[None], len(detectors), False)
        fired = self._fired ^ set(detectors[events != 0].tolist())
        if self._rounds_held + 2 < len(self._place.cut.round_starts):
            self._fired, self._rounds_held = fired, self._rounds_held + 1
            return None
        return self._commit(fired)

    def _commit(self, fired: set[int]) -> Commit:
        place, held = self._place, self._rounds_held + 1
        detectors = place.cut.detectors + place.detector_offset
        events = np.isin(detectors, list(fired))[None]
        step = self._decoder.step(place, events, None, Request(), self._converged_so_far)
        done = held if place.cut.is_last else self._decoder.timeline.stride
        commit = Commit(
            rounds=range(self._first_round, self._first_round + done),
            errors=step.errors[1],
            observables=(np.bincount(step.observables[1], minlength=len(self._prediction)) % 2).astype(np.uint8),
            converged=bool(step.answers.converged[0]),
            confidence=float(step.answers.confidences[0]),
            error_probability=float(step.answers.error_probabilities[0]) if self._decoder.gives_probabilities else None,
        )
        for detector in step.detectors[1].tolist():
            fired ^= {detector}
        self._fired = fired.difference(detectors[: place.cut.round_starts[done]].tolist())
        self._prediction ^= commit.observables
        self._converged_so_far &= commit.converged
        if place.cut.is_last:
            self._rounds_held = held
        else:
            self._place, self._first_round, self._rounds_held = next(self._places), commit.rounds.stop, held - done
        return commit
