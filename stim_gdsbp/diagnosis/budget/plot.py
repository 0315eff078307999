"""The picture of a budget."""

import math
from collections import defaultdict

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from stim_gdsbp.diagnosis.budget.result import Sensitivity
from stim_gdsbp.experiments.chip_plot import Places, draw_chip
from stim_gdsbp.experiments.plots import literal, new_figure

_MOST_BARS = 20


def draw(kinds: tuple[Sensitivity, ...], operations: tuple[Sensitivity, ...], places: Places) -> Figure:
    on_qubits: dict[tuple[int, ...], list[Sensitivity]] = defaultdict(list)
    for row in operations:
        if row.qubits and places.keys() >= set(row.qubits) and not math.isnan(row.sensitivity):
            on_qubits[tuple(sorted(row.qubits))].append(row)
    figure, panels = new_figure(2 if on_qubits else 1)
    shown = [row for row in kinds if not math.isnan(row.sensitivity)][:_MOST_BARS]
    values, lows, highs = np.array([[row.sensitivity, row.low, row.high] for row in shown]).reshape(-1, 3).T
    panels[0].barh(range(len(shown)), values, xerr=[values - lows, highs - values], capsize=3)
    panels[0].set_yticks(range(len(shown)), [literal(row.name) for row in shown])
    panels[0].invert_yaxis()
    title = "Kinds of noise" if len(shown) == len(kinds) else f"{len(shown)} of {len(kinds)} kinds of noise"
    panels[0].set(title=title, xlabel="sensitivity, with 95% intervals")
    if on_qubits:
        sums = [
            (sum(row.sensitivity for row in rows), qubits, all(row.low <= 0 for row in rows))
            for qubits, rows in on_qubits.items()
        ]
        scale = ScalarMappable(Normalize(0, max(max(sums)[0], 1e-9)), "viridis")
        draw_chip(panels[1], sums, places, scale)
        panels[1].set(title="Operations, added up on the same qubits", xlabel="hollow or dotted: may be zero")
        figure.colorbar(scale, ax=panels[1], label="sensitivity")
    return figure
