"""Single-shot correction of the [[126,28,8]] code when measurements are noisier than qubits."""

from _sweep import BLOCK, Sweep, draw_curves, single_shot_task

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure

# For each q / p, the p at which the paper finds a block error rate of 1e-5.
PAPER = {1: 0.01, 5: 0.0028, 10: 0.0014, 20: 0.00075, 50: 0.00032}

if __name__ == "__main__":
    sweep = Sweep("single_shot", __doc__)
    factors = sweep.choose(quick=[3], default=[1, 1.5, 2, 3], full=[0.7, 1, 1.5, 2, 3])
    tasks = [single_shot_task(1, ratio, round(p * factor, 8)) for ratio, p in PAPER.items() for factor in factors]
    limit = sweep.choose(quick=300, default=12_000_000, full=10**9)
    stats = sweep.collect(tasks, {"gds-ambp-parallel": gds.SinterDecoder("gds-ambp-parallel")}, max_shots=limit)
    figure, (axes,) = new_figure()
    axes.plot(list(PAPER.values()), [1e-5] * len(PAPER), "kx", markersize=9, label="the paper")
    draw_curves(axes, stats, "q = {ratio}p", BLOCK)
    axes.set(xscale="log", title="[[126,28,8]], single shot, parallel GDS-AMBP")
    sweep.save(figure)
