"""Sliding windows: errors against whole-history decoding, and the time and memory of a stream."""

import tracemalloc

import numpy as np
import workloads
from harness import SEED, Table, sample, score, timed

import stim_gdsbp as gds

# The circuit of 10 d rounds, d, and the shots for each decoder.
MEMORIES = {
    "toric L=6 p=2%": (lambda: workloads.toric(6, 0.02, 60), 6, {"gds-ensemble": 5000, "gds-ambp": 1000}),
    "[[72,12,6]] p=2%": (
        lambda: gds.memory_circuit(gds.codes.bb72(), 60, 0.02),
        6,
        {"gds-ensemble": 4000, "gds-ambp": 2000},
    ),
    "surface d=5 p=0.4%": (
        lambda: workloads.surface(5, 0.004, 50),
        5,
        {"gds-ensemble": 6000, "gds-ensemble-fast": 6000},
    ),
}


def accuracy(circuit, distance, shots_by_decoder):
    for algorithm, shots in shots_by_decoder.items():
        for name, window in ("whole", None), ("windows", gds.Window(2 * distance, distance)):
            counts = score(gds.Decoder.from_stim_circuit(circuit, algorithm, window=window), *sample(circuit, shots))
            yield {"measure": f"{algorithm}, {name}: errors in {shots} shots", "value": counts["errors"]}


def push_all(stream, shot):
    while not stream.finished:
        yield timed(stream.push, shot[stream.next_detectors])[1]


def streaming(algorithm, streams):
    """The two lengths take turns a round at a time, so that they meet the same conditions."""
    decoders, shots = {}, {}
    for rounds in 1000, 10_000:
        circuit = workloads.surface(5, 0.002, rounds)
        shots[rounds] = iter(circuit.compile_detector_sampler(seed=SEED).sample(1 + streams * 10_000 // rounds))
        gds.Decoder.from_stim_circuit(workloads.surface(3, 0.002), algorithm)  # loads the kernels
        tracemalloc.start()
        decoders[rounds] = gds.Decoder.from_stim_circuit(circuit, algorithm, window=gds.Window(10, 5))
        sum(push_all(decoders[rounds].stream(), next(shots[rounds])))
        yield {
            "measure": f"{rounds} rounds: peak MB to build and stream",
            "value": tracemalloc.get_traced_memory()[1] / 1e6,
        }
        tracemalloc.stop()

    def pushes(rounds):
        for shot in shots[rounds]:
            yield from push_all(decoders[rounds].stream(), shot)

    latencies = dict(zip(decoders, np.array(list(zip(pushes(1000), pushes(10_000)))).T))
    for rounds, seconds in latencies.items():
        for name, value in zip(
            ("mean", "median", "99th percentile"), (np.mean(seconds), *np.percentile(seconds, [50, 99]))
        ):
            yield {"measure": f"{rounds} rounds: {name} microseconds a round", "value": value * 1e6}


if __name__ == "__main__":
    table = Table("windows", __doc__)
    for part, (make, distance, shots) in MEMORIES.items():
        if table.needs(part):
            table.add(part, accuracy(make(), distance, {name: table.shots(count) for name, count in shots.items()}))
    if table.needs("stream"):
        table.add("stream", streaming("gds-ensemble-fast", table.shots(3)))
