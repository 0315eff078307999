"""The pictures of the pages on loss and on budgets."""

import re

import loss_limits
import numpy as np
import stim
from figures import read

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure


def draw_threshold(path):
    found, rays = read("loss_limits"), 100 * np.array(loss_limits.RAYS)
    factors = np.array([loss_limits.crossing(found, ray) for ray in range(len(rays))])
    figure, (axes,) = new_figure()
    points = rays * factors[:, :1]
    axes.fill_between(*points.T, alpha=0.15)
    axes.plot(*points.T, "o-")
    for ray, (_, *ends) in zip(rays, factors):
        axes.plot(*np.outer(ray, ends), "k-", linewidth=1)
    axes.text(*points.mean(axis=0) / 2, "larger codes fail less", ha="center")
    axes.set(xlabel="Pauli noise of each operation (%)", ylabel="loss of each atom at each gate (%)")
    axes.set(xlim=(-0.02, None), ylim=(-0.05, None), title="Threshold of the surface code, with 95% intervals")
    figure.savefig(path)


def draw_budget(path):
    """The bad schedule of docs/diagnosis.md."""
    noise = {"after_clifford_depolarization": 0.004, "before_measure_flip_probability": 0.004}
    text = str(stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=5, **noise))
    _, second, third, *_ = re.findall(r"CX (.*)", text)
    bad = stim.Circuit(text.replace(second, "@").replace(third, second).replace("@", third))
    gds.error_budget(bad, max_errors=500).plot().savefig(path)
