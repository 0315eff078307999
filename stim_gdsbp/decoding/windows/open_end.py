"""The decoders of an open-ended stream: one for as long as rounds arrive, and one for each way to end."""

import functools
import warnings
from typing import NamedTuple

import numpy as np
import stim

from stim_gdsbp.decoding.algorithms import Window
from stim_gdsbp.decoding.inputs.window_priors import WindowPriors
from stim_gdsbp.decoding.whole.impossible import level_of_the_user
from stim_gdsbp.decoding.windows.decoder import WindowedDecoder
from stim_gdsbp.decoding.windows.timelines import Clock
from stim_gdsbp.model.dem import Block, Errors, FoldedModel
from stim_gdsbp.model.endings import Endless, UnevenEnd, same_errors
from stim_gdsbp.model.windows import Timeline

_LARGEST_INDEX = 2**61
_ENDINGS_KEPT = 8


class Ending(NamedTuple):
    """The model as it has turned out, less some laps of its loop that the stream has left behind."""

    decoder: WindowedDecoder
    repetitions: int
    surplus: int  # detectors that have been taken out of the last repetition
    windows: int  # in those laps, as are the next two
    detectors: int
    instructions: int


class OpenEnd:
    def __init__(
        self, dem: stim.DetectorErrorModel, window: Window, heralds: tuple[int, ...] | None, bounded: WindowedDecoder
    ) -> None:
        if window.rounds is not None or heralds:
            raise ValueError(
                "An open-ended stream cannot have a list of rounds or of heralds, since a list ends. Build the decoder "
                "with from_stim_circuit, and take the rounds from coordinates or detectors_per_round."
            )
        model = FoldedModel(dem)
        self._model, self._clock, self._heralds, self._bounded = Endless(model), Clock(model, window), heralds, bounded
        self.lag = self._model.ending  # a window waits for so many more detectors, lest it be one of the last
        self._decoder_for = functools.lru_cache(_ENDINGS_KEPT)(self._new_decoder)
        # With whole laps added, the windows are those that the bounded decoder has built.
        lap, body = bounded.timeline.stride * (self._clock.period or 1), self._model.body
        laps = _LARGEST_INDEX // (lap * max(body.errors, body.detectors, body.shift))
        try:
            running = self._new_decoder(self._model.block.repetitions + laps * lap, 0)
        except ValueError as error:
            raise ValueError(
                "An open-ended stream needs a repeat block whose rounds are the same in every repetition. Have the "
                "block shift the time coordinate, or give the Window detectors_per_round."
            ) from error
        self.running = running.prepared()

    def _read(self, model: FoldedModel, surplus: int, root: Block) -> tuple[Errors, np.ndarray]:
        read = self._clock.read(model, root)
        if not surplus:
            return read
        longer = self._model.repeated(self.lag // self._model.body.shift + 4)
        return self._model.without(surplus, read, self._clock.read(longer, longer.root))

    def _new_decoder(self, repetitions: int, surplus: int) -> WindowedDecoder:
        model, like = self._model.repeated(repetitions), self._bounded.timeline
        read = functools.partial(self._read, model, surplus)
        timeline = Timeline(model, read, like.size, like.stride, self._clock.period, self._heralds)
        return WindowedDecoder(timeline, self._bounded.algorithm, self._bounded)

    def ending(self, window: int, pushed: int, total: int) -> Ending:
        """For a stream that is at this window, has been pushed so many detectors, and ends after `total`."""
        running = self.running.timeline
        loop = running.loops[-1]
        laps = max(window - loop.first - sum(other.windows * other.laps for other in running.loops[:-1]), 0)
        laps //= loop.windows
        detectors = laps * loop.detectors
        try:
            repetitions, surplus = self._model.repetitions_for(total - detectors)
            decoder = self._decoder_for(repetitions, surplus)
            if decoder.timeline.start_of(decoder.timeline.num_rounds) != total - detectors:
                raise UnevenEnd
        except UnevenEnd:
            timeline = self._bounded.timeline
            raise ValueError(
                f"The model cannot end after {total} detectors, of which {total - pushed} were given to finish. Its "
                f"last round has {len(timeline.detectors_of(timeline.num_rounds - 1))}. Give finish the events of all "
                "the detectors that have not been pushed. Check too that enough rounds have run, and that they fill "
                "whole repetitions of the repeat block if its rounds differ from each other."
            ) from None
        held = range(window * running.stride, running.rounds_within(pushed))
        if len(held) and not (running.is_in_order and decoder.timeline.is_in_order):
            ids = np.concatenate([running.detectors_of(number) for number in held]) - detectors
            positions = running.start_of(held.start) - detectors + np.arange(len(ids))
            if ids.max() >= total - detectors or (decoder.timeline.positions_of(ids) != positions).any():
                raise ValueError(
                    "The model's last rounds hold other detectors than the rounds that were pushed in their place. "
                    "Push only the rounds of its repeat block, and give the rest to finish."
                )
        return Ending(decoder, repetitions, surplus, laps * loop.windows, detectors, laps * loop.instructions)

    def carried_over(self, priors: WindowPriors, ending: Ending) -> WindowPriors:
        """Changes that were pushed, for the ending's instructions. Its last rounds number their errors otherwise."""
        shorter = self._model.repeated(ending.repetitions)
        longer = self._model.repeated(ending.repetitions + self.lag // self._model.body.shift + 2)
        target = self._read(shorter, ending.surplus, shorter.root)[0]
        found = same_errors(priors.instructions - ending.instructions, longer.errors(longer.root), target)
        if lost := int((found < 0).sum()):
            warnings.warn(
                f"{lost} of the prior_changes that were pushed are left out, since the model's last rounds do not have "
                "those errors. Give the changes for the last rounds and the readout to finish.",
                stacklevel=level_of_the_user(),
            )
        return WindowPriors(1, None, found, priors.shots, priors.probabilities).picked(found >= 0).after(None)
