"""Makes a timeline from a user's `Window`: it chooses what that leaves open, and warns if it is too short."""

import math
import warnings

import numpy as np
import stim

from stim_gdsbp import _validate
from stim_gdsbp.decoding.algorithms import MOST_ROUNDS, Window
from stim_gdsbp.decoding.whole.impossible import level_of_the_user
from stim_gdsbp.model.dem import Block, Errors, FoldedModel
from stim_gdsbp.model.rounds import NoTimes, rounds_by_order, times_from_coordinates
from stim_gdsbp.model.window_size import Chains
from stim_gdsbp.model.windows import Timeline, shorten

_FIRST_SAMPLE = 16  # rounds of a repeat block. More are read if a chain of errors can cross as many.


class Clock:
    """Gives a model's detectors their rounds, however often its repeat blocks are made to run."""

    def __init__(self, model: FoldedModel, window: Window) -> None:
        self._window, self._per_round, self._lead = window, window.detectors_per_round, 0
        if (window.detectors_per_round, window.rounds, window.time_coordinate) == (None, None, None):
            try:
                times_from_coordinates(model, shorten(model, 1, 1, 1)[0], None)
            except NoTimes:
                # A size counts rounds, so those must be the circuit's own. Only a repeat block shows them.
                if (found := rounds_by_order(model, may_invent=window.size is None)) is None:
                    raise
                self._per_round, self._lead = found
        self.period = None if window.rounds is not None else self._per_round or 1  # as `Timeline` takes it

    def read(self, model: FoldedModel, root: Block) -> tuple[Errors, np.ndarray]:
        errors, count, window = model.errors(root), model.extent(root).detectors, self._window
        if self._per_round is not None:
            times = (np.arange(count) + self._lead) // self._per_round
        elif window.rounds is None:
            times = times_from_coordinates(model, root, window.time_coordinate)
        elif len(window.rounds) == count:
            times = np.array(window.rounds, np.int64)
        else:
            raise ValueError(f"The window lists {len(window.rounds)} rounds, but the model has {count} detectors.")
        return errors, np.unique(times, return_inverse=True)[1].astype(np.int64)


def _buffers(model: FoldedModel, clock: Clock) -> tuple[int, int] | None:
    """The shortest buffer that keeps each observable's distance, and the one to choose. None if we find no distance."""
    sample, period, weight = _FIRST_SAMPLE, clock.period, None
    while True:
        root, folds = (model.root, []) if period is None else shorten(model, sample, 1, period)
        chains = Chains(*clock.read(model, root))
        if (weight := weight or chains.largest_distance()) == math.inf:
            return None
        if (reach := chains.reach(weight)) < sample or not folds:
            buffer = max(reach, chains.span)
            # Windows would save nothing on a history of two, and a commit there may leave its end no explanation.
            is_short = not folds and chains.num_rounds <= 4 * buffer
            return chains.reach(weight / 2), max(buffer, (chains.num_rounds + 1) // 2) if is_short else buffer
        sample = 2 * reach


def _size_and_stride(model: FoldedModel, window: Window, clock: Clock) -> tuple[int, int]:
    if window.size is not None:
        return int(window.size), int(window.stride or (window.size + 1) // 2)
    # With no distance to go by, only a window that holds everything is sure to lose nothing.
    _, buffer = _buffers(model, clock) or (0, min(model.extent(model.root).detectors, MOST_ROUNDS // 2))
    stride = int(window.stride or max(buffer, 1))
    return min(stride + buffer, MOST_ROUNDS), stride


def timeline_of(dem: stim.DetectorErrorModel, window: Window, heralds: tuple[int, ...] | None) -> Timeline:
    _validate.instance("window", window, Window)
    model = FoldedModel(dem)
    clock = Clock(model, window)
    size, stride = _size_and_stride(model, window, clock)
    timeline = Timeline(model, lambda root: clock.read(model, root), size, stride, clock.period, heralds)
    buffers = _buffers(model, clock) if window.size is not None and timeline.num_windows > 1 else None
    if buffers is not None and size - stride < buffers[0]:
        warnings.warn(
            f"Window({size}, {stride}) is too short for this model, and may make many more logical errors than "
            f"no window. Its size exceeds its stride by {size - stride} rounds, where {buffers[0]} are needed "
            f"to keep the code's distance. Window() would choose Window({2 * buffers[1]}, {buffers[1]}).",
            stacklevel=level_of_the_user(),
        )
    return timeline
