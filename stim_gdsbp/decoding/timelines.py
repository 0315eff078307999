"""Makes a timeline from a user's `Window`: it chooses what that leaves open, and warns if it is too short."""

import dataclasses
import math
import warnings

import numpy as np
import stim

from stim_gdsbp import _validate
from stim_gdsbp.decoding.algorithms import MOST_ROUNDS, Window
from stim_gdsbp.decoding.impossible import level_of_the_user
from stim_gdsbp.model.dem import Block, Errors, FoldedModel
from stim_gdsbp.model.rounds import times_from_coordinates
from stim_gdsbp.model.window_size import Chains
from stim_gdsbp.model.windows import Timeline, shorten

_FIRST_SAMPLE = 16  # rounds of a repeat block. More are read if a chain of errors can cross as many.


def errors_and_rounds(model: FoldedModel, window: Window, root: Block) -> tuple[Errors, np.ndarray]:
    errors, count = model.errors(root), model.extent(root).detectors
    if window.detectors_per_round is not None:
        times = np.arange(count) // window.detectors_per_round
    elif window.rounds is None:
        times = times_from_coordinates(model, root, window.time_coordinate)
    elif len(window.rounds) == count:
        times = np.array(window.rounds, np.int64)
    else:
        raise ValueError(f"The window lists {len(window.rounds)} rounds, but the model has {count} detectors.")
    return errors, np.unique(times, return_inverse=True)[1].astype(np.int64)


def period_of(window: Window) -> int | None:
    """As `Timeline` takes it."""
    return None if window.rounds is not None else window.detectors_per_round or 1


def _buffers(model: FoldedModel, window: Window) -> tuple[int, int] | None:
    """The shortest buffer that keeps the code's distance, and the one to choose. None if we find no distance."""
    sample, period, weight = _FIRST_SAMPLE, period_of(window), None
    while True:
        root, folds = (model.root, []) if period is None else shorten(model, sample, 1, period)
        chains = Chains(*errors_and_rounds(model, window, root))
        if (weight := weight or chains.lightest_logical()) == math.inf:
            return None
        if (reach := chains.reach(weight)) < sample or not folds:
            return chains.reach(weight / 2), max(reach, chains.span)
        sample = 2 * reach


def _completed(model: FoldedModel, window: Window) -> Window:
    if window.size is not None:
        return dataclasses.replace(window, stride=window.stride or (window.size + 1) // 2)
    # With no distance to go by, only a window that holds everything is sure to lose nothing.
    _, buffer = _buffers(model, window) or (0, min(model.extent(model.root).detectors, MOST_ROUNDS // 2))
    stride = window.stride or max(buffer, 1)
    return dataclasses.replace(window, size=min(stride + buffer, MOST_ROUNDS), stride=stride)


def timeline_of(dem: stim.DetectorErrorModel, window: Window, heralds: np.ndarray | None) -> Timeline:
    _validate.instance("window", window, Window)
    model = FoldedModel(dem)
    full = _completed(model, window)
    size, stride = int(full.size or 0), int(full.stride or 0)
    timeline = Timeline(
        model, lambda root: errors_and_rounds(model, full, root), size, stride, period_of(full), heralds
    )
    buffers = _buffers(model, window) if window.size is not None and timeline.num_windows > 1 else None
    if buffers is not None and size - stride < buffers[0]:
        warnings.warn(
            f"Window({size}, {stride}) is too short for this model, and may make many more logical errors than "
            f"no window. Its size exceeds its stride by {size - stride} rounds, where {buffers[0]} are needed "
            f"to keep the code's distance. Window() would choose Window({2 * buffers[1]}, {buffers[1]}).",
            stacklevel=level_of_the_user(),
        )
    return timeline
