"""The L = 10 toric memory, with the true priors and with priors fixed at 0.001."""

import dataclasses

from _sweep import AMBP, AMBP_NAME, LIFETIME, Sweep, draw_curves, toric_task

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure

if __name__ == "__main__":
    sweep = Sweep("fixed_initialisation", __doc__)
    size = sweep.choose(quick=4, default=10, full=10)
    rates = sweep.choose(quick=[0.04], default=[0.03, 0.02, 0.015, 0.01], full=[0.005, 0.01, 0.015, 0.02, 0.03])
    samplers = {
        AMBP_NAME: gds.LifetimeSampler(AMBP, max_cycles=500),
        f"{AMBP_NAME}-fixed-0.001": gds.LifetimeSampler(dataclasses.replace(AMBP, fixed_prior=0.001), max_cycles=500),
    }
    limit = sweep.choose(quick=10**4, default=20_000_000, full=10**10)
    stats = sweep.collect([toric_task(size, size - 1, p) for p in rates], samplers, max_shots=limit)
    figure, (axes,) = new_figure()
    draw_curves(axes, stats, "{decoder}", LIFETIME)
    axes.set(title=f"Toric code, L = {size}, r = {size - 1}")
    sweep.save(figure)
