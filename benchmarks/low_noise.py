"""Whether the cost follows the defects: time and errors at low noise, against correlated matching and 36c56b5."""

import functools
import tracemalloc

import counting
import numpy as np
import runners
import timing
import verdicts
import workloads
from harness import SEED, Table, sample, sinters_model, timed
from runners import BASELINE, CORRELATED, DEFAULT, FAST

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure

OURS = DEFAULT, FAST

# For (d, p), the most that gds-ensemble's time over correlated matching's may be. For the fast preset it is 1.
TIME_TARGETS = {(5, 0.001): 1.5, (11, 0.001): 3, (17, 0.001): 3, (25, 0.001): 3, (11, 0.0001): 2, (25, 0.0001): 2}
BY_DISTANCE = [(d, 0.001) for d in (5, 7, 11, 17, 25)]
BY_RATE = [(11, p) for p in (0.0001, 0.0003, 0.001, 0.003)]
TIMED = list(dict.fromkeys([*BY_DISTANCE, *BY_RATE, *TIME_TARGETS]))
COUNTED = (5, 0.001), (7, 0.001), (7, 0.002), (9, 0.003), (11, 0.003), (17, 0.005)  # where sampling sees errors
SURGERY, SURGERY_TARGET = "lattice surgery", 5
PATCHES, PATCH = 80, (5, 0.003)
# The distance, the noise, and the rounds of the shorter memory.
LONGER, LONGER_TARGET = {"S7": (7, 0.005, 7), "S7 from 70": (7, 0.005, 70), "d=11 p=0.001": (11, 0.001, 11)}, 12
BUILD_TARGET = 1.5

# Each must be faster than the baseline.
FEATURES = {
    "heralds": (lambda: gds.memory_circuit(gds.codes.rotated_surface(11), 11, 0.002, erasure=0.005), runners.batches),
    "priors": (lambda: workloads.surface(7, 0.001), runners.priors),
    "windows": (lambda: workloads.surface(7, 0.001, 50), runners.windows),
    "streams": (lambda: workloads.surface(7, 0.001, 50), runners.streams),
}


def label(point):
    return "d={} p={}".format(*point)


def time_pairs(table, sources):
    """Our presets on several circuits or models, all taking turns."""
    entries = {}
    for key, source in sources.items():
        dem, shots = sinters_model(source) if hasattr(source, "num_qubits") else source, timing.Shots(source)
        entries |= {f"{name} {key}": (runners.batches(name, dem), shots) for name in OURS}
    return timing.take_turns(table, entries)


def patch_models():
    dem = sinters_model(workloads.surface(*PATCH))
    return {"apart": dem, "together": workloads.side_by_side(dem, PATCHES)}


def patch_errors(name):
    circuit = workloads.surface(*PATCH)
    apart, together = (gds.Decoder.from_detector_error_model(dem, name) for dem in patch_models().values())

    def step(index):
        sampler = circuit.compile_detector_sampler(seed=SEED + index)
        shots, actual = sampler.sample(64 * PATCHES, separate_observables=True)
        found = {"together": together.decode_batch(shots.reshape(64, -1)), "apart": apart.decode_batch(shots)}
        return counting.tally({key: flips.ravel() != actual.ravel() for key, flips in found.items()})

    return step


def lengths(point):
    distance, p, rounds = point
    return {f"x{times}": workloads.surface(distance, p, times * rounds) for times in (1, 10)}


def memory(point):
    """The peak, while building a decoder and decoding with it."""
    for key, circuit in lengths(point).items():
        dem, (shots, _) = sinters_model(circuit), sample(circuit, 16)
        if key == "x1":
            runners.batches(DEFAULT, dem)(shots)  # loads the kernels
        tracemalloc.start()
        runners.batches(DEFAULT, dem)(shots)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield {"name": key, "peak_mb": peak / 1e6}


def building():
    def first_shot(name, dem, shot):
        return timed(lambda: runners.batches(name, dem)(shot))[1]

    small, large = ((sinters_model(c), sample(c, 1)[0]) for c in (workloads.surface(d, 0.001) for d in (5, 25)))
    names = *OURS, CORRELATED
    seconds = np.array([[first_shot(name, *inputs) for name in names] for inputs in (small, large, large, large)])
    return [timing.summary(name, own, 1) for name, own in zip(names, seconds[1:].T)]  # the first loads the kernels


def measure(table):
    surgery = functools.partial(workloads.load, SURGERY, table.flags.public_circuits)
    for point in TIMED:
        make = functools.partial(workloads.surface, *point)
        timing.race(table, f"time/{label(point)}", make, [*OURS, CORRELATED], baseline=False)
    timing.race(table, f"time/{SURGERY}", surgery, [*OURS, CORRELATED], baseline=False)
    for feature, (make, mode) in FEATURES.items():
        timing.race(table, f"time/{feature}", make, OURS, mode)
    if table.needs("time/patches"):
        table.add("time/patches", time_pairs(table, patch_models()))
    for name, point in LONGER.items():
        if table.needs(part := f"time/rounds {name}"):
            table.add(part, time_pairs(table, lengths(point)))
        if table.needs(part := f"memory/rounds {name}"):
            table.add(part, memory(point))
    if table.needs("time/building"):
        table.add("time/building", building())
    for point in COUNTED:
        make = functools.partial(workloads.surface, *point)
        counting.count_errors(table, f"errors/{label(point)}", make, [*OURS, CORRELATED])
    counting.count_errors(table, f"errors/{SURGERY}", surgery, [*OURS, CORRELATED])
    for name in OURS:
        counting.grow(table, f"errors/patches {name}", functools.partial(patch_errors, name), weight=0.5)


def report(table):
    def seconds(part, ours, theirs, bound, times=1):
        rows = (table.row(f"time/{part}", name) for name in (ours, theirs))
        verdicts.seconds(f"{part} {ours}: time over {theirs}", *rows, bound, times)

    def errors(part, ours, theirs, bound):
        rows = (table.row(f"errors/{part}", name) for name in (ours, theirs))
        verdicts.errors(f"{part} {ours}: errors over {theirs}", *rows, bound)

    for point in TIMED:
        seconds(label(point), DEFAULT, CORRELATED, TIME_TARGETS.get(point))
        seconds(label(point), FAST, CORRELATED, 1 if point in TIME_TARGETS else None)
    for point in COUNTED:
        errors(label(point), DEFAULT, CORRELATED, 0.85 if point[0] >= 7 else None)
        errors(label(point), FAST, CORRELATED, 1)
    for name in OURS:
        seconds(SURGERY, name, CORRELATED, SURGERY_TARGET)
        errors(SURGERY, name, CORRELATED, 1)
        seconds("patches", f"{name} together", f"{name} apart", 1, PATCHES)
        errors(f"patches {name}", "together", "apart", 1)
        for workload in LONGER:
            seconds(f"rounds {workload}", f"{name} x10", f"{name} x1", LONGER_TARGET)
        seconds("building", name, CORRELATED, BUILD_TARGET)
        for feature in FEATURES:
            seconds(feature, name, BASELINE, 1 if name == DEFAULT else None)
    for workload in LONGER:
        if rows := table.part(f"memory/rounds {workload}"):
            short, long = (float(row["peak_mb"]) for row in rows)
            ratio, figures = long / short, f"{long:.3g} MB / {short:.3g} MB"
            verdicts.say(f"rounds {workload} {DEFAULT}: memory", figures, ratio, ratio, ratio, LONGER_TARGET)


def plot(table, path):
    figure, panels = new_figure(2, 2)
    for column, (points, title) in enumerate([(BY_DISTANCE, "p = 0.1%"), (BY_RATE, "d = 11")]):
        for name in *OURS, CORRELATED, timing.SAMPLING:
            rows = {point[column]: row for point in points if (row := table.row(f"time/{label(point)}", name))}
            times, defects = ([float(row[key]) for row in rows.values()] for key in ("seconds_a_shot", "defects"))
            style = {"color": "grey", "linestyle": "dashed"} if name == timing.SAMPLING else {"marker": "o"}
            panels[column].plot(list(rows), 1e6 * np.array(times), label=name, **style)
            panels[column + 2].plot(list(rows), 1e6 * np.divide(times, defects), **style)
        for axes, unit in zip(panels[column::2], ("shot", "defect")):
            axes.set(title=title, xlabel=("distance", "p")[column], ylabel=f"microseconds a {unit}")
            axes.set(xscale=("linear", "log")[column], yscale="log")
    panels[0].legend(fontsize="small")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    table = Table("low_noise", __doc__)
    measure(table)
    report(table)
    if any(table.part(f"time/{label(point)}") for point in TIMED):
        plot(table, table.path.with_suffix(".png"))
