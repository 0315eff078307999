"""How the lifetime of a toric memory depends on the number of rounds between corrections."""

from _sweep import LIFETIME, Sweep, draw_curves, toric_task

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure

if __name__ == "__main__":
    sweep = Sweep("number_of_rounds", __doc__)
    sizes = sweep.choose(quick=[4], default=[6, 10], full=range(4, 20, 2))
    rates = sweep.choose(
        quick=[0.04], default=[0.01, 0.02, 0.03, 0.05, 0.07, 0.1], full=[0.01, 0.02, 0.03, 0.05, 0.07, 0.1]
    )
    tasks = [toric_task(size, r, p) for size in sizes for r in sorted({1, 3, 5, 9, size - 1}) for p in rates]
    if not sweep.full:  # these lifetimes are too long to wait for
        tasks = [task for task in tasks if task.json_metadata["d"] < 10 or task.json_metadata["p"] >= 0.03]
    limit = sweep.choose(quick=10**4, default=10**7, full=10**10)
    stats = sweep.collect(tasks, {"lifetime-gds-ambp": gds.LifetimeSampler("gds-ambp")}, max_shots=limit)
    figure, panels = new_figure(len(sizes))
    for size, axes in zip(sizes, panels):
        draw_curves(axes, [row for row in stats if row.json_metadata["d"] == size], "r = {r}", LIFETIME)
        axes.set(title=f"Toric code, L = {size}, GDS-AMBP")
    sweep.save(figure)
