"""Reads each detector's round from its time coordinate, or else from the order of the detectors."""

import numpy as np

from stim_gdsbp.model.dem import Block, FoldedModel
from stim_gdsbp.model.windows import first_and_last_rounds

_ADVICE = (
    "Give every DETECTOR a time coordinate, as in DETECTOR(x, y, 0) with SHIFT_COORDS(0, 0, 1) after each round, "
    "or give a Window of your own detectors_per_round or rounds."
)


class NoTimes(ValueError):
    """The detectors' coordinates do not give their rounds."""


def rounds_by_order(model: FoldedModel, may_invent: bool) -> tuple[int, int] | None:
    """The detectors in a round, and how many the first round lacks.

    A round is a repetition of the longest repeat block. Without one, it is as long as any error's detectors are apart.
    """
    shift, most, found = 0, 0, None
    for item in model.root.items:
        own = model.extent(item).shift
        if isinstance(item, Block) and own > most:
            per_round = own // item.repetitions
            most, found = own, (per_round, -shift % per_round)
        shift += own
    if found is None and may_invent:
        detectors = model.errors(model.root).symptoms.detectors
        firsts, lasts = first_and_last_rounds(detectors, np.arange(detectors.shape[1]))
        return int((lasts - firsts).max(initial=1)), 0
    return found


def times_from_coordinates(model: FoldedModel, root: Block, axis: int | None) -> np.ndarray:
    declared, shifted = (
        {line: model.arguments(line) for line in np.flatnonzero(model.kinds == ord(kind)).tolist()} for kind in "ds"
    )
    if axis is None:
        moving = {index for shift in shifted.values() for index, step in enumerate(shift) if step}
        axis = moving.pop() if len(moving) == 1 else max(min(2, max(map(len, declared.values()), default=0) - 1), 0)
    own, steps = np.full(len(model.kinds), np.nan), np.zeros(len(model.kinds))
    for values, by_line in (own, declared), (steps, shifted):
        for line, arguments in by_line.items():
            if axis < len(arguments):
                values[line] = arguments[axis]
    detector = np.zeros(len(model.kinds), np.int64)
    detector[model.detector_lines] = model.detector_ids

    lines = model.unrolled_lines(root)
    has_time = ~np.isnan(own[lines])
    times = np.full(model.extent(root).detectors, np.nan)
    detectors = (detector[lines] + np.cumsum(model.shifts[lines]))[has_time]
    # Rounding undoes the drift of many fractional shifts. As in Stim, a detector's first declaration counts.
    times[detectors[::-1]] = np.round((own[lines] + np.cumsum(steps[lines]))[has_time], 6)[::-1]
    if len(missing := np.flatnonzero(np.isnan(times))):
        raise NoTimes(f"Windows need rounds, but detector D{missing[0]} has no time coordinate. {_ADVICE}")
    if len(np.unique(times)) == 1 and any(isinstance(item, Block) and model.extent(item).shift for item in root.items):
        raise NoTimes(f"Windows need rounds, but the detectors' time coordinate never changes. {_ADVICE}")
    return times
