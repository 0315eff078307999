"""Draws a value for each operation on the qubits' coordinates."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

_END_GAP = 0.15  # of a line's length, so that lines which meet at a qubit stay apart

Places = dict[int, tuple[float, float]]


def draw_chip(
    axes: Axes, values: Iterable[tuple[float, tuple[int, ...], bool]], places: Places, scale: ScalarMappable
) -> None:
    """Each value comes with its qubits, and whether it is unsure, which makes it hollow or dotted."""
    size = float(np.clip(70 / math.sqrt(len(places)), 3, 14))
    axes.plot(*zip(*places.values()), ".", color="lightgrey", zorder=0)
    for value, qubits, is_unsure in sorted(values):  # the worst are drawn last, so that nothing hides them
        points = np.array([places[qubit] for qubit in qubits])
        colour, centre = tuple(scale.to_rgba(np.array(value))), points.mean(axis=0)
        if len(points) == 1:
            face = "none" if is_unsure else colour
            axes.plot(*centre, "o", color=colour, markerfacecolor=face, markersize=size, markeredgewidth=size / 5)
            continue
        for end in points + 2 * _END_GAP * (centre - points):
            axes.plot(*zip(centre, end), ":" if is_unsure else "-", color=colour, linewidth=size / 3)
    axes.set(aspect="equal", adjustable="datalim")
    axes.invert_yaxis()  # as in Stim's diagrams
