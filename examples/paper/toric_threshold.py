"""The lifetime of toric memories with the best number of rounds at each point, and their threshold."""

import sinter
from _sweep import LIFETIME, Sweep, draw_curves, toric_task

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure, plot_collapse

# The L = 4 curve crosses the others far above where they cross each other.
SMALLEST_SIZE_FITTED = 6

if __name__ == "__main__":
    sweep = Sweep("toric_threshold", __doc__)
    failures = sweep.choose(
        quick={4: 5}, default={4: 400, 6: 400, 8: 200, 10: 100}, full=dict.fromkeys(range(4, 20, 2), 400)
    )
    rates = sweep.choose(
        quick=[0.03, 0.05],
        default=[0.03, 0.035, 0.04, 0.045, 0.05, 0.06, 0.07],
        full=[0.025, 0.03, 0.0325, 0.035, 0.0375, 0.04, 0.045, 0.05, 0.06, 0.07],
    )
    tasks = [
        toric_task(size, rounds, p, count)
        for size, count in failures.items()
        for rounds in sorted({3, 5, 7, 9, size - 1})
        for p in rates
        if rounds < size
    ]
    stats = sweep.collect(tasks, {"lifetime-gds-ambp": gds.LifetimeSampler("gds-ambp")}, max_shots=10**8)
    fitted = [row for row in stats if row.json_metadata["d"] >= SMALLEST_SIZE_FITTED]
    best = [
        min(rows, key=lambda row: row.errors / row.shots)
        for rows in sinter.group_by(stats, key=lambda row: (row.json_metadata["d"], row.json_metadata["p"])).values()
    ]
    figure, (curves, collapse) = new_figure(2)
    draw_curves(curves, best, "L = {d}", LIFETIME)
    curves.set(title="Toric lifetime, GDS-AMBP, best r")
    try:
        fit = gds.fit_threshold(fitted, best_over="r")
    except ValueError as refusal:  # as with the few points of a quick run
        print(f"No threshold: {refusal}")
    else:
        print(fit)
        plot_collapse(collapse, fit)
    sweep.save(figure)
