"""The lifetime of toric memories with the best number of rounds at each point, and their threshold."""

from _sweep import LIFETIME, Sweep, toric_task

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import plot_threshold

if __name__ == "__main__":
    sweep = Sweep("toric_threshold", __doc__)
    failures = sweep.choose(
        quick={2: 5, 6: 5}, default={4: 400, 6: 400, 8: 200, 10: 100}, full=dict.fromkeys(range(4, 20, 2), 400)
    )
    rates = sweep.choose(
        quick=[0.015, 0.02, 0.08, 0.1, 0.12, 0.14],
        default=[0.03, 0.035, 0.04, 0.045, 0.05],
        full=[0.025, 0.03, 0.0325, 0.035, 0.0375, 0.04, 0.045, 0.05],
    )
    tasks = [
        toric_task(size, rounds, p, count)
        for size, count in failures.items()
        for rounds in sorted({3, 5, 7, 9, size - 1})
        for p in rates
        if rounds < size
    ]
    stats = sweep.collect(tasks, {"lifetime-gds-ambp": gds.LifetimeSampler("gds-ambp")}, max_shots=10**8)
    fit = gds.fit_threshold(stats, best_over="r")
    print(fit)
    sweep.save(plot_threshold([("Toric lifetime, GDS-AMBP, best r", fit)], LIFETIME))
