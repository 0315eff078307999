"""Time a shot against version 0.2.0 and the targets, with Stim's sampling as the limit. Decoders take turns."""

import argparse
import fnmatch
import pathlib

import gauge
import numpy as np
import runners
import stim
import workloads
from harness import SEED, timed
from runners import BEST, DEFAULT

BATCH, LEAST_TURNS = 1024, 3
GROSS_CODE = "public_circuits/bb144_uniform_p005_z.stim"
# The workload, the decoder, and the most that its time may be of the baseline's.
TARGETS = [
    ("gross code, uniform 0.1%", DEFAULT, 0.5),
    ("league/bb144_X_p0.001.stim", DEFAULT, 0.5),
    ("league/bb72_X_p0.001.stim", DEFAULT, 0.5),
    ("league/colour9_X_p0.001.stim", DEFAULT, 0.65),
    ("zoo/clifford_4x8_d5_p001.stim", DEFAULT, 0.4),
    ("league/colour7_X_p0.002.stim", BEST, 0.6),
    ("league/surface7_X_p0.002.stim", BEST, 0.6),
    ("league/bb72_X_p0.002.stim", BEST, 0.6),
    ("T8", BEST, 0.6),
]


def race(label, decoders, sample, target, flags):
    """The decoders take packed shots, and return their seconds last. Slow ones get smaller batches."""
    each = max(decode(sample(16, 1)[0])[-1] for decode in decoders * 2) / 16
    size = int(np.clip(flags.seconds / LEAST_TURNS / each, 8, BATCH))
    count = size * int(np.clip(flags.seconds / each / size, LEAST_TURNS, 64))
    (shots, _), sampling = timed(sample, count, flags.seed)
    turns = [[decode(some)[-1] for decode in decoders] for some in shots.reshape(-1, size, shots.shape[1])]
    a, b = 1e6 * np.sum(turns, axis=0) / count
    verdict = "met" if a <= target * b else "MISSED"
    times = f"{a:9.1f} /{b:9.1f} us = {a / b:5.2f}, at most {target:.2f}: {verdict:6}"
    print(f"{label:50.50}{times}  Stim samples in {1e6 * sampling / count:.1f} us", flush=True)


def main(flags):
    if flags.data:
        uniform = workloads.scaled(stim.Circuit.from_file(flags.data / GROSS_CODE), 0.2)
        workloads.GENERATED[TARGETS[0][0].partition(", ")[0]] = lambda: uniform
    for name, decoder, target in TARGETS[not flags.data :]:
        label = f"{name.rpartition('/')[2]}, {decoder}"
        if any(fnmatch.fnmatchcase(label, f"*{part}*") for part in flags.only) and (
            own := gauge.load(name, flags.data)
        ):
            dem, sample = own
            theirs = runners.in_baseline(flags.baseline, runners.rated, decoder, dem)
            race(label, [runners.rated(decoder, dem), theirs], sample, target, flags)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", metavar="PYTHON", required=True, help="the interpreter of a venv with 0.2.0")
    parser.add_argument("--data", type=pathlib.Path, help="the folder that holds zoo, league and public_circuits")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of the lines to run")
    parser.add_argument("--seconds", type=float, default=2, help="for the slower decoder of each line")
    parser.add_argument("--seed", type=int, default=SEED, help="tune on another seed than this default")
    main(parser.parse_args())
