"""Reads each detector's round from its time coordinate."""

import numpy as np

from stim_gdsbp.model.dem import Block, FoldedModel

_ADVICE = (
    "Give every DETECTOR a time coordinate, as in DETECTOR(x, y, 0) with SHIFT_COORDS(0, 0, 1) after each round, "
    "or give a Window of your own detectors_per_round or rounds."
)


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
        raise ValueError(f"Windows need rounds, but detector D{missing[0]} has no time coordinate. {_ADVICE}")
    if len(np.unique(times)) == 1 and any(isinstance(item, Block) and model.extent(item).shift for item in root.items):
        raise ValueError(f"Windows need rounds, but the detectors' time coordinate never changes. {_ADVICE}")
    return times
