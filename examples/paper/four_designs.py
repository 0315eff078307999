"""The paper's four sets of redundant checks for the [[126,28,8]] code."""

from _sweep import BLOCK, Sweep, draw_curves, single_shot_task

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure

if __name__ == "__main__":
    sweep = Sweep("four_designs", __doc__)
    rates = sweep.choose(
        quick={1: [0.03]},
        default={1: [0.015, 0.02, 0.03], 10: [0.002, 0.003, 0.005]},
        full={1: [0.007, 0.01, 0.015, 0.02, 0.03], 10: [0.001, 0.0014, 0.002, 0.003, 0.005]},
    )
    tasks = [single_shot_task(design, ratio, p) for design in (1, 2, 3, 4) for ratio in rates for p in rates[ratio]]
    limit = sweep.choose(quick=300, default=3_000_000, full=10**9)
    stats = sweep.collect(tasks, {"gds-ambp-parallel": gds.SinterDecoder("gds-ambp-parallel")}, max_shots=limit)
    figure, panels = new_figure(len(rates))
    for axes, ratio in zip(panels, rates):
        draw_curves(axes, [row for row in stats if row.json_metadata["ratio"] == ratio], "design {design}", BLOCK)
        axes.set(title=f"[[126,28,8]], single shot, q = {ratio}p")
    sweep.save(figure)
